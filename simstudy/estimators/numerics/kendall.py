"""The sample spatial Kendall's tau matrix K, and its spectrum."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from simstudy.base.arrays import Flags, Floats, Indices, Labelled
from simstudy.base.frames import frame, is_frame
from simstudy.errors import check_integer
from simstudy.estimators.numerics.eigen import leading_eigenvectors
from simstudy.estimators.numerics.panels import as_matrix, as_panel, rank_error, safely_scaled

# The sum over pairs of rows of d·dᵀ/‖d‖², d = y_s − y_t, as terms Zᵀ Λ Z.
#
# Λ is the graph Laplacian of the weights 1/‖y_s − y_t‖², and one Gram matrix gives all distances.
# That cancels for rows that are close beside their distance from the origin. Such pairs are left
# out of Λ and taken up by further terms, each centred on one of the close rows. Tied rows add zero.

# A pair is close if its squared distance is below this share of its squared norms. Any other
# pair loses at most four of its sixteen digits.
_CLOSE = 1e-4
# Squared distances below this may have underflowed; the rows are scaled to lie far above it.
_TINY = 1e-200
_TILE = 1024
_CACHED_ENTRIES = 65_536


@dataclass(frozen=True)
class Term:
    """Zᵀ Λ Z, for shifted and scaled rows Z (k × p) and their Laplacian Λ (k × k)."""

    rows: Floats
    laplacian: Floats

    def multiply(self, block: Floats) -> Floats:
        image: Floats = block.dot(self.rows.T).dot(self.laplacian).dot(self.rows)
        return image

    def matrix(self) -> Floats:
        return self.rows.T @ (self.laplacian @ self.rows)


def laplacian_terms(panel: Floats) -> list[Term]:
    """Terms that add up to the sum over all pairs, in O(n²p) time and O(n² + np) memory."""
    rows = centred(panel)
    gram = rows @ rows.T
    norms = gram.diagonal().copy()
    _diagonal(gram)[:] = -np.inf  # a row is no neighbour of itself
    close = _gram_to_weights(gram, norms, norms)
    first = _term(rows, gram)
    return [first] if close is None else [first, *_close_terms(panel, close)]


def tiled_pair_sum(panel: Floats) -> Floats:
    """The sum over all pairs as a p × p matrix, without ever holding an n × n one."""
    n, p = panel.shape
    rows = centred(panel)
    norms = np.einsum("ij,ij->i", rows, rows)
    degrees = np.zeros(n)
    cross = np.zeros((p, p))
    total = np.zeros((p, p))
    tiles = [slice(start, start + _TILE) for start in range(0, n, _TILE)]
    for position, left in enumerate(tiles):
        for term in laplacian_terms(panel[left]):
            total += term.matrix()
        pulled = np.zeros_like(rows[left])
        for right in tiles[position + 1 :]:
            weights = rows[left] @ rows[right].T
            close = _gram_to_weights(weights, norms[left], norms[right])
            degrees[left] -= weights.sum(axis=1)
            degrees[right] -= weights.sum(axis=0)
            pulled += weights @ rows[right]
            if close is not None:
                for term in _close_terms_between(panel[left], panel[right], close):
                    total += term.matrix()
        cross += rows[left].T @ pulled
    return total + cross + cross.T + rows.T @ (degrees[:, None] * rows)


def tiled_product(rows: Floats, columns: Floats) -> tuple[Floats, Floats]:
    """Λ · columns and the diagonal of Λ, for centred rows. Close pairs are left out."""
    norms = np.einsum("ij,ij->i", rows, rows)
    product, degrees = np.empty_like(columns), np.empty(len(rows))
    for start in range(0, len(rows), _TILE // 4):
        part = slice(start, start + _TILE // 4)
        weights = rows[part] @ rows.T
        _gram_to_weights(weights, norms[part], norms)
        degrees[part] = -weights.sum(axis=1)
        product[part] = degrees[part, None] * columns[part] + weights @ columns
    return product, degrees


def centred(panel: Floats) -> Floats:
    """The rows, scaled, and shifted if they lie far from the origin; the sum ignores both.

    The centre decides only how many pairs count as close, so the median of a few rows will do.
    """
    rows, exponent = safely_scaled(panel)
    first, middle = rows[0], rows[len(rows) // 2]
    if 2.5 * first.dot(middle) < first.dot(first) + middle.dot(middle):
        return rows
    sample = np.sort(rows[:: max(1, len(rows) // 7)], axis=0)
    centre = sample[len(sample) // 2]
    if exponent > 0:
        # Scaling down can wipe out what is left once the centre is gone; a quarter cannot.
        rows, centre = panel / 4, np.ldexp(centre, exponent - 2)
    return safely_scaled(rows - centre)[0]


def _gram_to_weights(gram: Floats, row_norms: Floats, column_norms: Floats) -> Flags | None:
    """Overwrite inner products with −1/distance², and with 0 for close pairs, which it returns."""
    close = None
    row_halves, column_halves = 0.5 * row_norms, 0.5 * column_norms
    # A row and a close neighbour have nearly one norm, so a bound for each row screens them all.
    screen = -(3 * _CLOSE * row_halves + _TINY)
    height = max(1, _CACHED_ENTRIES // gram.shape[1])
    for start in range(0, len(gram), height):
        part = slice(start, start + height)
        strip = gram[part]
        strip -= column_halves
        strip -= row_halves[part, None]  # now −distance²/2
        if strip.max() >= screen[part].min() and (strip.max(axis=1) >= screen[part]).any():
            close = np.zeros(gram.shape, dtype=bool) if close is None else close
            close[part] = strip >= -(_CLOSE * (row_halves[part, None] + column_halves) + _TINY)
        if close is None:
            np.divide(0.5, strip, out=strip)
        else:
            np.divide(0.5, strip, out=strip, where=~close[part])
            strip[close[part]] = 0
    if close is not None and row_norms is column_norms:
        # Rounding can put (s, t) and (t, s) on different sides of the bound.
        close |= close.T
        gram[close] = 0
    return close


def _term(rows: Floats, negative_weights: Floats) -> Term:
    _diagonal(negative_weights)[:] = negative_weights.dot(np.full(len(rows), -1.0))
    return Term(rows, negative_weights)


def _diagonal(square: Floats) -> Floats:
    return square.reshape(-1)[:: len(square) + 1]


def _close_terms(panel: Floats, pending: Flags) -> Iterator[Term]:
    """Terms for the pairs flagged in the symmetric matrix `pending`, which is used up.

    Seen from one of its own rows a cluster is no longer close, so it costs one more Gram matrix.
    """
    for anchor in np.flatnonzero(pending.any(axis=1)):
        while pending[anchor].any():
            members = np.append(anchor, np.flatnonzero(pending[anchor]))
            among = np.ix_(members, members)
            differences = panel[members] - panel[anchor]
            tied = ~differences.any(axis=1)
            wanted = pending[among] & ~np.outer(tied, tied)
            rows = safely_scaled(differences)[0]
            weights = rows @ rows.T
            norms = weights.diagonal().copy()
            weights[~wanted] = -np.inf
            still_close = _gram_to_weights(weights, norms, norms)
            pending[among] = False if still_close is None else still_close
            if wanted.any():
                yield _term(rows, weights)


def _close_terms_between(left: Floats, right: Floats, close: Flags) -> Iterator[Term]:
    in_left, in_right = close.any(axis=1), close.any(axis=0)
    rows = np.vstack([left[in_left], right[in_right]])
    split = in_left.sum()
    pending = np.zeros((len(rows), len(rows)), dtype=bool)
    pending[:split, split:] = close[np.ix_(in_left, in_right)]
    return _close_terms(rows, pending | pending.T)


# The sample spatial Kendall's tau matrix K, and its spectrum.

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
