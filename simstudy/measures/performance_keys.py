"""The keys under `performance` that act when reporting, and the measures that follow from them."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from simstudy.base.text import short_number, with_setting
from simstudy.config.schema import as_list
from simstudy.errors import InputError, check_choice, check_number, suggestion
from simstudy.measures.definitions import (
    ALPHA,
    LEVEL,
    PERFORMANCE,
    SUMMARIES,
    USUAL_MEASURES,
    Definition,
    users_definition,
)
from simstudy.measures.measure import DisplayName, Measure, Series, method_number, no_display_name
from simstudy.measures.null_cells import matching_null_cells
from simstudy.plugins.user_measures import ARRAYS, VALUES
from simstudy.store.description import StudyDescription

# The others decide what is gathered from the answers.
REPORTING_KEYS = ("level", "null_value", "alpha", "null_cell", "reference", "measures")
# The series of single estimates that figures can show.
ESTIMATE, STUDENTISED = "estimate", "studentised"
_USUAL_ALPHA = 0.05
_SERIES = {ESTIMATE: "Estimate", STUDENTISED: "(Estimate − truth) / SE"}
# What a study must have to give a measure each array that it reads.
_NEEDS = {
    "estimate": "the key estimate",
    "scatter": "the key estimate",
    "truth": "the key truth",
    "se": "the key se or variance",
    "lower": "the key se or interval",
    "upper": "the key se or interval",
    "reference_scatter": "a second method",
    "reference": "a second method",
    "p_value": "the key p_value",
    "critical": "the key null_cell, and a cell that differs from a null cell in that alone",
    "chance": "the key null_cell, and a cell that differs from a null cell in that alone",
}


@dataclass(frozen=True)
class PerformanceKeys:
    """The checked keys.

    Attributes
    ----------
    roles : list of str
        What the study names of the estimate, p_value, truth, se, variance, df, lower and upper.
    reference : int
        The number of the reference method.
    measures : list of Measure
        All that can be made, without any term. Those that tables show are `is_usual`.
    shown : list of str
        The names of those, in their order.
    series : list of Measure
        The estimates and their errors in standard errors, as figures name them.
    null_cells : dict
        The number of the matching null cell, for each cell that has one.
    """

    roles: list[str]
    level: float
    null_value: float
    reference: int
    measures: list[Measure]
    shown: list[str]
    series: list[Measure]
    alphas: list[float]
    null_cells: dict[int, int]

    @property
    def taken_names(self) -> list[str]:
        """A metric with one of these is called metric.NAME."""
        always = (n for n, d in PERFORMANCE.items() if not (d.is_optional or "p_value" in d.reads))
        return [*always, *(name for measure in self.measures for name in measure.names)]

    def has(self, name: str) -> bool:
        return any(name in measure.names for measure in self.measures)

    def check_possible(self, key: str, name: str) -> None:
        if name in PERFORMANCE and not self.has(name):
            if PERFORMANCE[name].is_optional:
                raise InputError(
                    f"{key}={name} is computed only if performance.measures names it. Add it there."
                )
            raise _impossible(key, name, PERFORMANCE[name])


class _Tests(NamedTuple):
    """The keys `alpha`, which `is_grid` if it is a list, and `null_cell`."""

    alphas: list[float]
    is_grid: bool
    null_cells: dict[int, int]


def performance_keys(
    study: StudyDescription, display_name: DisplayName = no_display_name
) -> PerformanceKeys | None:
    """None in a study without `performance`."""
    performance, estimators = study.performance, study.numbers("estimator")
    check_parameters(study)
    if performance is None or not estimators:
        return None
    keys, reference = performance.keys, estimators[0]
    if keys.get("reference") is not None:
        reference = method_number("performance.reference", keys["reference"], study, "estimator")
    level = check_level("performance.level", keys.get("level", 0.95))
    null_value = check_number("performance.null_value", keys.get("null_value", 0.0))
    alphas = _alphas(keys, performance.roles)
    null_cells = matching_null_cells(study, keys.get("null_cell"))
    definitions = _definitions(study)
    available = _available(performance.roles, len(estimators), null_cells)
    shown = _shown(keys.get("measures") or [], definitions, available)
    tests = _Tests(alphas, isinstance(keys.get("alpha"), list | tuple), null_cells)
    measures = []
    for name, definition in definitions.items():
        if available.issuperset(definition.reads) and (name in shown or not definition.is_optional):
            measure = _measure(name, definition, display_name, level, name in shown)
            measures += _variants(measure, study, tests, display_name)
    series = [_series(name, display_name(name) or heading) for name, heading in _SERIES.items()]
    return PerformanceKeys(
        performance.roles, level, null_value, reference, measures, shown, series, alphas, null_cells
    )


def _alphas(keys: dict[str, Any], roles: Collection[str]) -> list[float]:
    key, given = "performance.alpha", keys.get("alpha", _USUAL_ALPHA)
    if "p_value" not in roles and (given != _USUAL_ALPHA or keys.get("null_cell")):
        name = "null_cell" if keys.get("null_cell") else "alpha"
        raise InputError(
            f"performance.{name}={keys[name]} is for p-values. Give the key p_value too. The key "
            "level sets the level of intervals."
        )
    allowed = "between 0 and 1, such as 0.05"
    alphas = (check_number(key, a, lambda a: 0 < a < 1, allowed) for a in as_list(key, given))
    return list(dict.fromkeys(alphas))


def _definitions(study: StudyDescription) -> dict[str, Definition]:
    users = {u.label: users_definition(u) for u in study.user_measures if VALUES not in u.reads}
    for name in users.keys() & PERFORMANCE.keys():
        raise InputError(
            f"performance.measures: '{name}' is a built-in measure's name. Give your function "
            "another, or a label, as in {function:FILE.py:NAME,label:other}."
        )
    return PERFORMANCE | users


def check_parameters(study: StudyDescription) -> None:
    """That the cells have what users' measures ask for."""
    for user in study.user_measures:
        for name in user.required:
            if any(name not in study.parameters(cell) for cell in study.cells):
                known = [*ARRAYS, *study.parameters(study.cells[0])]
                raise InputError(
                    f"the measure {user.label} asks for '{name}', which is neither an array nor a "
                    f"parameter of every cell. {suggestion(name, known)}"
                )


