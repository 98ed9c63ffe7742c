"""A batch of quantile regressions by Mehrotra's predictor-corrector method.

Each regression's dual is: maximise yᵀa subject to Xᵀa = (1 − τ)Xᵀ1 and 0 ≤ a ≤ 1 (Portnoy and
Koenker 1997). The multipliers of the equality are the coefficients; those of the two bounds are
the parts of the residual `above` and `below` the fit.
"""

import numpy as np

from simstudy.base.arrays import Flags, Floats
from simstudy.estimators.numerics.panels import has_gaps
from simstudy.estimators.numerics.regressions import (
    RegressionDesign,
    least_squares,
    nudged,
    orthonormalised,
    scale_floors,
)

_MAX_STEPS = 60
_STAY_INSIDE = 0.9995


class _Designs:
    """A design of its own for each regression, k × N × m."""

    def __init__(self, columns: Floats) -> None:
        self._columns, self.n_columns = columns, columns.shape[2]
        self._rows = np.ascontiguousarray(columns.transpose(0, 2, 1))

    def __getitem__(self, kept: Flags) -> "_Designs":
        return _Designs(self._columns[kept])

    def weighted_grams(self, weights: Floats) -> Floats:
        return nudged((self._rows * weights[:, None, :]) @ self._columns)

    def solve(self, grams: Floats, weighted_responses: Floats) -> Floats:
        solutions = np.linalg.solve(grams, self._rows @ weighted_responses[:, :, None])
        return solutions[:, :, 0].astype(np.float64, copy=False)

    def fitted(self, coefficients: Floats) -> Floats:
        return (coefficients[:, None, :] @ self._rows)[:, 0]


def quantile_coefficients(
    responses: Floats, design: Floats, quantile: float, tol: float = 1e-9
) -> Floats:
    """Coefficients (k × m) for responses (k × N) on one design (N × m).

    Each regression stops on its own, once its check loss is within a share `tol` of the minimum.
    """
    basis, back = orthonormalised(design)
    coefficients = least_squares(responses, basis)
    residuals = responses - coefficients @ basis.T
    on_basis: RegressionDesign | _Designs = RegressionDesign(basis)
    if has_gaps(residuals):  # zero regressed on zeros changes nothing
        is_seen = ~np.isnan(residuals)
        on_basis, residuals = (
            _Designs(is_seen[:, :, None] * basis),
            np.where(is_seen, residuals, 0.0),
        )
    units = np.maximum(np.abs(residuals).mean(axis=1, keepdims=True), scale_floors(responses))
    coefficients += units * _minimise(on_basis, residuals / units, quantile, tol)
    return coefficients @ back


def refined_coefficients(
    responses: Floats, design: Floats, near: Floats, quantile: float, tol: float
) -> Floats:
    """The same from coefficients that are `near` the answer, for a fraction of the work.

    Only the entries closest to the fit can change sides. The others count through their sums
    above and below it, and a regression in which one crosses over is solved in full (Portnoy
    and Koenker's preprocessing).
    """
    n_close = 4 * design.shape[1] + 4
    if len(design) <= 2 * n_close:
        return quantile_coefficients(responses, design, quantile, tol)
    basis, triangle = np.linalg.qr(design)
    residuals = responses - near @ design.T
    reach = np.maximum(np.linalg.norm(basis, axis=1), 1e-150)
    close = np.argpartition(np.abs(residuals) / reach, n_close, axis=1)[:, :n_close]
    close_residuals = np.take_along_axis(residuals, close, axis=1)
    far = np.where(np.isnan(residuals), 0.0, residuals)
    np.put_along_axis(far, close, 0, axis=1)
    is_above, is_below = far > 0, far < 0
    columns = [
        basis[close] * ~np.isnan(close_residuals)[:, :, None],
        (is_above @ basis)[:, None],
        (is_below @ basis)[:, None],
    ]
    sums = [
        np.nan_to_num(close_residuals),
        np.maximum(far, 0).sum(axis=1),
        np.minimum(far, 0).sum(axis=1),
    ]
    reduced = np.column_stack(sums)
    units = np.maximum(np.abs(reduced).mean(axis=1, keepdims=True), scale_floors(responses))
    change = units * _minimise(_Designs(np.hstack(columns)), reduced / units, quantile, tol)
    # What crossing adds to the loss must stay within the tolerance too.
    after = residuals - change @ basis.T
    crossed = np.fmax(-np.sign(far) * after, 0).sum(axis=1)
    ties = (residuals == 0).sum(axis=1) > n_close  # some are then on neither side
    before, reached = check_losses(residuals, quantile), check_losses(after, quantile)
    # The loss is flat at its minimum, and moves that gain nothing would never end.
    change[before <= reached] = 0
    coefficients: Floats = near + change @ np.linalg.pinv(triangle).T
    if (is_off := ties | (crossed > tol * np.abs(reduced).sum(axis=1))).any():
        coefficients[is_off] = quantile_coefficients(responses[is_off], design, quantile, tol)
    return coefficients


