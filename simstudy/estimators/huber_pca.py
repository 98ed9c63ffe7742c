"""Huber PCA (He, Li, Liu and Zhou): Huber's loss on the norm of each row's residual."""

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats
from simstudy.estimators.fitting.factor_fit import FactorFit, least_squares_scores
from simstudy.estimators.fitting.iteration import Problem, Solution, Start
from simstudy.estimators.numerics.panels import has_gaps
from simstudy.estimators.numerics.regressions import (
    huber_loss,
    huber_weights,
    least_squares,
    scale_floors,
)
from simstudy.estimators.pca import principal_directions


def huber_pca(
    panel: ArrayLike,
    n_factors: int,
    *,
    start: Start = None,
    tol: float = 1e-3,
    max_iter: int = 100,
) -> FactorFit:
    """PCA in which rows with a large residual count for less; scores by least squares.

    Takes an n × p panel and returns loadings (p × m) and scores (n × m). It iterates until the
    common component changes by less than `tol`. The loss has local minima, so it starts from PCA
    and from RTS and keeps the lower one. `start` picks one: "pca", as the authors do, "rts", a
    fit, or loadings.
    """
    problem = Problem(panel, n_factors, tol, max_iter)
    solutions = [_reweighted(problem, basis) for basis in problem.starts(start)]
    return problem.finish(problem.best(solutions, _losses), least_squares_scores)


def _reweighted(problem: Problem, basis: Floats) -> Solution:
    """PCA with the weights min(1, τ/r_t), for the residual norms r_t, until it settles."""
    y, settling = problem.y, problem.settling()
    floors, is_gap = scale_floors(y), np.isnan(y)
    while settling.goes_on(common := least_squares(y, basis) @ basis.T):
        norms = _row_norms(y - common)
        weights = huber_weights(norms[:, None], np.maximum(_cutoff(norms), floors))
        basis = principal_directions(np.sqrt(weights) * np.where(is_gap, common, y), basis.shape[1])
    return Solution(basis, least_squares(y, basis), settling)


def _losses(residuals: list[Floats]) -> list[float]:
    norms = [_row_norms(own) for own in residuals]
    return [huber_loss(own, min(map(_cutoff, norms))) for own in norms]


def _row_norms(residuals: Floats) -> Floats:
    """As if each row were complete."""
    if has_gaps(residuals):
        return np.asarray(np.sqrt(np.nanmean(residuals**2, axis=1) * residuals.shape[1]))
    norms: Floats = np.sqrt(np.einsum("ij,ij->i", residuals, residuals))
    return norms


def _cutoff(norms: Floats) -> float:
    """τ, the floor(n/2)-th smallest."""
    return float(np.sort(norms)[max(len(norms) // 2 - 1, 0)])