def check_level(key: str, level: object) -> float:
    return check_number(key, level, lambda level: 0 < level < 1, "between 0 and 1, such as 0.95")


def _available(roles: Collection[str], n_methods: int, null_cells: dict[int, int]) -> set[str]:
    """The roles of the arrays that can be made from those that the study names."""
    available = {*roles, "has_failed", *(["se"] if "variance" in roles else [])}
    if "estimate" in roles:
        available |= {"scatter", *(["reference", "reference_scatter"] if n_methods > 1 else [])}
        available |= {"lower", "upper"} if "se" in available else set()
    if any(cell != null for cell, null in null_cells.items()):
        available |= {"critical", "chance"}
    return available


def _shown(names: Any, definitions: dict[str, Definition], available: set[str]) -> list[str]:
    key = "performance.measures"
    wanted = [
        check_choice(key, name, definitions) for name in as_list(key, names, may_be_empty=True)
    ]
    for name in wanted:
        if not available.issuperset(definitions[name].reads):
            raise _impossible(key, name, definitions[name])
    usual = [name for name in USUAL_MEASURES if available.issuperset(PERFORMANCE[name].reads)]
    return list(dict.fromkeys(wanted)) or usual or ["power", "interval_width"]


def _impossible(key: str, name: str, definition: Definition) -> InputError:
    needs = " and ".join(dict.fromkeys(_NEEDS[role] for role in definition.reads))
    return InputError(f"{key}={name} cannot be made: it needs {needs}. Give that, or leave it out.")


def _measure(
    name: str, definition: Definition, display_name: DisplayName, level: float, is_usual: bool
) -> Measure:
    heading = display_name(name) or definition.heading
    best = level if definition.best == LEVEL else definition.best
    return Measure(
        definition, name, name, (name,), name, heading, heading, best,
        is_usual=is_usual, is_percentage=definition.is_percentage, options={"best": best},
    )  # fmt: skip


def _variants(
    measure: Measure, study: StudyDescription, tests: _Tests, display_name: DisplayName
) -> list[Measure]:
    """A measure of tests has one for each level. A user's is a point of its own grid."""
    for user in study.user_measures:
        if user.label == measure.name and VALUES not in user.reads:
            return [replace(measure, names=(user.label, user.stem), setting=user.setting)]
    if "p_value" not in measure.definition.reads:
        return [measure]
    return [_at_level(measure, alpha, tests, display_name) for alpha in tests.alphas]


def _at_level(measure: Measure, alpha: float, tests: _Tests, display_name: DisplayName) -> Measure:
    measure = replace(measure, setting={"alpha": alpha})
    if measure.best == ALPHA:
        nulls = frozenset(cell for cell, null in tests.null_cells.items() if cell == null)
        measure = replace(measure, best=alpha if nulls else "none", judged_cells=nulls)
    if not tests.is_grid:
        return measure
    name = with_setting(measure.name, measure.setting)
    heading = display_name(name) or f"{measure.heading}, α = {short_number(alpha)}"
    return replace(
        measure,
        title=name,
        name=name,
        names=(name, measure.name),
        stem=name,
        subject=heading,
        heading=heading,
    )


def _series(name: str, heading: str) -> Measure:
    measure = Measure(SUMMARIES["mean"], name, name, (name,), name, heading, heading, "none")
    return replace(measure, series=Series(f"\t{name}", name, heading))
