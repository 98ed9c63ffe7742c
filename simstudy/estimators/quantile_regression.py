"""Quantile factors (Chen, Dolado and Gonzalo 2021); at the median, the paper's L1 estimator."""

from functools import partial
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from simstudy.base.arrays import Floats
from simstudy.errors import check_number
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.fitting.iteration import Problem, Start
from simstudy.estimators.numerics.eigen import orthonormal_rows
from simstudy.estimators.numerics.interior_point import (
    check_losses,
    quantile_coefficients,
    refined_coefficients,
)
from simstudy.estimators.numerics.panels import has_gaps
from simstudy.estimators.numerics.regressions import (
    RegressionDesign,
    least_squares,
    observed_counts,
    robust_scales,
    scale_floors,
)

if TYPE_CHECKING:
    from pandas import DataFrame

# The kink of the loss is rounded over these shares of a row's scale, in turn.
_SMOOTHING = np.geomspace(0.5, 0.003, 30)
# Any stretch of the reweighted step below 2 still lowers the loss, and this one gets there sooner.
_OVERSHOOT = 1.6

Pair = tuple[Floats, Floats]


@overload
def quantile_regression(
    panel: "DataFrame",
    n_factors: int,
    quantile: float = ...,
    *,
    start: Start = ...,
    tol: float = ...,
    max_iter: int = ...,
) -> FactorFit["DataFrame"]: ...
@overload
def quantile_regression(
    panel: ArrayLike,
    n_factors: int,
    quantile: float = ...,
    *,
    start: Start = ...,
    tol: float = ...,
    max_iter: int = ...,
) -> FactorFit[Floats]: ...
def quantile_regression(
    panel: ArrayLike,
    n_factors: int,
    quantile: float = 0.5,
    *,
    start: Start = None,
    tol: float = 1e-3,
    max_iter: int = 100,
) -> FactorFit:
    """Fit the factors of a quantile of the panel, by alternating quantile regressions.

    Parameters
    ----------
    panel : array or DataFrame of shape (n, p)
        Rows are time points and columns are series. NaN and masked entries are gaps.
    n_factors : int
        The number of factors, m.
    quantile : float, default 0.5
        The quantile τ, above 0 and below 1. At the median the loss is the absolute residual.
    start : {"pca", "rts"}, FactorFit or array of shape (p, m), optional
        Where to start. The loss has local minima, so by default the fit starts from both PCA and
        RTS and keeps the lower loss. A named start is first improved under a smoothed loss.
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
    The fit minimises the sum of ρ(y_ti − l_i · f_t) over the observed entries, where ρ(e) is τ·e
    for a positive e and (τ − 1)·e for a negative one.

    References
    ----------
    Chen, Dolado and Gonzalo (2021), "Quantile Factor Models", Econometrica 89.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> panel, loadings, _ = simstudy.paper_model(rng, 200, 50, 2, "t3")
    >>> fit = simstudy.quantile_regression(panel, 2)
    >>> fit.loadings.shape, fit.scores.shape
    ((50, 2), (200, 2))
    >>> simstudy.subspace_distance(fit.loadings, loadings) < 0.15
    True
    """
    quantile = check_number("quantile", quantile, lambda q: 0 < q < 1, "above 0 and below 1")
    problem = Problem(panel, n_factors, tol, max_iter)
    y = problem.y
    starts = [(basis, least_squares(y, basis)) for basis in problem.starts(start)]
    if start is None or isinstance(start, str):
        starts = [_smoothed(y, *pair, quantile) for pair in starts]
    regress = partial(refined_coefficients, quantile=quantile, tol=min(1e3 * tol**2, 1e-3))
    solutions = [problem.alternate(basis, scores, regress) for basis, scores in starts]
    best = problem.best(solutions, partial(_losses, quantile))
    return problem.finish(best, partial(quantile_coefficients, quantile=quantile))


def _losses(quantile: float, residuals: list[Floats]) -> list[float]:
    return [float(check_losses(fit_residuals, quantile).sum()) for fit_residuals in residuals]


def _smoothed(y: Floats, loadings: Floats, scores: Floats, quantile: float) -> Pair:
    """Reweighted least squares on an ever sharper check loss (Hunter and Lange 2000).

    These steps cost far less than exact ones. They also end lower: exact steps stall wherever
    neither loadings nor scores can improve alone.
    """
    scales = robust_scales(np.abs(y - scores @ loadings.T), scale_floors(y), observed_counts(y))
    rows, columns = (_SmoothedStep(side, quantile) for side in (y, np.ascontiguousarray(y.T)))
    for share in _SMOOTHING:
        scores, loadings = rows(scores, loadings, share * scales)
        loadings, scores = columns(loadings, scores, share * scales.T)
    basis, triangle = np.linalg.qr(loadings)
    return basis, scores @ triangle.T


class _SmoothedStep:
    """One step for the regressions of each row of `y`."""

    def __init__(self, y: Floats, quantile: float) -> None:
        self._y, self._tilt = np.nan_to_num(y), 2 * quantile - 1
        self._seen = ~np.isnan(y) * 1.0 if has_gaps(y) else None
        self._residuals, self._weights = np.empty_like(y), np.empty_like(y)

    def __call__(self, coefficients: Floats, other: Floats, widths: Floats) -> Pair:
        basis = orthonormal_rows(other.T).T
        coefficients, design = coefficients @ (other.T @ basis), RegressionDesign(basis)
        residuals = np.subtract(
            self._y, np.matmul(coefficients, design.rows, out=self._residuals), out=self._residuals
        )
        weights = np.maximum(np.abs(residuals, out=self._weights), widths, out=self._weights)
        np.reciprocal(weights, out=weights)
        residuals *= weights
        if self._tilt:
            residuals += self._tilt
        if self._seen is not None:
            weights *= self._seen
            residuals *= self._seen
        return coefficients + _OVERSHOOT * design.solve(
            design.weighted_grams(weights), residuals
        ), basis
