"""The scales of rows and of series, each held near the typical one as far as it is noise."""

from typing import NamedTuple, Self

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.estimators.numerics.scales import median, nonzero_scales

# The log of a variance from k inliers has about this variance over k.
_LOG_VARIANCE_NOISE = 2.5
# A median of absolute residuals needs so many times the entries for the same precision.
_MEDIAN_INEFFICIENCY = 2.7
# Further noise in a series' log variance, which more rows do not remove: where the fit absorbs
# correlated errors the residuals look quiet, and more weight there would absorb more.
_FIT_NOISE = 0.1
# No row or series counts as quieter than this share of the typical one, or it would take over.
_QUIETEST_ROW = 0.32
_QUIETEST_SERIES = 0.22
_QUIETEST_SERIES_AT_FIRST = 0.5
# A typical row lends each row so many entries, so that one without inliers still has a scale.
_LENT_ENTRIES = 0.5
# The least scale, in units of a series' spread. It matters only in a panel without noise.
_LEAST_SCALE = 1e-6


class ScalePrior(NamedTuple):
    """The typical scale, the least one allowed, and the true variance of the log variances."""

    typical: float
    floor: float
    spread: float

    @classmethod
    def of(cls, scales: Floats, noise: Floats, quietest: float) -> Self:
        typical = max(median(scales), _LEAST_SCALE)
        floor = quietest * typical
        logs = 2 * np.log(np.maximum(scales, floor))
        return cls(typical, floor, max(float(logs.var() - noise.mean()), 0.0))

    def shrink(self, scales: Floats, noise: Floats) -> Floats:
        """Each log scale moves to the typical one by the share of its variance that is noise."""
        trust = self.spread / (self.spread + noise)
        shrunk: Floats = self.typical * (np.maximum(scales, self.floor) / self.typical) ** trust
        return shrunk


class RawScales(NamedTuple):
    """Scales before they are shrunk, and the variance of the noise in their log squares."""

    scales: Floats
    noise: Floats

    def row_prior(self) -> ScalePrior:
        return ScalePrior.of(self.scales, self.noise, _QUIETEST_ROW)


def median_row_scales(residuals: Floats, counts: Floats) -> RawScales:
    """From the residuals over their series' scales, which are 0 at gaps."""
    return RawScales(
        np.nan_to_num(nonzero_scales(residuals)), _noise(counts / _MEDIAN_INEFFICIENCY)
    )


def first_series_scales(residuals: Floats, counts: Floats) -> Floats:
    """From medians of the start's residuals, which are 0 at gaps."""
    rows = np.nan_to_num(nonzero_scales(residuals))
    typical = max(median(rows), _LEAST_SCALE)
    rows = np.maximum(rows / typical, _QUIETEST_ROW)
    scales = np.nan_to_num(nonzero_scales((residuals / rows[:, None]).T))
    noise = _noise(counts / _MEDIAN_INEFFICIENCY) + _FIT_NOISE
    return ScalePrior.of(scales, noise, _QUIETEST_SERIES_AT_FIRST).shrink(scales, noise)


def next_series_scales(scales: Floats, squares: Floats, weights: Floats, n_factors: int) -> Floats:
    """From `Model.expected_squares` at the present scales."""
    counts = weights.sum(axis=0)
    # A series' level and loadings use up entries, but never more than half of them.
    freedom = np.maximum(counts - n_factors - 1, counts / 2)
    has_inliers = counts > 0
    ratios = np.divide(squares.sum(axis=0), freedom, out=np.ones(len(counts)), where=has_inliers)
    raw, noise = scales * np.sqrt(ratios), _noise(counts) + _FIT_NOISE
    return ScalePrior.of(raw, noise, _QUIETEST_SERIES).shrink(raw, noise)


def next_row_scales(
    scales: Floats, sums: Floats, counts: Floats, typical: float, n_factors: int
) -> RawScales:
    """From the rows' sums of `Model.expected_squares` at the present scales."""
    variances = (scales**2 * sums + _LENT_ENTRIES * typical**2) / (counts + _LENT_ENTRIES)
    return RawScales(np.sqrt(variances), _noise(counts - n_factors))


def _noise(counts: Floats) -> Floats:
    return _LOG_VARIANCE_NOISE / np.maximum(counts, 1.0)
