"""How much less sure the scores are where the series' errors are correlated, as within sectors."""

import math

import numpy as np

from simstudy.base.arrays import Flags, Floats
from simstudy.estimators.numerics.eigen import unit_rows

# The correlations of so many series with all the others are held at a time.
_SERIES_AT_A_TIME = 500
# In a wider panel only so many series, evenly spaced, are compared with all the others.
_MOST_SERIES = 3000


def widening(residuals: Floats, is_seen: Flags, design: Floats) -> Floats:
    """The matrix G (m × m) that turns the scores' covariance V into G·V·Gᵀ.

    A score that weighs the series by a has aᵀKa / aᵀa times the variance that it would have with
    independent errors, where K holds the errors' correlations. No variance is made smaller.
    The residuals (n × p) are clipped and 0 at gaps, and each row was regressed on `design`.
    """
    basis, triangle = np.linalg.qr(design)
    ratios, axes = np.linalg.eigh(_variance_ratios(unit_rows(residuals.T), is_seen, basis))
    root = (axes * np.sqrt(np.maximum(ratios, 1))) @ axes.T
    return np.linalg.solve(triangle, root @ triangle).astype(float)


def _variance_ratios(series: Floats, is_seen: Flags, basis: Floats) -> Floats:
    """QᵀKQ for the basis Q, without the correlations that chance explains (Bickel and Levina)."""
    p, m = basis.shape
    chance = np.sqrt(2 * math.log(p) / is_seen.sum(axis=0))
    compared = np.arange(0, p, math.ceil(p / _MOST_SERIES))
    excess = np.zeros((m, m))
    for block in np.array_split(compared, math.ceil(len(compared) / _SERIES_AT_A_TIME)):
        # Regressing on the basis has taken Q·Qᵀ from the correlations.
        correlations = series[block] @ series.T + basis[block] @ basis.T
        correlations[np.abs(correlations) < np.minimum(chance[block, None], chance)] = 0
        correlations[np.arange(len(block)), block] = 0
        excess += basis[block].T @ correlations @ basis
    return np.asarray(np.eye(m) + (excess + excess.T) / 2 * p / len(compared))
