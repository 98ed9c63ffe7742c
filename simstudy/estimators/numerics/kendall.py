"""The sample spatial Kendall's tau matrix K, and its spectrum."""

import math
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from simstudy.base.arrays import Floats, Indices, Labelled
from simstudy.base.frames import frame, is_frame
from simstudy.errors import check_integer
from simstudy.estimators.numerics.eigen import leading_eigenvectors
from simstudy.estimators.numerics.laplacian import (
    Term,
    centred,
    laplacian_terms,
    tiled_pair_sum,
    tiled_product,
)
from simstudy.estimators.numerics.panels import as_matrix, as_panel, rank_error

# Eigenvalues below this share of the largest cannot be told from rounding.
_ZERO = 1e-13


def spatial_kendall(panel: ArrayLike) -> Labelled:
    """Compute the sample spatial Kendall's tau matrix.

    Parameters
    ----------
    panel : array or DataFrame of shape (n, p)
        Rows are time points and columns are series. It must have no gaps.

    Returns
    -------
    array or DataFrame of shape (p, p)

    Notes
    -----
    It is the mean of d·dᵀ / ‖d‖² over all pairs of rows, where d is their difference. Two equal
    rows add zero, and still count as a pair. For elliptical data, the matrix that it estimates has
    the eigenvectors of the scatter matrix.

    References
    ----------
    He, Kong, Yu and Zhang (2022), "Large-Dimensional Factor Analysis Without Moment
    Constraints", Journal of Business & Economic Statistics 40, Section 2.

    Examples
    --------
    >>> import simstudy
    >>> simstudy.spatial_kendall([[0, 0], [3, 4]]).round(2)
    array([[0.36, 0.48],
           [0.48, 0.64]])
    """
    matrix, _ = as_panel(as_matrix(panel), 1, spare_rows=1)
    total = tiled_pair_sum(matrix)
    kendall = (total + total.T) / (2 * _n_pairs(matrix))
    labelled: Any = panel
    return frame(kendall, labelled.columns, labelled.columns) if is_frame(panel) else kendall


def kendall_eigenvectors(panel: Floats, count: int, block_size: int | None = None) -> Floats:
    """The leading eigenvectors of K, p × count. K is formed only for a long panel."""
    n, p = panel.shape
    blocks = row_blocks(n, block_size)
    if n > max(1024, 2 * p) and len(blocks) == 1:
        total = tiled_pair_sum(panel)
        vectors = leading_eigenvectors(lambda block: block @ total, p, count)
        return _dense_eigenvectors(total, count) if vectors is None else vectors

    first, *others = [term for rows in blocks for term in laplacian_terms(panel[rows])]

    def multiply(block: Floats) -> Floats:
        image = first.multiply(block)
        for term in others:
            image += term.multiply(block)
        return image

    vectors = leading_eigenvectors(multiply if others else first.multiply, p, count)
    if vectors is not None:
        return vectors
    total, basis = _compressed([first, *others])
    vectors = _dense_eigenvectors(total, count)
    return vectors if basis is None else basis @ vectors


def kendall_eigenvalues(panel: Floats, block_size: int | None = None) -> Floats:
    """The positive eigenvalues of K, descending."""
    n, p = panel.shape
    blocks = row_blocks(n, block_size)
    if n >= p and len(blocks) == 1:
        total = tiled_pair_sum(panel)
    else:
        total = _compressed([term for rows in blocks for term in laplacian_terms(panel[rows])])[0]
    n_pairs = sum(_n_pairs(panel[rows, :1]) for rows in blocks)
    values = np.linalg.eigvalsh(total)[::-1][: n - len(blocks)] / n_pairs
    positive: Floats = values[values > _ZERO * values[0]]
    return positive


def laplacian_product(
    panel: Floats, columns: Floats, block_size: int | None
) -> tuple[Floats, Floats]:
    """Λ · columns and the diagonal of Λ, up to a common factor."""
    product, degrees = np.empty_like(columns), np.empty(len(panel))
    rows = centred(panel)
    for block in row_blocks(len(panel), block_size):
        product[block], degrees[block] = tiled_product(rows[block], columns[block])
    return product, degrees


def row_blocks(n: int, block_size: int | None) -> list[Indices | slice]:
    """Dealt by a fixed shuffle: a stride could meet a season, and neighbours are alike."""
    if block_size is None or n <= check_integer("block_size", block_size, 8):
        return [slice(None)]
    shuffled = np.argsort(np.random.PCG64(0).random_raw(n))
    return [np.sort(rows) for rows in np.array_split(shuffled, math.ceil(n / block_size))]


def _n_pairs(panel: Floats) -> float:
    return len(panel) * (len(panel) - 1) / 2


def _compressed(terms: list[Term]) -> tuple[Floats, Floats | None]:
    """The sum of the terms: for a wide panel, in an orthonormal basis of its rows."""
    basis: Floats | None = None
    if sum(len(term.rows) for term in terms) < terms[0].rows.shape[1]:
        stacked = np.vstack([term.rows for term in terms])
        basis = np.asarray(scipy.linalg.qr(stacked.T, mode="economic", overwrite_a=True)[0], float)
        terms = [Term(term.rows @ basis, term.laplacian) for term in terms]
    return sum((term.matrix() for term in terms[1:]), start=terms[0].matrix()), basis


def _dense_eigenvectors(total: Floats, count: int) -> Floats:
    # The whole spectrum: LAPACK's drivers for a subset can fail on repeated eigenvalues.
    values, vectors = np.linalg.eigh(total)
    rank = int((values > _ZERO * max(values[-1], 0)).sum())
    if rank < count:
        raise rank_error(rank, count, "the panel, once centred,")
    return vectors[:, : -count - 1 : -1]
