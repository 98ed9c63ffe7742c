"""Medians and the robust scale of each row of a matrix."""

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.estimators.numerics.regressions import MAD_OF_NORMAL, observed_counts, row_medians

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
