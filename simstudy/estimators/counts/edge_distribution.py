"""Onatski's (2010) rule, from the way in which the eigenvalues of noise crowd at their edge."""

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.estimators.counts.search import Search

# The slope at the edge is fitted to so many eigenvalues.
EDGE_EIGENVALUES = 5
# A factor's gap is at least this multiple of that slope.
SLOPE_MULTIPLE = 2.0
_MAX_ROUNDS = 10


def edge_distribution(search: Search) -> int:
    """The last gap that is too wide for noise, or 0 if there is none."""
    return count_above_edge(search.eigenvalues, search.cap)


def count_above_edge(eigenvalues: Floats, cap: int, multiple: float = SLOPE_MULTIPLE) -> int:
    """Take all beyond `cap` as noise, count, and repeat with all beyond that count as noise."""
    gaps = eigenvalues[:cap] - eigenvalues[1 : cap + 1]
    count = cap
    for _ in range(_MAX_ROUNDS):
        wide_gaps = np.flatnonzero(gaps > multiple * _edge_slope(eigenvalues, count))
        previous = count
        count = int(wide_gaps[-1]) + 1 if len(wide_gaps) else 0
        if count == previous:
            break
    return count


def _edge_slope(eigenvalues: Floats, n_factors: int) -> float:
    """The size of the slope of the first eigenvalues of noise against (their number − 1)^(2/3)."""
    positions = np.arange(n_factors, min(n_factors + EDGE_EIGENVALUES, len(eigenvalues)))
    if len(positions) < 2:  # only in a panel of two series
        return 0.0
    places = positions ** (2 / 3)
    places -= places.mean()
    return abs(float(places @ eigenvalues[positions] / (places @ places)))
