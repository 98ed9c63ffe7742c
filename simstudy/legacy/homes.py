"""Modules that have moved. Keys, stored runs and users' configs hold their first names."""

_MOVED = {
    "simstudy.estimators.covariance": "simstudy.estimators.inference.covariance",
    "simstudy.estimators.factor_count": "simstudy.estimators.counts.selecting",
    "simstudy.estimators.filling": "simstudy.estimators.fitting.filling",
    "simstudy.estimators.fit": "simstudy.estimators.fitting.factor_fit",
    "simstudy.estimators.kendall": "simstudy.estimators.numerics.kendall",
    "simstudy.estimators.standard_errors": "simstudy.estimators.inference.standard_errors",
    "simstudy.plugins.paper": "simstudy.building_blocks",
}
_FIRST_NAMES = {present: first for first, present in _MOVED.items()}


def present_home(module: str) -> str:
    return _MOVED.get(module, module)


def first_home(module: str) -> str:
    return _FIRST_NAMES.get(module, module)