def check_losses(residuals: Floats, quantile: float) -> Floats:
    above, below = np.fmax(residuals, 0).sum(axis=1), np.fmin(residuals, 0).sum(axis=1)
    losses: Floats = quantile * above + (quantile - 1) * below
    return losses


def _minimise(
    design: RegressionDesign | _Designs, residuals: Floats, quantile: float, tol: float
) -> Floats:
    """The coefficients for residuals of about unit size."""
    coefficients = np.zeros((len(residuals), design.n_columns))
    above = np.maximum(residuals, 0) + 0.25
    below = above - residuals
    dual = np.full_like(residuals, 1 - quantile)
    slack = np.full_like(residuals, quantile)
    active = np.arange(len(residuals))
    for _ in range(_MAX_STEPS):
        gaps = _row_dots(dual, below) + _row_dots(slack, above)
        losses = quantile * above.sum(axis=1) + (1 - quantile) * below.sum(axis=1)
        going = gaps > tol * losses + 1e-12
        if not going.any():
            break
        if not going.all():
            active, gaps = active[going], gaps[going]
            dual, slack, above, below = dual[going], slack[going], above[going], below[going]
            design = design[going] if isinstance(design, _Designs) else design
        coefficients[active] += _advance(design, dual, slack, above, below, gaps)
    return coefficients


def _advance(
    design: RegressionDesign | _Designs,
    dual: Floats,
    slack: Floats,
    above: Floats,
    below: Floats,
    gaps: Floats,
) -> Floats:
    """Move the four arrays one step, in place, and return the change of the coefficients."""
    below_rate, above_rate = below / dual, above / slack
    weights = 1 / (below_rate + above_rate)
    grams = design.weighted_grams(weights)
    residuals = above - below

    def newton(target: Floats) -> tuple[Floats, Floats]:
        change = design.solve(grams, weights * target)
        return change, weights * (target - design.fitted(change))

    # Predictor: straight for the optimum, only to learn how much centring is needed.
    _, d_dual = newton(residuals)
    d_below = -below - below_rate * d_dual
    d_above = above_rate * d_dual - above
    dual_length = _step_length(d_dual / dual, -d_dual / slack)
    fit_length = _step_length(d_below / below, d_above / above)
    reached = (
        gaps
        + fit_length * (_row_dots(dual, d_below) + _row_dots(slack, d_above))
        + dual_length * (fit_length * _row_dots(d_dual, d_below - d_above))
        - dual_length * _row_dots(d_dual, residuals)
    )
    centre = ((reached / gaps) ** 3 * gaps / (2 * dual.shape[1]))[:, None]

    # Corrector.
    pull_below = (centre - d_dual * d_below) / dual
    pull_above = (centre + d_dual * d_above) / slack
    change, d_dual = newton(residuals + pull_below - pull_above)
    d_below = pull_below - below - below_rate * d_dual
    d_above = pull_above - above + above_rate * d_dual
    d_dual *= _step_length(d_dual / dual, -d_dual / slack)[:, None]
    length = _step_length(d_below / below, d_above / above)[:, None]
    dual += d_dual
    slack -= d_dual
    below += length * d_below
    above += length * d_above
    return length * change


def _step_length(first: Floats, second: Floats) -> Floats:
    """The longest step, at most 1, that keeps two arrays positive, from their relative changes."""
    worst: Floats = -np.minimum(first, second, out=first).min(axis=1)
    return _STAY_INSIDE / np.maximum(worst, _STAY_INSIDE)


def _row_dots(left: Floats, right: Floats) -> Floats:
    dots: Floats = np.einsum("ij,ij->i", left, right)
    return dots
