"""RTS refined by reweighting. This project's own estimator; no theory is claimed for it.

Elliptical tails make whole rows large, and weighing each row by its own scale undoes that.
Outliers in single entries are left, and Huber weights undo those.
"""

from functools import partial
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from simstudy.base.arrays import Floats
from simstudy.errors import check_positive
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.fitting.iteration import Problem, Solution, Start, check_flag
from simstudy.estimators.inference.equations import Equations, with_ones
from simstudy.estimators.numerics.regressions import (
    RegressionDesign,
    huber_coefficients,
    reweighted_step,
)
from simstudy.estimators.numerics.scales import Scales, row_scales, series_spreads, two_way_scales

if TYPE_CHECKING:
    from pandas import DataFrame

_SCALE_PASSES = 2
# The first scores serve only to give residuals for the scales.
_TOLERANCE_OF_START = 0.05
_STEPS_FOR_INTERCEPTS = 5


@overload
def rts_refined(
    panel: "DataFrame",
    n_factors: int,
    *,
    threshold: float = ...,
    series_scales: bool = ...,
    start: Start = ...,
    tol: float = ...,
    max_iter: int = ...,
    block_size: int | None = ...,
) -> FactorFit["DataFrame"]: ...
@overload
def rts_refined(
    panel: ArrayLike,
    n_factors: int,
    *,
    threshold: float = ...,
    series_scales: bool = ...,
    start: Start = ...,
    tol: float = ...,
    max_iter: int = ...,
    block_size: int | None = ...,
) -> FactorFit[Floats]: ...
def rts_refined(
    panel: ArrayLike,
    n_factors: int,
    *,
    threshold: float = 2.0,
    series_scales: bool = False,
    start: Start = None,
    tol: float = 3e-3,
    max_iter: int = 100,
    block_size: int | None = None,
) -> FactorFit:
    """Fit factors by RTS, and refine them by Huber regressions that weigh each row by its scale.

    Parameters
    ----------
    panel : array or DataFrame of shape (n, p)
        Rows are time points and columns are series. NaN and masked entries are gaps.
    n_factors : int
        The number of factors, m.
    threshold : float, default 2.0
        The size of a residual, in scales, at which the loss turns from quadratic to linear.
    series_scales : bool, default False
        Give each series a residual scale too. Use it unless all errors are of one size.
    start : {"rts", "pca"}, FactorFit or array of shape (p, m), optional
        Where to start; by default from RTS.
    tol : float, default 3e-3
        Iterations end once the common component, over its scales, changes by less than this share.
    max_iter : int, default 100
        The most iterations from one start. If they run out, the fit's `converged` is False.
    block_size : int, optional
        As in `rts`, for the start.

    Returns
    -------
    FactorFit
        Loadings (p × m) and scores (n × m), with the labels of a pandas panel.

    Notes
    -----
    The scale of the entry y_ti is r_t · s_i, from medians of the absolute residuals. All s_i are 1
    without `series_scales`. A residual e has the weight `min(1, threshold · r_t · s_i / |e|)`. In
    the regressions for the loadings a row is also weighed by about 1 / r_t². The estimator is this
    project's own, and has no theory.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> panel, loadings, _ = simstudy.paper_model(rng, 200, 50, 2, "t1")
    >>> fit = simstudy.rts_refined(panel, 2, series_scales=True)
    >>> fit.loadings.shape, fit.scores.shape
    ((50, 2), (200, 2))
    >>> simstudy.subspace_distance(fit.loadings, loadings) < 0.15
    True
    """
    threshold = check_positive("threshold", threshold)
    check_flag("series_scales", series_scales)
    problem = Problem(panel, n_factors, tol, max_iter)
    y = problem.y

    def started(units: Floats) -> Solution:
        (basis,) = problem.starts(start, ["rts"], units, block_size)
        scores = huber_coefficients(y / units, basis, threshold, tol=_TOLERANCE_OF_START)
        return Solution(basis * units[:, None], scores, problem.settling())

    # In units of its own spread, no series can take a factor of the start for itself.
    spreads = series_spreads(y) if series_scales else np.ones(y.shape[1])
    solution = started(spreads)
    if series_scales:  # but those units also damp the factors, and a weak one may be lost
        solution = started(
            two_way_scales(y, y - solution.scores @ solution.basis.T, spreads).series
        )
    # Scales stay fixed while it iterates: re-estimated at every step, a well-fitted row would
    # gain weight until it took over.
    for _ in range(_SCALE_PASSES if series_scales else 1):
        residuals = y - solution.scores @ solution.basis.T
        scales = (
            two_way_scales(y, residuals, spreads) if series_scales else row_scales(y, residuals)
        )
        solution = _reweighted(problem, solution, scales, threshold)

    everywhere = np.ones(len(problem.series))
    everywhere[problem.series] = scales.series
    rule = partial(_scores, everywhere, threshold)
    equations = partial(_equations, np.ldexp(threshold * scales.rows, problem.exponent), scales)
    return problem.finish(solution, rule, equations)


