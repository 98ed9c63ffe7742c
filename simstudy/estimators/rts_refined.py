"""RTS refined by reweighting. This project's own estimator; no theory is claimed for it.

Elliptical tails make whole rows large, and weighing each row by its own scale undoes that.
Outliers in single entries are left, and Huber weights undo those.
"""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats
from simstudy.errors import check_positive
from simstudy.estimators.fit import FactorFit
from simstudy.estimators.iteration import Problem, Solution, Start
from simstudy.estimators.regressions import (
    Design,
    huber_coefficients,
    huber_weights,
    robust_scales,
    scale_floors,
)

# The variance of log scales that is put down to estimation noise rather than to heavy tails.
_SCALE_NOISE = 0.04
# No row counts as quieter than this share of the median row.
_QUIETEST = 0.1


def rts_refined(
    panel: ArrayLike,
    n_factors: int,
    *,
    threshold: float = 2.0,
    start: Start = None,
    tol: float = 3e-3,
    max_iter: int = 100,
) -> FactorFit:
    """RTS, then Huber regressions in which every row is weighed by its residual scale.

    Takes an n × p panel and returns loadings (p × m) and scores (n × m). From `start` ("rts" by
    default, "pca", a fit or loadings) it iterates until the common component, each row over its
    scale, changes by less than `tol`.
    """
    rule = partial(huber_coefficients, threshold=check_positive("threshold", threshold))
    problem = Problem(panel, n_factors, tol, max_iter)
    y, settling = problem.y, problem.settling()
    (basis,) = problem.starts(start, default=["rts"])
    scores = rule(y, basis, tol=0.05)
    common = scores @ basis.T
    # Fixed from here on: re-estimated, a well-fitted row would gain weight until it took over.
    scales = _row_scales(y - common, scale_floors(y))
    cutoffs = threshold * scales
    precisions = _row_precisions(scales)
    means = np.zeros(y.shape[1])

    while settling.goes_on(common * precisions):
        # Loadings. An intercept keeps skewed errors out of them, as differencing does in RTS.
        residuals = y - common - means
        design = np.column_stack([scores, np.ones(len(y))]) * precisions
        step = _weighted_step(
            design, (residuals * precisions).T, huber_weights(np.abs(residuals), cutoffs).T
        )
        means += step[:, -1]
        basis, triangle = np.linalg.qr(basis + step[:, :-1])
        scores = scores @ triangle.T
        # Scores.
        residuals = y - scores @ basis.T
        scores += Design(basis).weighted_fit(residuals, huber_weights(np.abs(residuals), cutoffs))
        common = scores @ basis.T
    return problem.finish(Solution(basis, scores, settling), rule)


def _row_scales(residuals: Floats, floors: Floats) -> Floats:
    scales = robust_scales(np.abs(residuals), floors)
    noisy = scales[scales > 1e3 * floors]
    return np.maximum(scales, _QUIETEST * np.median(noisy) if noisy.size else 1e3 * floors.max())


def _row_precisions(scales: Floats) -> Floats:
    """1/scale, n × 1, flattened where the scales differ by little more than their noise."""
    logs = np.log(scales)
    trust = logs.var() / (logs.var() + _SCALE_NOISE)
    precisions: Floats = np.exp(-trust * (logs - logs.min()))
    return precisions


def _weighted_step(design: Floats, residuals: Floats, weights: Floats) -> Floats:
    """Weighted regressions on columns scaled to unit length: their units have nothing in common."""
    lengths = np.maximum(np.linalg.norm(design, axis=0), 1e-290)
    step: Floats = Design(design / lengths).weighted_fit(residuals, weights) / lengths
    return step
