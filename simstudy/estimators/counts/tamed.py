"""A panel in robust units, and which of its entries are too wild to count factors with."""

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.errors import InputError
from simstudy.estimators.numerics.medians import nonzero_scales, series_medians

# An entry is wild beyond so many scales.
WILD_FROM = 4.0
# Beyond this a square might overflow.
_FURTHEST = 1e100


def in_robust_units(panel: Floats) -> Floats:
    """The series that vary, less their medians and over their robust scales."""
    deviations = panel - series_medians(panel)
    units = nonzero_scales(deviations.T)
    varies = ~np.isnan(units)
    if not varies.any():
        raise InputError("the panel does not vary, so it has no factors to count.")
    with np.errstate(over="ignore"):
        z: Floats = np.clip(deviations[:, varies] / units[varies], -_FURTHEST, _FURTHEST)
    return z


def without_wild(z: Floats, limits: Floats | float = WILD_FROM) -> Floats:
    """Gaps in place of the entries beyond the limits. Cut back instead, they would add noise."""
    return np.where(np.abs(z) > limits, np.nan, z)
