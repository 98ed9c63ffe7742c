"""How much an entry counts, by the size of its residual in units of its own scale."""

import numpy as np
from scipy.special import ndtri

from simstudy.base.arrays import Floats

# Hampel's three corners: an entry counts in full up to the first, has a constant pull up to the
# second, and counts for nothing beyond the third.
FULL_WEIGHT_UP_TO = 2.0
CONSTANT_PULL_UP_TO = 4.0
NO_WEIGHT_FROM = 7.0
_DESCENT = FULL_WEIGHT_UP_TO / (NO_WEIGHT_FROM - CONSTANT_PULL_UP_TO)
# An entry's part in the scales fades out over the last unit before this size. With Hampel's wider
# weights, moderate outliers would inflate the scales and so hide themselves.
_NO_PART_IN_SCALES_FROM = 3.25


def hampel_weights(sizes: Floats) -> Floats:
    """ψ(x)/x for Hampel's ψ, at the absolute residuals x."""
    sizes = np.maximum(sizes, FULL_WEIGHT_UP_TO)
    pulls = NO_WEIGHT_FROM - sizes
    pulls *= _DESCENT
    np.clip(pulls, 0, FULL_WEIGHT_UP_TO, out=pulls)
    pulls /= sizes
    return pulls


def inlier_weights(sizes: Floats) -> Floats:
    """An entry's part in the scales, from 1 down to 0."""
    weights = _NO_PART_IN_SCALES_FROM - sizes
    return np.clip(weights, 0, 1, out=weights)


def _variance_of_normal_inliers() -> float:
    sizes = np.abs(ndtri(np.linspace(0, 1, 20_001)[1:-1]))
    return float(np.average(sizes**2, weights=inlier_weights(sizes)))


# Dividing by this makes up for the tails that `inlier_weights` cuts off a normal law.
INLIER_VARIANCE = _variance_of_normal_inliers()
