"""Medians, the robust scales of rows and of series, and a panel in those units."""

from typing import NamedTuple

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.errors import InputError
from simstudy.estimators.numerics.regressions import (
    MAD_OF_NORMAL,
    observed_counts,
    robust_scales,
    row_medians,
    scale_floors,
)

# Medians and the robust scale of each row of a matrix.

# A scale is at least this share of the mean absolute value.
_SHARE_OF_MEAN = 0.5


def median(values: Floats) -> float:
    """Of a vector without gaps, in a fraction of the time of `np.median`."""
    return float(row_medians(values[None])[0, 0])


def series_medians(panel: Floats) -> Floats:
    """Of each column's observed entries; NaN for a column that has none."""
    columns = np.ascontiguousarray(panel.T)
    return row_medians(columns, observed_counts(columns))[:, 0]


def residual_scales(sizes: Floats, divisor: float = MAD_OF_NORMAL) -> Floats:
    """The robust scale of each row of absolute residuals, which are NaN at gaps.

    It is their median over `divisor`, but at least half their mean: a series that mostly stands
    still has a median near 0, and large moves besides.
    """
    medians = row_medians(sizes, observed_counts(sizes))[:, 0]
    scales: Floats = np.maximum(medians / divisor, _SHARE_OF_MEAN * np.nanmean(sizes, axis=1))
    return scales


def nonzero_scales(deviations: Floats) -> Floats:
    """median|x| / 0.6745 of each row, over the entries that are neither 0 nor NaN.

    Leaving out zeros gives a scale to a series that mostly stands still. A row with no other
    entry gets NaN.
    """
    sizes = np.abs(deviations, order="C")
    is_counted = sizes > 0
    counts = is_counted.sum(axis=1, keepdims=True)
    if not is_counted.all():
        sizes[~is_counted] = np.inf
    scales = row_medians(sizes, counts) / MAD_OF_NORMAL
    return np.where(counts > 0, scales, np.nan)[:, 0]


# Residual scales of rows and of series, for `rts_refined`.

# The variance of log scales that is put down to the fit itself: where it absorbs correlated errors,
# the residuals look quiet, and more weight there would absorb more.
_FIT_NOISE = 0.04
# The log of a median of k absolute residuals has about this variance over k.
_MEDIAN_NOISE = 1.36
# No row counts as quieter than this share of the median row.
_QUIETEST_ROW = 0.1
# Nor a series, in units of its own spread: one that is fitted almost exactly would take over.
_QUIETEST_SERIES = 0.3


class Scales(NamedTuple):
    """An entry's scale is its row's (n × 1) times its series' (p). `precisions` weigh the rows."""

    rows: Floats
    series: Floats
    precisions: Floats


def row_scales(y: Floats, residuals: Floats) -> Scales:
    rows = _row_scales(y, residuals)
    logs = np.log(rows)
    # Flattened where the scales differ by little more than their noise.
    trust = logs.var() / (logs.var() + _FIT_NOISE)
    return Scales(rows, np.ones(y.shape[1]), np.exp(-trust * (logs - logs.min())))


def two_way_scales(y: Floats, residuals: Floats, spreads: Floats) -> Scales:
    """By alternating medians of the absolute residuals."""
    counts = (~np.isnan(y)).sum(axis=0)
    series = spreads
    for _ in range(2):
        sizes = np.abs(residuals / _row_scales(y / series, residuals / series)).T
        raw_scales = residual_scales(sizes, divisor=1.0)
        floors = (_QUIETEST_SERIES * np.median(raw_scales / spreads) or 1.0) * spreads
        series = _shrunk(np.maximum(raw_scales, floors), counts)
    return row_scales(y / series, residuals / series)._replace(series=series)


def series_spreads(y: Floats) -> Floats:
    """Mean absolute deviations, with each row in its own scale; 1 for the typical series."""
    deviations = y - row_medians(y.T, observed_counts(y.T)).T
    rows = np.ones((len(y), 1))
    for _ in range(3):
        spreads: Floats = np.nanmean(np.abs(deviations / rows), axis=0)
        usual = np.median(spreads[spreads > 0]) if spreads.any() else 1.0
        spreads = np.where(spreads > 0, spreads / usual, 1.0)
        rows = _row_scales(deviations / spreads, deviations / spreads)
    return spreads


def _row_scales(y: Floats, residuals: Floats) -> Floats:
    floors = scale_floors(y)
    scales = robust_scales(np.abs(residuals), floors, observed_counts(y))
    noisy = scales[scales > 1e3 * floors]
    return np.maximum(
        scales, _QUIETEST_ROW * np.median(noisy) if noisy.size else 1e3 * floors.max()
    )


def _shrunk(scales: Floats, counts: Floats) -> Floats:
    """Towards their geometric mean by the share of their variance that is noise, and over it."""
    logs, noise = np.log(scales), _MEDIAN_NOISE / counts
    signal = max(0.0, logs.var() - noise.mean())
    shrunk: Floats = np.exp((logs - logs.mean()) * signal / (signal + noise + _FIT_NOISE))
    return shrunk


# A panel in robust units, and which of its entries are too wild to count factors with.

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
