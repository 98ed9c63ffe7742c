"""What earlier releases called the built-ins' modules, and where they filed their results."""

from simstudy.base.streams import short_digest
from simstudy.plugins.keys import (
    Ingredients,
    added_after_the_first_release,
    identity_with,
    plugin_key,
)

# Its counts differ from today's only at small sizes, which the study's convention rules out.
_SMALL_SIZE_CORRECTION = "select_n_factors=2"
# Modules that have moved. Keys, stored runs and users' configs hold their first names.
_MOVED = {
    "simstudy.estimators.covariance": "simstudy.estimators.inference.covariance",
    "simstudy.estimators.factor_count": "simstudy.estimators.counts.selecting",
    "simstudy.estimators.filling": "simstudy.estimators.fitting.filling",
    "simstudy.estimators.fit": "simstudy.estimators.fitting.factor_fit",
    "simstudy.estimators.kendall": "simstudy.estimators.numerics.kendall",
    "simstudy.estimators.standard_errors": "simstudy.estimators.inference.standard_errors",
    "simstudy.metrics.output": "simstudy.plugins.outputs",
    "simstudy.plugins.paper": "simstudy.building_blocks",
}
_FIRST_NAMES = {present: first for first, present in _MOVED.items()}


def present_home(module: str) -> str:
    return _MOVED.get(module, module)


def first_home(module: str) -> str:
    return _FIRST_NAMES.get(module, module)


def key_of_format_1(parts: Ingredients) -> str | None:
    """A built-in's first result key, if that was another and its numbers are still the same."""
    key = short_digest(identity_with(parts, parts.params), parts.source)
    has_same_numbers = added_after_the_first_release(parts) in ([], [_SMALL_SIZE_CORRECTION])
    return key if has_same_numbers and key != plugin_key(parts) else None