def _reweighted(problem: Problem, start: Solution, scales: Scales, threshold: float) -> Solution:
    y, settling = problem.y / scales.series, problem.settling()
    basis, triangle = np.linalg.qr(start.basis / scales.series[:, None])
    scores = start.scores @ triangle.T
    precisions, cutoffs = scales.precisions, threshold * scales.rows
    means = np.zeros(y.shape[1])
    while settling.goes_on((common := scores @ basis.T) * precisions):
        # Loadings. An intercept keeps skewed errors out of them, as differencing does in RTS.
        residuals = ((y - common - means) * precisions).T
        step = _scaled_step(with_ones(scores) * precisions, residuals, (cutoffs * precisions).T)
        means += step[:, -1]
        basis, triangle = np.linalg.qr(basis + step[:, :-1])
        scores = scores @ triangle.T
        # Scores.
        scores += reweighted_step(RegressionDesign(basis), y - scores @ basis.T, cutoffs)
    basis, triangle = np.linalg.qr(basis * scales.series[:, None])
    return Solution(basis, scores @ triangle.T, settling)


def _scaled_step(design: Floats, residuals: Floats, cutoffs: Floats) -> Floats:
    """On columns scaled to unit length: their units have nothing in common."""
    lengths = np.maximum(np.linalg.norm(design, axis=0), 1e-290)
    step: Floats = reweighted_step(RegressionDesign(design / lengths), residuals, cutoffs) / lengths
    return step


def _scores(series: Floats, threshold: float, rows: Floats, loadings: Floats) -> Floats:
    return huber_coefficients(rows / series, loadings / series[:, None], threshold)


def _equations(
    row_cutoffs: Floats, scales: Scales, y: Floats, loadings: Floats, scores: Floats
) -> tuple[Equations, Equations]:
    """Huber's ψ and ψ′, with the weights of the two steps."""
    cutoffs, weights = row_cutoffs * scales.series, scales.precisions**2
    residuals = y - scores @ loadings.T
    is_seen = ~np.isnan(y)
    means = np.zeros(y.shape[1])
    for _ in range(_STEPS_FOR_INTERCEPTS):
        pulls = np.nan_to_num(np.clip(residuals - means, -cutoffs, cutoffs))
        means += (weights.T @ pulls)[0] / (weights.T @ is_seen)[0]

    def huber(instruments: Floats, regressors: Floats, errors: Floats, limits: Floats) -> Equations:
        pulls = np.nan_to_num(np.clip(errors, -limits, limits))
        return Equations(instruments, regressors, pulls, (np.abs(errors) <= limits).astype(float))

    return (
        huber(with_ones(scores) * weights, with_ones(scores), (residuals - means).T, cutoffs.T),
        huber(loadings / scales.series[:, None] ** 2, loadings, residuals, cutoffs),
    )
