"""What tables and figures show of a study: `report.where` and `report.columns`."""

from collections.abc import Collection, Mapping
from typing import Any

from simstudy.base.text import short_number, some_of
from simstudy.config.schema import ReportConfig, as_list
from simstudy.errors import InputError
from simstudy.reporting.studies.measures import Measure
from simstudy.reporting.studies.published.reading import is_written_as
from simstudy.reporting.studies.tables.dimensions import (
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
from simstudy.store.manifest import Manifest

_KEY = "report.where"
_MOST_CHOICES = 12


class Selection:
    """The numbers of the `cells` and `methods` to show. The result files always hold all."""

    def __init__(self, manifest: Manifest, options: ReportConfig) -> None:
        self._manifest = manifest
        self._columns = as_list("report.columns", options.columns, may_be_empty=True)
        self._terms: list[str] | None = None
        self.cells = list(range(len(manifest.cells)))
        self.methods = list(range(len(manifest.methods)))
        where = options.where or {}
        if not isinstance(where, Mapping):
            raise InputError(
                f"{_KEY}={where} is not allowed: give a mapping, as in {_KEY}.n=[50,100]."
            )
        for name, values in where.items():
            self._narrow(str(name), values)
        if not (self.cells and self.methods):
            raise InputError(f"{_KEY}={dict(where)} leaves nothing to show. Give fewer conditions.")

    def has_term(self, term: str) -> bool:
        """What has no term is always shown."""
        return not term or self._terms is None or term in self._terms

    def check_terms(self, terms: Collection[str]) -> None:
        for term in self._terms or []:
            if term not in terms:
                raise _no_such("term", term, [own for own in terms if own])

    def measures(self, measures: list[Measure], usual: list[Measure]) -> list[Measure]:
        """Those that `report.columns` names, in its order; the `usual` if it names none of them."""
        named = {own.name: own for name in self._columns for own in measures if name in own.names}
        return [own for own in named.values() or usual if self.has_term(own.term)]

    def _narrow(self, name: str, values: Any) -> None:
        manifest = self._manifest
        dimension = named_dimension(_KEY, name, known_dimensions(manifest), manifest)
        wanted = as_list(f"{_KEY}.{name}", values)
        if dimension == SIZE and not isinstance(wanted[0], list):
            wanted = [wanted]
        texts = ["none" if value is None else short_number(value) for value in wanted]
        if dimension == METRIC:
            raise InputError(f"{_KEY}.{name} is not allowed: choose metrics with report.columns.")
        if dimension == TERM:
            self._terms = texts
        elif dimension == METHOD or dimension.owner == "method":
            names = {
                at: self._of_method(dimension, name, at) for at in range(len(manifest.methods))
            }
            self.methods = _matching(self.methods, names, name, texts)
        else:
            names = {at: self._of_cell(dimension, at) for at in range(len(manifest.cells))}
            self.cells = _matching(self.cells, names, name, texts)

    def _of_method(self, dimension: Dimension, key: str, number: int) -> list[Any] | None:
        """None for a method that the condition is not about."""
        method = self._manifest.methods[number]
        if dimension == METHOD:
            other_kind = "rule" if method.kind == "estimator" else "estimator"
            return None if other_kind in key else [method.full_label, method.label]
        values = method.values()
        return [values[dimension.name]] if dimension.name in values else None

    def _of_cell(self, dimension: Dimension, number: int) -> list[Any] | None:
        cell = self._manifest.cells[number]
        if dimension == SIZE:
            return [[cell.model["p"], cell.model["n"]]]
        if dimension == DISTRIBUTION:
            return [cell.distribution, cell.distribution.partition("(")[0]]
        values = parameters_of(dimension.owner, self._manifest, number, 0)
        return [values[dimension.name]] if dimension.name in values else []


def _matching(
    numbers: list[int], names: dict[int, list[Any] | None], key: str, texts: list[str]
) -> list[int]:
    """`names` has the values by which each cell or method can be named."""
    kept = {number for number, own in names.items() if own is None}
    for text in texts:
        found = {at for at, own in names.items() if any(is_written_as(v, text) for v in own or [])}
        if not found:
            raise _no_such(key, text, [short_number(own[0]) for own in names.values() if own])
        kept |= found
    return [number for number in numbers if number in kept]


def _no_such(key: str, text: str, choices: list[str]) -> InputError:
    way_out = f"Choose from: {some_of(dict.fromkeys(choices), _MOST_CHOICES)}."
    return InputError(
        f"{_KEY}.{key}={text} is not in this study. {way_out if choices else 'Leave it out.'}"
    )
