"""Many small regressions on one design, solved as a batch.

Throughout, `responses` is k × N, a regression a row; `design` is N × m; coefficients are k × m.
"""

import numpy as np

from simstudy.arrays import Floats

MAD_OF_NORMAL = 0.6745
_EPS = float(np.finfo(float).eps)


class Design:
    """A design with the products of its columns, so that all weighted fits are two products."""

    def __init__(self, columns: Floats) -> None:
        self.columns = columns
        self.rows = np.ascontiguousarray(columns.T)
        self._products = (columns[:, :, None] * columns[:, None, :]).reshape(len(columns), -1)

    def weighted_grams(self, weights: Floats) -> Floats:
        """XᵀWX for each row of weights, k × m × m, nudged so that none is singular."""
        m = self.columns.shape[1]
        flat = weights @ self._products
        diagonals = flat[:, :: m + 1]
        diagonals += 1e-14 * diagonals.sum(axis=1, keepdims=True) + 1e-290
        return flat.reshape(-1, m, m)

    def solve(self, grams: Floats, weighted_responses: Floats) -> Floats:
        solutions = np.linalg.solve(grams, (weighted_responses @ self.columns)[:, :, None])
        return solutions[:, :, 0].astype(np.float64, copy=False)

    def weighted_fit(self, responses: Floats, weights: Floats) -> Floats:
        return self.solve(self.weighted_grams(weights), weights * responses)


def orthonormalised(design: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis Q of the design, and the matrix that maps coefficients on Q back."""
    basis, triangle = np.linalg.qr(design)
    return basis, np.linalg.pinv(triangle).T


def row_medians(values: Floats) -> Floats:
    """k × 1. A vectorised sort is several times as fast as `np.median`."""
    ordered = np.sort(values, axis=1)
    size = values.shape[1]
    return 0.5 * (ordered[:, (size - 1) // 2, None] + ordered[:, size // 2, None])


def scale_floors(responses: Floats) -> Floats:
    """The smallest scale that each regression may have: residuals below it are rounding."""
    sizes: Floats = np.abs(responses).max(axis=1, keepdims=True)
    return np.maximum(_EPS * sizes, 1e-140)


def robust_scales(absolute_residuals: Floats, floors: Floats) -> Floats:
    """median|residual| / 0.6745 for each regression, k × 1."""
    return np.maximum(row_medians(absolute_residuals) / MAD_OF_NORMAL, floors)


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
    on_basis = Design(basis)
    coefficients = responses @ basis
    residuals = responses - coefficients @ on_basis.rows
    floors = scale_floors(responses)
    active = np.arange(len(responses))
    for _ in range(max_steps):
        sizes = np.abs(residuals)
        scales = robust_scales(sizes, floors)
        step = on_basis.weighted_fit(residuals, huber_weights(sizes, threshold * scales))
        coefficients[active] += step
        moved = np.sqrt(np.einsum("ij,ij->i", step, step) / len(basis))
        going = moved > np.maximum(tol * scales, floors)[:, 0]
        if not going.any():
            break
        residuals -= step @ on_basis.rows
        if not going.all():
            active, residuals, floors = active[going], residuals[going], floors[going]
    return coefficients @ back
