"""Which of our values a published one is: by what was computed, not by what it is called."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

from simstudy.errors import InputError, suggestion
from simstudy.measures.measure import summaries_of
from simstudy.plugins.built_ins import INPUTS, USUAL_PARAMETERS
from simstudy.plugins.lookup import Catalogue
from simstudy.plugins.spec import METHOD_KINDS, Kind, Spec
from simstudy.reporting.published.reading import Published, is_written_as, read_published
from simstudy.store.description import StudyDescription
from simstudy.study.cell import convention_for


class Match(NamedTuple):
    """`metric` and `summary` are as the file names them; a metric's only summary needs no name.
    `setting` has the columns that are parameters of the measure."""

    cell: int
    method: int
    metric: str
    summary: str | None
    term: str | None
    setting: dict[str, str]
    published: Published


def match_published(study: StudyDescription) -> list[Match]:
    """Each published value with the cell, the method and the measure that it is a value of."""
    matcher = _Matcher(study)
    return [match for value in read_published(study.published) for match in matcher.matches(value)]


class _Matcher:
    def __init__(self, study: StudyDescription) -> None:
        self._study = study
        self._name = (study.published or {}).get("name")
        self._laws = {law.full_label: law for law in study.distributions}
        scenario = {"scenario": study.scenario}
        self._cells = [scenario | study.parameters(cell) for cell in study.cells]
        self._of_laws = {name for law in study.distributions for name in law.params}
        convention = convention_for(study.specs, study.has_sizes)
        form = convention.form(study.model.built_in is None, study.has_sizes)
        # A user's file is about their study. Ours are about the model as its paper had it.
        is_shipped = "text" not in (study.published or {})
        self._departures = [form.departures(c.model) if is_shipped else [] for c in study.cells]
        # A metric's grid, a measure's, and the levels of the tests.
        self._of_measures = {name for metric in study.metrics for name in metric.setting}
        self._of_measures |= {name for user in study.user_measures for name in user.setting}
        if study.performance and "p_value" in study.performance.roles:
            self._of_measures.add("alpha")
        self._found: dict[Any, list[int]] = {}

    def matches(self, value: Published) -> Iterator[Match]:
        study, model = self._study, self._study.model
        keys = {study.column_names.get(key, key): text for key, text in value.keys.items()}
        term = self._taken(keys, "term")
        if self._taken(keys, "model") not in (None, model.built_in or model.label):
            return
        metric, summary = keys.pop("metric", None), keys.pop("summary", None)
        names = {kind: keys.pop(kind) for kind in METHOD_KINDS if kind in keys}
        setting = {_bare(key): keys.pop(key) for key in list(keys) if self._is_of_measure(key)}
        of_cell = {key: text for key, text in keys.items() if self._is_of_cell(key)}
        of_method = {_bare(key): text for key, text in keys.items() if key not in of_cell}
        for number in self._methods_with(names, of_method, value.line):
            name = self._metric(study.methods[number].kind, metric, summary, value.line)
            for cell in self._cells_with(of_cell):
                yield Match(cell, number, name, summary and summary.lower(), term, setting, value)

    def _taken(self, keys: dict[str, str], name: str) -> str | None:
        """The text of one of the file's own columns, unless a parameter has that name."""
        return None if name in self._cells[0] else keys.pop(name, None)

    def _is_of_measure(self, key: str) -> bool:
        if key.startswith(("metric.", "performance.")):
            return _bare(key) in self._of_measures
        is_of_method = any(key in method.values() for method in self._study.methods)
        return key in self._of_measures and not (is_of_method or self._is_of_cell(key))

    def _is_of_cell(self, key: str) -> bool:
        is_known = _bare(key) in (*self._cells[0], *self._of_laws, "distribution")
        return is_known and not key.startswith(("estimator.", "factor_rule."))

    def _methods_with(
        self, names: dict[Kind, str], columns: dict[str, str], line: int
    ) -> list[int]:
        methods = self._study.methods
        if not names and len({method.label for method in methods}) > 1:
            raise InputError(
                f"{self._name}, line {line}, names no method. Add a column 'estimator' or 'rule'."
            )
        named = [
            number
            for number, method in enumerate(methods)
            if not names
            or (method.kind in names and _is_called(method, names[method.kind], columns))
        ]
        known = {name for inputs in INPUTS.values() for name in inputs}
        known |= {name for number in named for name in methods[number].values()}
        for key in columns.keys() - known if named else ():
            raise InputError(
                f"{self._name} has a column '{key}', which is no parameter of this study. Name it "
                f"group, note or data.{key} if it is a remark. "
                f"{suggestion(key, [*self._cells[0], *known])}"
            )
        return [number for number in named if _all_equal(methods[number].values(), columns)]

    def _metric(self, kind: Kind, name: str | None, summary: str | None, line: int) -> str:
        metrics = self._study.metrics_of(kind)
        if kind == "rule":
            return (name or metrics[0].label).lower()
        if name is None and (len({m.label for m in metrics}) > 1 or self._study.performance):
            raise InputError(f"{self._name}, line {line}, names no metric. Add a column 'metric'.")
        name = name or metrics[0].label
        for metric in metrics:
            is_named = name.partition(".")[0] in (
                metric.full_label,
                metric.label,
                metric.options.get("title"),
            )
            if is_named and summary is None and len(summaries_of(metric, self._study)) > 1:
                raise InputError(
                    f"{self._name}, line {line}, does not say which summary of {name} it gives. "
                    "Add a column 'summary'."
                )
        return name

    def _cells_with(self, keys: dict[str, str]) -> list[int]:
        wanted = {_bare(key): text for key, text in keys.items()}
        law_name = self._taken(wanted, "distribution")
        if (frozen := tuple(keys.items())) not in self._found:
            self._found[frozen] = [
                number
                for number, (cell, values) in enumerate(
                    zip(self._study.cells, self._cells, strict=True)
                )
                for law in [self._laws.get(cell.distribution)]
                if _all_equal((law.params if law else {}) | values, wanted)
                and all(name in wanted for name in self._departures[number])
                and (law_name is None or (law and _is_called(law, law_name, wanted)))
            ]
        return self._found[frozen]


def _bare(key: str) -> str:
    return key.rpartition(".")[2]


def _all_equal(values: dict[str, Any], wanted: dict[str, str]) -> bool:
    return all(
        name in values and is_written_as(values[name], text) for name, text in wanted.items()
    )


def _is_called(plugin: Spec, name: str, columns: dict[str, str]) -> bool:
    """A built-in's name means that function with its usual parameters, under whatever label.
    Parameters that have a column are compared there."""
    usual = _built_in(plugin.kind, name)
    if usual is None:
        return name.lower() in (plugin.label.lower(), plugin.full_label.lower())
    free = {*columns, *USUAL_PARAMETERS.get(plugin.kind, {})}
    ours, theirs = (
        {key: value for key, value in params.items() if key not in free and value is not None}
        for params in (plugin.values(), usual[1])
    )
    return plugin.built_in == usual[0] and ours == theirs


@cache
def _built_in(kind: Kind, name: str) -> tuple[str, dict[str, Any]] | None:
    return Catalogue().built_in(kind, name.lower())
