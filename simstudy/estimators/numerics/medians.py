"""Medians and the robust scale of each row of a matrix."""

import numpy as np

from simstudy.arrays import Floats
from simstudy.estimators.numerics.regressions import MAD_OF_NORMAL, observed_counts, row_medians


def median(values: Floats) -> float:
    """Of a vector without gaps, in a fraction of the time of `np.median`."""
    return float(row_medians(values[None])[0, 0])


def series_medians(panel: Floats) -> Floats:
    """Of each column's observed entries; NaN for a column that has none."""
    columns = np.ascontiguousarray(panel.T)
    return row_medians(columns, observed_counts(columns))[:, 0]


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
