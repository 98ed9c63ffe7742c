"""Many small regressions on one design, solved as a batch.

Throughout, `responses` is k × N, a regression a row; `design` is N × m; coefficients are k × m.
A response may be NaN, a gap, which then has no weight.
"""

import numpy as np

from simstudy.base.arrays import Floats, Indices
from simstudy.estimators.numerics.panels import has_gaps

MAD_OF_NORMAL = 0.6745
_EPS = float(np.finfo(float).eps)


class RegressionDesign:
    """A design with the products of its columns, so that all weighted fits are two products."""

    def __init__(self, columns: Floats) -> None:
        self.columns, self.n_columns = columns, columns.shape[1]
        self.rows = np.ascontiguousarray(columns.T)
        self._products = (self.rows[:, None] * self.rows).reshape(-1, len(columns)).T

    def weighted_grams(self, weights: Floats) -> Floats:
        """XᵀWX for each row of weights, k × m × m."""
        return nudged((weights @ self._products).reshape(-1, self.n_columns, self.n_columns))

    def solve(self, grams: Floats, weighted_responses: Floats) -> Floats:
        solutions = np.linalg.solve(grams, (weighted_responses @ self.columns)[:, :, None])
        return solutions[:, :, 0].astype(np.float64, copy=False)

    def fitted(self, coefficients: Floats) -> Floats:
        return coefficients @ self.rows

    def weighted_fit(self, responses: Floats, weights: Floats) -> Floats:
        return self.solve(self.weighted_grams(weights), weights * responses)


def outer_products(left: Floats, right: Floats) -> Floats:
    """Each row's outer product, flattened."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def nudged(grams: Floats) -> Floats:
    """In place, so that none is singular."""
    diagonals = grams.reshape(len(grams), -1)[:, :: grams.shape[1] + 1]
    diagonals += 1e-14 * diagonals.sum(axis=1, keepdims=True) + 1e-290
    return grams


def orthonormalised(design: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis Q of the design, and the matrix that maps coefficients on Q back."""
    basis, triangle = np.linalg.qr(design)
    return basis, np.linalg.pinv(triangle).T


def row_medians(values: Floats, counts: Indices | None = None) -> Floats:
    """k × 1. A vectorised sort is several times as fast as `np.median`.

    With `counts` (k × 1), of so many values in each row; its others are infinite or NaN.
    """
    ordered = np.sort(values, axis=1)
    if counts is not None:
        middle = np.take_along_axis(ordered, np.hstack([(counts - 1) // 2, counts // 2]), axis=1)
        medians: Floats = middle.mean(axis=1, keepdims=True)
        return medians
    size = values.shape[1]
    return 0.5 * (ordered[:, (size - 1) // 2, None] + ordered[:, size // 2, None])


def scale_floors(responses: Floats) -> Floats:
    """The smallest scale that each regression may have: residuals below it are rounding."""
    sizes: Floats = np.fmax.reduce(np.abs(responses), axis=1, keepdims=True)
    return np.maximum(_EPS * sizes, 1e-140)


def robust_scales(
    absolute_residuals: Floats, floors: Floats, counts: Indices | None = None
) -> Floats:
    """median|residual| / 0.6745 for each regression, k × 1."""
    return np.maximum(row_medians(absolute_residuals, counts) / MAD_OF_NORMAL, floors)


def observed_counts(values: Floats) -> Indices | None:
    """k × 1, or None where there is no gap."""
    return (~np.isnan(values)).sum(axis=1, keepdims=True) if has_gaps(values) else None


def least_squares(responses: Floats, basis: Floats) -> Floats:
    """On an orthonormal basis."""
    if not has_gaps(responses):
        return responses @ basis
    is_gap = np.isnan(responses)
    design = RegressionDesign(basis)
    return design.solve(design.weighted_grams(1.0 - is_gap), np.where(is_gap, 0.0, responses))


def reweighted_step(design: RegressionDesign, residuals: Floats, cutoffs: Floats) -> Floats:
    """The change of the coefficients under Huber's weights."""
    weights = huber_weights(np.abs(residuals), cutoffs)
    if has_gaps(residuals):
        is_gap = np.isnan(residuals)
        weights[is_gap], residuals = 0, np.where(is_gap, 0.0, residuals)
    return design.weighted_fit(residuals, weights)


def huber_weights(absolute_residuals: Floats, cutoffs: Floats) -> Floats:
    """min(1, cutoff/|residual|), written over the residuals."""
    np.maximum(absolute_residuals, cutoffs, out=absolute_residuals)
    return np.divide(cutoffs, absolute_residuals, out=absolute_residuals)


def huber_loss(sizes: Floats, cutoff: float) -> float:
    """Huber's loss of absolute residuals, over the cutoff: so at 0 it is their sum."""
    inner = np.minimum(sizes, cutoff)
    return float((sizes - inner).sum() + (np.vdot(inner, inner) / (2 * cutoff) if cutoff else 0))


def huber_coefficients(
    responses: Floats, design: Floats, threshold: float, tol: float = 1e-8, max_steps: int = 200
) -> Floats:
    """Huber regressions from least squares, each re-estimating its scale at every step.

    A regression stops on its own, once its fit moves by less than `tol` times its scale in root
    mean square, so its result does not depend on the others in the batch.
    """
    basis, back = orthonormalised(design)
    on_basis = RegressionDesign(basis)
    coefficients = least_squares(responses, basis)
    residuals = responses - coefficients @ on_basis.rows
    floors, counts = scale_floors(responses), observed_counts(responses)
    active = np.arange(len(responses))
    for _ in range(max_steps):
        scales = robust_scales(
            np.abs(residuals), floors, None if counts is None else counts[active]
        )
        step = reweighted_step(on_basis, residuals, threshold * scales)
        coefficients[active] += step
        moved = np.sqrt(np.einsum("ij,ij->i", step, step) / len(basis))
        going = moved > np.maximum(tol * scales, floors)[:, 0]
        if not going.any():
            break
        residuals -= step @ on_basis.rows
        if not going.all():
            active, residuals, floors = active[going], residuals[going], floors[going]
    return coefficients @ back
