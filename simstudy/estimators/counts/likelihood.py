"""The rule `bic`: Schwarz's criterion for maximum-likelihood factor analysis.

A narrow panel leaves too few eigenvalues to show where the noise ends. The likelihood needs none
of them, since it asks whether so many factors account for the correlations.
"""

import math

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.errors import InputError
from simstudy.estimators.numerics.scales import in_robust_units, without_wild

# Each pattern of gaps has a matrix of its own, so more series would take too long.
_MOST_SERIES = 50
# The rows are weighed as under Student's law with so many degrees of freedom.
_DEGREES_OF_FREEDOM = 10
_SCATTER_STEPS = 30
_FEWEST_ROWS = 3
_SETTLED_SCATTER = 1e-4
# This much noise is added to each series, so that an exact relation has a finite likelihood.
_LEAST_NOISE = 1e-6
_FACTOR_STEPS = 500
# A fit is done once a step lowers the criterion by less than this.
_SETTLED_CRITERION = 1e-3


def most_identified(n_series: int) -> int:
    """The most factors that have no more parameters than there are correlations, or else 1."""
    return max(int((2 * n_series + 1 - math.sqrt(8 * n_series + 1)) / 2), 1)


def count_by_likelihood(panel: Floats, cap: int) -> int:
    """The count from 0 to `cap` with the lowest criterion, once wild entries are gaps."""
    n, p = panel.shape
    if p > _MOST_SERIES or n <= p:
        raise InputError(
            f"bic needs more rows than series, and at most {_MOST_SERIES} series. This panel has "
            f"{n:,} rows and {p:,} series, so use the rule edge."
        )
    z = without_wild(in_robust_units(panel))
    correlations, n = _robust_correlations(z), _independent_rows(z)
    criteria = []
    for count in range(cap + 1):
        n_parameters = min(p * count - count * (count - 1) // 2, p * (p - 1) // 2)
        criteria.append(_deviance(correlations, count, n) + n_parameters * math.log(n))
    return int(np.argmin(criteria))


def _independent_rows(z: Floats) -> float:
    """How many independent rows would tell a typical correlation as well (Bartlett 1935).

    Hourly or trending series say far less than their length suggests, and the criterion would
    take their chance correlations for factors.
    """
    is_seen = 1.0 - np.isnan(z)
    n = float(np.median(is_seen.T @ is_seen))
    complete = z[is_seen.all(axis=1)]
    # Rows that repeat are patterns of answers, which look persistent once they are sorted.
    if len(np.unique(complete, axis=0)) > max(2 * z.shape[1], len(complete) / 2):
        uncorrelated = np.linalg.qr(complete - complete.mean(axis=0)).Q
        persistence = np.median((uncorrelated[1:] * uncorrelated[:-1]).sum(axis=0))
        n *= float((1 - persistence**2) / (1 + persistence**2))
    return max(n, _FEWEST_ROWS)


def _robust_correlations(z: Floats) -> Floats:
    """By the EM algorithm for Student's law, which fills gaps and gives loud rows less weight."""
    n, p = z.shape
    is_seen = ~np.isnan(z)
    patterns, pattern_of_row = np.unique(is_seen, axis=0, return_inverse=True)
    is_pair = patterns[:, :, None] & patterns[:, None, :]
    shares = np.bincount(pattern_of_row.ravel()) / n
    centre, scatter = np.zeros(p), np.diag(np.nanmean(z**2, axis=0))
    for _ in range(_SCATTER_STEPS):
        precisions = np.linalg.inv(np.where(is_pair, scatter, np.eye(p))) * is_pair
        deviations = np.where(is_seen, z - centre, 0.0)
        solved = np.einsum("ti,tij->tj", deviations, precisions[pattern_of_row.ravel()])
        distances = (solved * deviations).sum(axis=1)
        weights = (_DEGREES_OF_FREEDOM + is_seen.sum(axis=1)) / (_DEGREES_OF_FREEDOM + distances)
        filled = solved @ scatter
        shift = np.average(filled, axis=0, weights=weights)
        filled -= shift
        of_fills = scatter - scatter @ np.tensordot(shares, precisions, 1) @ scatter
        previous = scatter
        scatter = ((filled.T * weights) @ filled / n + of_fills) / weights.mean()
        scatter = (scatter + scatter.T) / 2 + _LEAST_NOISE * np.eye(p)
        centre += shift
        if np.abs(scatter - previous).max() < _SETTLED_SCATTER:
            break
    spreads = np.sqrt(np.diag(scatter))
    return np.asarray(scatter / np.outer(spreads, spreads))


def _deviance(correlations: Floats, n_factors: int, n: float) -> float:
    """Twice the log likelihood that so many factors lose beside free correlations.

    Given the series' noise variances, the best loadings are eigenvectors (Lawley 1940). The two
    are fitted in turn.
    """
    if n_factors == 0:
        return float(-n * np.linalg.slogdet(correlations).logabsdet)
    noise = 1 / np.diag(np.linalg.inv(correlations))
    deviance = math.inf
    for _ in range(_FACTOR_STEPS):
        spreads = np.sqrt(noise)
        values, vectors = np.linalg.eigh(correlations / np.outer(spreads, spreads))
        fitted = np.ones(len(values))
        fitted[-n_factors:] = np.maximum(values[-n_factors:], 1)
        ratios = values / fitted
        previous, deviance = deviance, n * float((ratios - np.log(ratios) - 1).sum())
        if previous - deviance < _SETTLED_CRITERION:
            break
        noise = np.maximum(1 - noise * (vectors**2 @ (fitted - 1)), _LEAST_NOISE)
    return deviance
