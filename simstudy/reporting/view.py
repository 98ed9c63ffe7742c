"""The part of a study's summary that tables and figures show, in the units in which they do."""

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from simstudy.base.text import short_number, some_of
from simstudy.config.schema import ReportConfig, as_list
from simstudy.errors import InputError
from simstudy.measures.measure import Measure
from simstudy.measures.summary import Summary, in_order
from simstudy.plugins.spec import Kind
from simstudy.render.maths import as_typed
from simstudy.reporting.labels import Labels
from simstudy.reporting.published.reading import as_number, is_written_as
from simstudy.reporting.tables.dimensions import (
    DISTRIBUTION,
    METHOD,
    METRIC,
    SIZE,
    TERM,
    Dimension,
    known_dimensions,
    named_dimension,
    parameters_of,
)
from simstudy.reporting.tables.numbers import Numbers
from simstudy.store.description import StudyDescription

_KEY = "report.where"
_MOST_CHOICES = 12


class Where(NamedTuple):
    """What `report.where` leaves: the numbers of cells and methods, and the terms, or None for
    all."""

    cells: list[int]
    methods: list[int]
    terms: list[str] | None

    def has_term(self, term: str) -> bool:
        """What has no term is always shown."""
        return not term or self.terms is None or any(_is_term(term, text) for text in self.terms)

    def check_terms(self, known: Collection[str]) -> None:
        for term in self.terms or []:
            if not any(_is_term(name, term) for name in known):
                raise _no_such("term", term, list(filter(None, known)))


def _is_term(term: str, text: str) -> bool:
    """YAML and the command line read 0.50 as a number, whose spelling is then lost."""
    return term == text or (as_number(text) is not None and as_number(term) == as_number(text))


class View:
    """What is shown of one kind of method. The result files always hold everything.

    Attributes
    ----------
    measures, chosen : list of Measure
        Those that are shown, in the units of the tables and in their stored units.
    table : pandas.DataFrame
        Their rows of the summary, in the units of the tables.
    cells, methods : list of int
        Their numbers in the study.
    """

    def __init__(self, summary: Summary, options: ReportConfig, kind: Kind) -> None:
        self.summary, self.study, self.options, self.kind = summary, summary.study, options, kind
        self.labels, self.where = Labels(self.study, options.names), where_of(self.study, options)
        self.cells = self.where.cells
        self.methods = [at for at in self.study.numbers(kind) if at in self.where.methods]
        self.numbers = Numbers(options)
        chosen = named_among(summary.measures[kind], options) or self._usual()
        self.chosen = [measure for measure in chosen if self.where.has_term(measure.term)]
        self.measures = [self.numbers.as_shown(measure) for measure in self.chosen]
        check_headings_differ(self.measures)
        table = in_order(summary.tables[kind], self.chosen)
        table = table[table["cell"].isin(self.cells) & table["method"].isin(self.methods)]
        self.table = self.numbers.scaled(table, self.chosen)

    @property
    def legend(self) -> list[str]:
        titles = self.labels.methods()
        return [titles[at].text for at in self.methods]

    def cell_title(self, number: int) -> str:
        """What tells a cell from the others."""
        return ", ".join(filter(None, self.parts_of_title(number)))

    def parts_of_title(self, number: int) -> list[str]:
        labels, cell = self.labels, self.study.cells[number]
        parts = [labels.setting({name: value}) for name, value in cell.setting.items()]
        if cell.distribution:
            parts.append(labels.distributions()[cell.distribution].text)
        if self.study.has_sizes:
            parts.append(labels.size(cell.model["p"], cell.model["n"]).text)
        return parts

    def all_rows(self, measure: Measure) -> pd.DataFrame:
        """In the stored units, and even of a measure that is not shown."""
        table = self.summary.tables[self.kind]
        return table[table["measure"] == measure.name]

    def rows(self, measure: Measure) -> pd.DataFrame:
        return self.table.iloc[self._positions.get(measure.name, [])]

    @cached_property
    def _positions(self) -> dict[object, list[int]]:
        return {name: list(rows) for name, rows in self.table.groupby("measure").indices.items()}

    def _usual(self) -> list[Measure]:
        """Those of `performance.measures` in its order, and then the metrics."""
        keys = self.summary.performance
        ranks = {name: rank for rank, name in enumerate(keys.shown if keys else [])}
        usual = [measure for measure in self.summary.measures[self.kind] if measure.is_usual]

        def rank(measure: Measure) -> int:
            names = () if measure.series else measure.names
            return min((ranks[name] for name in names if name in ranks), default=len(ranks))

        return sorted(usual, key=rank)


