"""Leading eigenvectors of a positive semi-definite operator A, iteratively and checked.

Vectors are rows here, and `multiply` maps a block B to B·A. Blocks find repeated eigenvalues,
which a single vector can miss. Strong factors leave a wide gap in the spectrum, and a polynomial
filter then needs the least bookkeeping; for a narrow gap, block Lanczos takes over.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from simstudy.base.arrays import Floats

Operator = Callable[[Floats], Floats]

# Residual over spectral gap, which bounds the angle to the true space (Davis and Kahan).
_TOLERANCE = 1e-9
# Rounding leaves residuals of about eps times the largest eigenvalue, so past this spread of
# the wanted eigenvalues the tolerance is out of reach.
_MAX_SPREAD = 1e6
_WIDE_GAP = 0.35
_FILTER_ROUNDS = 4
_MAX_BASIS = 120
_STEPS_PER_CHECK = 3
# For rough directions: up to so many columns LAPACK is faster than a few steps of power iteration.
_DENSE_UP_TO = 64
_POWER_STEPS = 5
_SPARE_VECTORS = 6
# Entries of a vector tie if they differ by less than this share, well above its rounding.
_TIE = 1e-7


class _Ritz(NamedTuple):
    """The best vectors in a basis, one more than wanted, with their images and eigenvalues."""

    vectors: Floats
    images: Floats
    values: list[float]
    error: float


def leading_eigenvectors(multiply: Operator, dimension: int, count: int) -> Floats | None:
    """The vectors as columns, dimension × count; None tells the caller to turn to LAPACK."""
    if dimension < 8 * (count + 1):
        return None
    block = multiply(multiply(_start(count + 1, dimension)))
    for rounds_left in reversed(range(_FILTER_ROUNDS)):
        basis = orthonormal_rows(block)
        ritz = _best_in(basis, multiply(basis), count)
        if not _TOLERANCE < ritz.error < math.inf:
            break
        if not rounds_left or ritz.values[count] > _WIDE_GAP * ritz.values[count - 1]:
            ritz = _block_lanczos(multiply, ritz, count)
            break
        block = _chebyshev_filter(multiply, ritz, count)
    return ritz.vectors[:count].T if ritz.error <= _TOLERANCE else None


def rough_directions(rows: Floats, count: int) -> Floats:
    """About the leading eigenvectors of RᵀR, p × count, in time linear in the size of R.

    They are good enough for a start. Columns beyond the p that exist are 0.
    """
    p = rows.shape[1]
    if p <= _DENSE_UP_TO:
        vectors = np.linalg.eigh(rows.T @ rows)[1]
    else:
        block = _start(min(count + _SPARE_VECTORS, p), p)
        for _ in range(_POWER_STEPS):
            block = orthonormal_rows((block @ rows.T) @ rows)
        images = block @ rows.T
        vectors = block.T @ np.linalg.eigh(images @ images.T)[1]
    leading = vectors[:, : -count - 1 : -1]
    return np.hstack([leading, np.zeros((p, count - leading.shape[1]))])


def unit_rows(rows: Floats) -> Floats:
    """Each row at length 1; a row of zeros stays."""
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    directions: Floats = rows / np.where(lengths > 0, lengths, 1)[:, None]
    return directions


def column_signs(vectors: Floats) -> Floats:
    """The signs that make each column's largest entry positive, so that results repeat.

    Of entries that tie, the first decides. Otherwise rounding would, and with it the rows' order.
    """
    sizes = np.abs(vectors)
    first_largest = (sizes >= (1 - _TIE) * sizes.max(axis=0)).argmax(axis=0)
    largest = vectors[first_largest].diagonal()
    signs: Floats = np.copysign(1.0, largest)
    return signs


def loadings_from(directions: Floats) -> Floats:
    """Orthonormal columns (p × m) as loadings with LᵀL/p = I and fixed signs."""
    factors = math.sqrt(len(directions)) * column_signs(directions)
    loadings: Floats = np.multiply(directions, factors, order="C")
    return loadings


@lru_cache(maxsize=8)
def _start(height: int, dimension: int) -> Floats:
    # Fixed, so that fits repeat; patternless, as demeaned rows are orthogonal to all ones.
    return np.random.Generator(np.random.PCG64(0)).random((height, dimension)) - 0.5


def orthonormal_rows(rows: Floats) -> Floats:
    """Householder QR; straight from LAPACK, as NumPy's wrapper takes longer than the work."""
    reflectors, scales, _, _ = lapack.dgeqrf(rows.T)
    columns: Floats = lapack.dorgqr(reflectors, scales, overwrite_a=True)[0]
    return columns.T


