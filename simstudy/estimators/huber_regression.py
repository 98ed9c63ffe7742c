"""Iterative Huber regression (He, Li, Liu and Zhou): Huber's loss on each entry's residual."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats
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


def huber_regression(
    panel: ArrayLike,
    n_factors: int,
    *,
    threshold: float = 1.345,
    start: Start = None,
    tol: float = 1e-3,
    max_iter: int = 100,
) -> FactorFit:
    """Alternating Huber regressions, each with its own scale median|residual|/0.6745.

    Takes an n × p panel and returns loadings (p × m) and scores (n × m). It iterates until the
    common component changes by less than `tol`. The loss has local minima, so it starts from PCA
    and from RTS and keeps the lower one. `start` picks one: "pca", as the authors do, "rts", a
    fit, or loadings.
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
    sizes = [np.abs(own[~np.isnan(own)])[None] for own in residuals]
    scale = min(row_medians(own).item() for own in sizes) / MAD_OF_NORMAL
    return [huber_loss(own, threshold * scale) for own in sizes]