def named_among(measures: list[Measure], options: ReportConfig) -> list[Measure]:
    """Those that `report.columns` names, in its order."""
    names = as_list("report.columns", options.columns, may_be_empty=True)
    return list({m.name: m for name in names for m in measures if name in m.names}.values())


def check_headings_differ(measures: list[Measure]) -> None:
    by_heading: dict[tuple[str, str], Measure] = {}
    for measure in measures:
        if (
            other := by_heading.setdefault((measure.heading, measure.term), measure)
        ) is not measure:
            raise InputError(
                f"{other.names[0]} and {measure.names[0]} would both be shown as "
                f"'{as_typed(measure.heading)}'. Give one another label or name."
            )


def where_of(study: StudyDescription, options: ReportConfig) -> Where:
    conditions = options.where or {}
    if not isinstance(conditions, Mapping):
        raise InputError(
            f"{_KEY}={conditions} is not allowed: give a mapping, as in {_KEY}.n=[50,100]."
        )
    where = Where(list(range(len(study.cells))), list(range(len(study.methods))), None)
    for name, values in conditions.items():
        where = _narrowed(where, study, str(name), values)
    if not (where.cells and where.methods):
        raise InputError(
            f"{_KEY}={dict(conditions)} leaves nothing to show. Give fewer conditions."
        )
    return where


def _narrowed(where: Where, study: StudyDescription, name: str, values: Any) -> Where:
    dimension = named_dimension(_KEY, name, known_dimensions(study), study)
    wanted = as_list(f"{_KEY}.{name}", values)
    if dimension == SIZE and not isinstance(wanted[0], list):
        wanted = [wanted]
    texts = ["none" if value is None else short_number(value) for value in wanted]
    if dimension == METRIC:
        raise InputError(f"{_KEY}.{name} is not allowed: choose metrics with report.columns.")
    if dimension == TERM:
        return where._replace(terms=texts)
    if dimension == METHOD or dimension.owner == "method":
        names = {at: _of_method(study, dimension, name, at) for at in range(len(study.methods))}
        return where._replace(methods=_matching(where.methods, names, name, texts))
    names = {at: _of_cell(study, dimension, at) for at in range(len(study.cells))}
    return where._replace(cells=_matching(where.cells, names, name, texts))


def _of_method(
    study: StudyDescription, dimension: Dimension, key: str, number: int
) -> list[Any] | None:
    """None for a method that the condition is not about."""
    method = study.methods[number]
    if dimension == METHOD:
        other_kind = "rule" if method.kind == "estimator" else "estimator"
        return None if other_kind in key else [method.full_label, method.label]
    values = method.values()
    return [values[dimension.name]] if dimension.name in values else None


def _of_cell(study: StudyDescription, dimension: Dimension, number: int) -> list[Any] | None:
    cell = study.cells[number]
    if dimension == SIZE:
        return [[cell.model["p"], cell.model["n"]]]
    if dimension == DISTRIBUTION:
        return [cell.distribution, cell.distribution.partition("(")[0]]
    values = parameters_of(dimension.owner, study, number, 0)
    return [values[dimension.name]] if dimension.name in values else []


def _matching(
    numbers: list[int], names: dict[int, list[Any] | None], key: str, texts: list[str]
) -> list[int]:
    """`names` has the values by which each cell or method can be named."""
    kept = {number for number, values in names.items() if values is None}
    for text in texts:
        found = {
            at for at, values in names.items() if any(is_written_as(v, text) for v in values or [])
        }
        if not found:
            raise _no_such(
                key, text, [short_number(values[0]) for values in names.values() if values]
            )
        kept |= found
    return [number for number in numbers if number in kept]


def _no_such(key: str, text: str, choices: list[str]) -> InputError:
    way_out = f"Choose from: {some_of(dict.fromkeys(choices), _MOST_CHOICES)}."
    return InputError(
        f"{_KEY}.{key}={text} is not in this study. {way_out if choices else 'Leave it out.'}"
    )
