"""Iterative Huber regression (He, Li, Liu and Zhou): Huber's loss on each entry's residual."""

from functools import partial
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from simstudy.base.arrays import Floats
from simstudy.errors import check_positive
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.fitting.iteration import Problem, Start
from simstudy.estimators.numerics.regressions import (
    MAD_OF_NORMAL,
    huber_coefficients,
    huber_loss,
    least_squares,
    row_medians,
)

if TYPE_CHECKING:
    from pandas import DataFrame


@overload
def huber_regression(
    panel: "DataFrame",
    n_factors: int,
    *,
    threshold: float = ...,
    start: Start = ...,
    tol: float = ...,
    max_iter: int = ...,
) -> FactorFit["DataFrame"]: ...
@overload
def huber_regression(
    panel: ArrayLike,
    n_factors: int,
    *,
    threshold: float = ...,
    start: Start = ...,
    tol: float = ...,
    max_iter: int = ...,
) -> FactorFit[Floats]: ...
def huber_regression(
    panel: ArrayLike,
    n_factors: int,
    *,
    threshold: float = 1.345,
    start: Start = None,
    tol: float = 1e-3,
    max_iter: int = 100,
) -> FactorFit:
    """Fit factors by Huber regressions, in which single large residuals count for less.

    Parameters
    ----------
    panel : array or DataFrame of shape (n, p)
        Rows are time points and columns are series. NaN and masked entries are gaps.
    n_factors : int
        The number of factors, m.
    threshold : float, default 1.345
        The size of a residual, in scales, at which the loss turns from quadratic to linear.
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
    Every row is regressed on the loadings, and then every series on the scores, until the fit
    settles. Each regression has a scale of its own, s = median|residual| / 0.6745, and gives the
    residual e the weight `min(1, threshold · s / |e|)`.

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
    >>> fit = simstudy.huber_regression(panel, 2)
    >>> fit.loadings.shape, fit.scores.shape
    ((50, 2), (200, 2))
    >>> simstudy.subspace_distance(fit.loadings, loadings) < 0.15
    True
    """
    rule = partial(huber_coefficients, threshold=check_positive("threshold", threshold))
    problem = Problem(panel, n_factors, tol, max_iter)

    def regress(responses: Floats, design: Floats, _: Floats) -> Floats:
        return rule(responses, design, tol=tol)

    solutions = [
        problem.alternate(basis, least_squares(problem.y, basis), regress)
        for basis in problem.starts(start)
    ]
    return problem.finish(problem.best(solutions, partial(_losses, threshold)), rule)


def _losses(threshold: float, residuals: list[Floats]) -> list[float]:
    """Huber's loss of each fit, all at the smallest of their scales."""
    sizes = [np.abs(fit_residuals[~np.isnan(fit_residuals)])[None] for fit_residuals in residuals]
    scale = min(row_medians(fit_sizes).item() for fit_sizes in sizes) / MAD_OF_NORMAL
    return [huber_loss(fit_sizes, threshold * scale) for fit_sizes in sizes]
