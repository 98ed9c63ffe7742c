"""Huber PCA (He, Li, Liu and Zhou): Huber's loss on the norm of each row's residual."""

from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from simstudy.base.arrays import Floats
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

if TYPE_CHECKING:
    from pandas import DataFrame


@overload
def huber_pca(
    panel: "DataFrame",
    n_factors: int,
    *,
    start: Start = ...,
    tol: float = ...,
    max_iter: int = ...,
) -> FactorFit["DataFrame"]: ...
@overload
def huber_pca(
    panel: ArrayLike,
    n_factors: int,
    *,
    start: Start = ...,
    tol: float = ...,
    max_iter: int = ...,
) -> FactorFit[Floats]: ...
def huber_pca(
    panel: ArrayLike,
    n_factors: int,
    *,
    start: Start = None,
    tol: float = 1e-3,
    max_iter: int = 100,
) -> FactorFit:
    """Fit factors by a PCA in which rows with large residuals count for less.

    Parameters
    ----------
    panel : array or DataFrame of shape (n, p)
        Rows are time points and columns are series. NaN and masked entries are gaps.
    n_factors : int
        The number of factors, m.
    start : {"pca", "rts"}, FactorFit or array of shape (p, m), optional
        Where to start. The loss has local minima, so by default the fit starts from both PCA and
        RTS and keeps the lower loss.
    tol : float, default 1e-3
        Iterations end once the common component changes by less than this share.
    max_iter : int, default 100
        The most iterations from one start. If they run out, the fit's `converged` is False.

    Returns
    -------
    FactorFit
        Loadings (p × m) and scores (n × m), with the labels of a pandas panel.

    Notes
    -----
    Each iteration is a PCA in which row t has the weight min(1, τ / r_t). Here r_t is the norm of
    the row's residual, and τ is the median of those norms. The scores are by least squares.

    References
    ----------
    He, Li, Liu and Zhou, "Huber Principal Component Analysis for Large-Dimensional Factor Models".
    Their algorithm is the one with `start="pca"`.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> panel, loadings, _ = simstudy.paper_model(rng, 200, 50, 2, "t3")
    >>> fit = simstudy.huber_pca(panel, 2)
    >>> fit.loadings.shape, fit.scores.shape
    ((50, 2), (200, 2))
    >>> simstudy.subspace_distance(fit.loadings, loadings) < 0.15
    True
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
    norms = [_row_norms(fit_residuals) for fit_residuals in residuals]
    return [huber_loss(fit_norms, min(map(_cutoff, norms))) for fit_norms in norms]


def _row_norms(residuals: Floats) -> Floats:
    """As if each row were complete."""
    if has_gaps(residuals):
        return np.asarray(np.sqrt(np.nanmean(residuals**2, axis=1) * residuals.shape[1]))
    norms: Floats = np.sqrt(np.einsum("ij,ij->i", residuals, residuals))
    return norms


def _cutoff(norms: Floats) -> float:
    """τ, the floor(n/2)-th smallest."""
    return float(np.sort(norms)[max(len(norms) // 2 - 1, 0)])
