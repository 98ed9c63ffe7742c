"""The keys under `performance` that act when reporting, and the measures that follow from them."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from simstudy.config.schema import as_list
from simstudy.errors import InputError, check_choice, check_number
from simstudy.measures.definitions import LEVEL, PERFORMANCE, SUMMARIES, USUAL_MEASURES, Definition
from simstudy.measures.measure import DisplayName, Measure, Series, method_number, no_display_name
from simstudy.store.description import StudyDescription

# The others decide what is gathered from the answers.
REPORTING_KEYS = ("level", "null_value", "reference", "measures")
# The series of single estimates that figures can show.
ESTIMATE, STUDENTISED = "estimate", "studentised"
_SERIES = {ESTIMATE: "Estimate", STUDENTISED: "(Estimate − truth) / SE"}
# What a study must have to give a measure each array that it reads.
_NEEDS = {
    "estimate": "the key estimate",
    "scatter": "the key estimate",
    "truth": "the key truth",
    "se": "the key se",
    "lower": "the key se or interval",
    "upper": "the key se or interval",
    "reference_scatter": "a second method",
}


@dataclass(frozen=True)
class PerformanceKeys:
    """The checked keys.

    Attributes
    ----------
    roles : list of str
        What the study names of the estimate, truth, se, df, lower and upper.
    reference : int
        The number of the reference method.
    measures : list of Measure
        All that can be made, without any term. Those that tables show are `is_usual`.
    shown : list of str
        The names of those, in their order.
    series : list of Measure
        The estimates and their errors in standard errors, as figures name them.
    """

    roles: list[str]
    level: float
    null_value: float
    reference: int
    measures: list[Measure]
    shown: list[str]
    series: list[Measure]

    @property
    def taken_names(self) -> list[str]:
        """A metric with one of these is called metric.NAME."""
        return list(PERFORMANCE)

    def has(self, name: str) -> bool:
        return any(name in measure.names for measure in self.measures)

    def check_possible(self, key: str, name: str) -> None:
        if name in PERFORMANCE and not self.has(name):
            raise _impossible(key, name, PERFORMANCE[name])


def performance_keys(
    study: StudyDescription, display_name: DisplayName = no_display_name
) -> PerformanceKeys | None:
    """None in a study without `performance`."""
    performance, estimators = study.performance, study.numbers("estimator")
    if performance is None or not estimators:
        return None
    keys, reference = performance.keys, estimators[0]
    if keys.get("reference") is not None:
        reference = method_number("performance.reference", keys["reference"], study, "estimator")
    level = check_level("performance.level", keys.get("level", 0.95))
    null_value = check_number("performance.null_value", keys.get("null_value", 0.0))
    available = _available(performance.roles, len(estimators))
    possible = {n: d for n, d in PERFORMANCE.items() if available.issuperset(d.reads)}
    shown = _shown(keys.get("measures") or [], possible)
    measures = [
        _measure(name, definition, display_name, level, name in shown)
        for name, definition in possible.items()
    ]
    series = [_series(name, display_name(name) or heading) for name, heading in _SERIES.items()]
    return PerformanceKeys(performance.roles, level, null_value, reference, measures, shown, series)


def check_level(key: str, level: object) -> float:
    return check_number(key, level, lambda own: 0 < own < 1, "between 0 and 1, such as 0.95")


def _available(roles: Collection[str], n_methods: int) -> set[str]:
    """The roles of the arrays that can be made from those that the study names."""
    available = {*roles, "has_failed"}
    if "estimate" in roles:
        available |= {"scatter", *(["reference_scatter"] if n_methods > 1 else [])}
        available |= {"lower", "upper"} if "se" in roles else set()
    return available


def _shown(names: Any, possible: Collection[str]) -> list[str]:
    key = "performance.measures"
    wanted = [check_choice(key, own, PERFORMANCE) for own in as_list(key, names, may_be_empty=True)]
    for name in wanted:
        if name not in possible:
            raise _impossible(key, name, PERFORMANCE[name])
    return list(dict.fromkeys(wanted)) or [name for name in USUAL_MEASURES if name in possible]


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


def _series(name: str, heading: str) -> Measure:
    measure = Measure(SUMMARIES["mean"], name, name, (name,), name, heading, heading, "none")
    return replace(measure, series=Series(f"\t{name}", name, heading))
