"""Quantile factors (Chen, Dolado and Gonzalo 2021); at the median, the paper's L1 estimator."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats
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
    Design,
    least_squares,
    observed_counts,
    robust_scales,
    scale_floors,
)

# The kink of the loss is rounded over these shares of a row's scale, in turn.
_SMOOTHING = np.geomspace(0.5, 0.003, 30)
# Any stretch of the reweighted step below 2 still lowers the loss, and this one gets there sooner.
_OVERSHOOT = 1.6

Pair = tuple[Floats, Floats]


def quantile_regression(
    panel: ArrayLike,
    n_factors: int,
    quantile: float = 0.5,
    *,
    start: Start = None,
    tol: float = 1e-3,
    max_iter: int = 100,
) -> FactorFit:
    """Alternating quantile regressions.

    Takes an n × p panel and returns loadings (p × m) and scores (n × m). It iterates until the
    common component changes by less than `tol`. The loss has local minima, so it starts from PCA
    and from RTS and keeps the lower one. `start` picks one: "pca", "rts", a fit, or loadings. The
    two named starts are first moved towards the optimum under a smoothed loss.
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
    return [float(check_losses(own, quantile).sum()) for own in residuals]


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

    def __call__(self, own: Floats, other: Floats, widths: Floats) -> Pair:
        basis = orthonormal_rows(other.T).T
        own, design = own @ (other.T @ basis), Design(basis)
        residuals = np.subtract(
            self._y, np.matmul(own, design.rows, out=self._residuals), out=self._residuals
        )
        weights = np.maximum(np.abs(residuals, out=self._weights), widths, out=self._weights)
        np.reciprocal(weights, out=weights)
        residuals *= weights
        if self._tilt:
            residuals += self._tilt
        if self._seen is not None:
            weights *= self._seen
            residuals *= self._seen
        return own + _OVERSHOOT * design.solve(design.weighted_grams(weights), residuals), basis