def _best_in(basis: Floats, images: Floats, count: int) -> _Ritz:
    projected, size = basis.dot(images.T), len(basis)
    if size > 3 * (count + 1):  # the leading ones alone; the residuals would show a failure
        ascending, rotation, _, _, failed = lapack.dsyevr(
            projected, range="I", il=size - count, iu=size
        )
        ascending = ascending[: count + 1]
    else:
        ascending, rotation, failed = lapack.dsyev(projected)
    leading = slice(None, -count - 2, -1)
    values, rotation = ascending[leading], rotation.T[leading].copy()
    vectors, images = rotation.dot(basis), rotation.dot(images)
    listed: list[float] = values.tolist()
    gap = listed[count - 1] - listed[count]
    if failed or not (gap > 0 and listed[0] < _MAX_SPREAD * listed[count - 1]):
        return _Ritz(vectors, images, listed, math.inf)
    residuals = (images - values[:, None] * vectors)[:count]
    return _Ritz(vectors, images, listed, math.sqrt(np.vdot(residuals, residuals)) / gap)


def _chebyshev_filter(multiply: Operator, ritz: _Ritz, count: int) -> Floats:
    """The block times the polynomial in A that is smallest over the unwanted eigenvalues."""
    weakest = ritz.values[count - 1]
    # The spare vector's eigenvalue lies a little below the largest unwanted one.
    half = max(0.65 * ritz.values[count], 1e-6 * weakest)
    gain = math.acosh(weakest / half - 1)
    degree = math.ceil(math.log(2 * ritz.error / _TOLERANCE) / gain)
    # The strongest direction must not outgrow the spare one by all sixteen digits.
    degree = min(degree, int(30 / math.acosh(ritz.values[0] / half - 1)))
    previous, current = ritz.vectors, ritz.images / half - ritz.vectors
    for _ in range(degree - 1):
        following = multiply(current)
        following *= 2 / half
        following -= 2 * current + previous
        previous, current = current, following
    return current


def _block_lanczos(multiply: Operator, ritz: _Ritz, count: int) -> _Ritz:
    height, dimension = ritz.vectors.shape
    max_steps = min(dimension // 2, max(_MAX_BASIS, 12 * height)) // height
    basis = np.empty((max_steps * height, dimension))
    images = np.empty_like(basis)
    basis[:height], images[:height] = ritz.vectors, ritz.images
    for step in range(1, max_steps):
        size = step * height
        block = images[size - height : size]
        # Twice, since one pass leaves a nearly dependent block far from orthogonal to the basis.
        for _ in range(2):
            block = orthonormal_rows(block - block.dot(basis[:size].T).dot(basis[:size]))
        basis[size : size + height], images[size : size + height] = block, multiply(block)
        if step % _STEPS_PER_CHECK == 0:
            ritz = _best_in(basis[: size + height], images[: size + height], count)
            if not _TOLERANCE < ritz.error < math.inf:
                break
    # A basis that has lost its orthogonality can show one eigenvector twice.
    drift = np.abs(ritz.vectors.dot(ritz.vectors.T) - np.eye(height)).max()
    return ritz if drift < 1e-12 else ritz._replace(error=math.inf)
