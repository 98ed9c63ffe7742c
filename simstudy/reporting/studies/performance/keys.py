"""The `performance.*` keys that act when reporting, and the measures that follow from them."""

from dataclasses import dataclass, replace
from typing import Any

from simstudy.config.schema import as_list
from simstudy.errors import InputError, check_choice, check_number
from simstudy.plugins.spec import Spec
from simstudy.reporting.performance.definitions import (
    DEFINITIONS,
    LEVEL,
    USUAL_MEASURES,
    check_level,
    possible_measures,
)
from simstudy.reporting.studies.labels import Labels
from simstudy.reporting.studies.measures import Measure, method_number
from simstudy.store.manifest import Manifest

# The others decide what is gathered from the answers.
REPORTING_KEYS = ("level", "null_value", "reference", "measures")
# The series of single replications that figures can show.
ESTIMATE, STUDENTISED = "estimate", "studentised"
_NEEDS = {
    "truth": "the key truth",
    "se": "the key se",
    "intervals": "the key se or interval",
    "rival": "a second method",
}


@dataclass(frozen=True)
class PerformanceKeys:
    """`reference` is a method's number. `possible` and `shown` are names of measures."""

    gatherer: Spec
    roles: list[str]
    level: float
    null_value: float
    reference: int
    possible: list[str]
    shown: list[str]

    def measures(self, terms: list[str], labels: Labels) -> list[Measure]:
        """All that can be made, for each term."""
        measures = []
        for name in self.possible:
            own = DEFINITIONS[name]
            best = self.level if own.best == LEVEL else own.best
            measure = self._measure(name, labels.given(name) or own.heading, own.summary, best)
            measure = replace(measure, is_percentage=own.is_percentage)
            measures += [_of_term(measure, term, labels) for term in terms]
        return measures

    def series(self, terms: list[str], labels: Labels) -> list[Measure]:
        """The estimates and their errors in standard errors, as figures name them."""
        headings = {ESTIMATE: "Estimate", STUDENTISED: "(Estimate − truth) / SE"}
        return [
            _of_term(self._measure(name, labels.given(name) or text, "mean", "none"), term, labels)
            for name, text in headings.items()
            for term in terms
        ]

    def _measure(self, name: str, heading: str, summary: str, best: str | float) -> Measure:
        return Measure(
            self.gatherer, summary, name, name, name, name, heading, heading, best,
            is_performance=True,
        )  # fmt: skip


def measure_name(name: str, term: str) -> str:
    """A name that no metric has, since stored text holds no tabs."""
    return f"{name}\t{term}"


def _of_term(measure: Measure, term: str, labels: Labels) -> Measure:
    name = measure_name(measure.title, term)
    return replace(measure, name=name, column=name, term=term, term_title=labels.term(term))


def performance_keys(manifest: Manifest) -> PerformanceKeys | None:
    """Checked; None in a study without `performance`."""
    performance, estimators = manifest.performance, manifest.numbers("estimator")
    if performance is None or not estimators:
        return None
    keys = performance.keys
    possible = possible_measures(performance.roles, len(estimators))
    reference = estimators[0]
    if keys.get("reference") is not None:
        reference = method_number("performance.reference", keys["reference"], manifest, "estimator")
    return PerformanceKeys(
        next(own for own in manifest.metrics if own.key == performance.metric),
        performance.roles,
        check_level("performance.level", keys.get("level", 0.95)),
        check_number("performance.null_value", keys.get("null_value", 0.0)),
        reference,
        possible,
        _shown(keys.get("measures") or [], possible),
    )


def _shown(names: Any, possible: list[str]) -> list[str]:
    key = "performance.measures"
    wanted = [check_choice(key, own, DEFINITIONS) for own in as_list(key, names, may_be_empty=True)]
    for name in wanted:
        check_possible(key, name, possible)
    return list(dict.fromkeys(wanted)) or [name for name in USUAL_MEASURES if name in possible]


def check_possible(key: str, name: str, possible: list[str]) -> None:
    if name in DEFINITIONS and name not in possible:
        needs = " and ".join(_NEEDS[need] for need in DEFINITIONS[name].needs)
        raise InputError(
            f"{key}={name} cannot be made: it needs {needs}. Give that, or leave it out."
        )
