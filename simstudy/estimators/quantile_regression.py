"""Quantile factors (Chen, Dolado and Gonzalo 2021); at the median, the paper's L1 estimator."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats
from simstudy.errors import check_number
from simstudy.estimators.fit import FactorFit
from simstudy.estimators.interior_point import quantile_coefficients
from simstudy.estimators.iteration import Problem, Start
from simstudy.estimators.regressions import Design, robust_scales, scale_floors

# The kink of the loss is rounded over these shares of a row's scale, in turn.
_SMOOTHING = np.geomspace(0.5, 0.003, 30)
# Any stretch of the reweighted step below 2 still lowers the loss, and this one gets there sooner.
_OVERSHOOT = 1.6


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
    rule = partial(quantile_coefficients, quantile=quantile)
    problem = Problem(panel, n_factors, tol, max_iter)
    bases = problem.starts(start)
    if start is None or isinstance(start, str):
        bases = [_smoothed(problem.y, basis, quantile) for basis in bases]
    rough = partial(rule, tol=min(1e3 * tol**2, 1e-3))
    solutions = [problem.alternate(basis, rough) for basis in bases]
    return problem.finish(problem.best(solutions, partial(_losses, quantile)), rule)


def _losses(quantile: float, residuals: list[Floats]) -> list[float]:
    return [float(np.vdot(own, quantile - (own < 0))) for own in residuals]


def _smoothed(y: Floats, loadings: Floats, quantile: float) -> Floats:
    """Reweighted least squares on an ever sharper check loss (Hunter and Lange 2000).

    These steps cost far less than exact ones. They also end lower: exact steps stall wherever
    neither loadings nor scores can improve alone.
    """
    scores = y @ loadings
    scales = robust_scales(np.abs(y - scores @ loadings.T), scale_floors(y))

    def step(y: Floats, own: Floats, other: Floats, widths: Floats) -> tuple[Floats, Floats]:
        basis, triangle = np.linalg.qr(other)
        own = own @ triangle.T
        design = Design(basis)
        residuals = y - own @ design.rows
        weights = 1 / np.maximum(np.abs(residuals), widths)
        change = design.solve(
            design.weighted_grams(weights), weights * residuals + (2 * quantile - 1)
        )
        return own + _OVERSHOOT * change, basis

    columns = np.ascontiguousarray(y.T)
    for share in _SMOOTHING:
        scores, loadings = step(y, scores, loadings, share * scales)
        loadings, scores = step(columns, loadings, scores, share * scales.T)
    return np.linalg.qr(loadings)[0]
