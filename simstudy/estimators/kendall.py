"""The sample spatial Kendall's tau matrix K, and its spectrum."""

from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from simstudy.arrays import Floats, Labelled
from simstudy.estimators.eigen import leading_eigenvectors
from simstudy.estimators.laplacian import Term, laplacian_terms, tiled_pair_sum
from simstudy.estimators.panels import as_panel, rank_error
from simstudy.frames import frame, is_frame

# Eigenvalues below this share of the largest cannot be told from rounding.
_ZERO = 1e-13


def spatial_kendall(panel: ArrayLike) -> Labelled:
    """The mean over pairs of rows of d·dᵀ/‖d‖², where d is their difference.

    Takes an n × p panel and returns p × p. Tied rows add zero and still count as a pair.
    """
    matrix = as_panel(panel, 1, spare_rows=1)
    total = tiled_pair_sum(matrix)
    kendall = (total + total.T) / (2 * _n_pairs(matrix))
    labelled: Any = panel
    return frame(kendall, labelled.columns, labelled.columns) if is_frame(panel) else kendall


def kendall_eigenvectors(panel: Floats, count: int) -> Floats:
    """The leading eigenvectors of K, p × count. K is formed only for a long panel."""
    n, p = panel.shape
    if n > max(1024, 2 * p):
        total = tiled_pair_sum(panel)
        vectors = leading_eigenvectors(lambda block: block @ total, p, count)
        return _dense_eigenvectors(total, count) if vectors is None else vectors

    first, *others = laplacian_terms(panel)

    def multiply(block: Floats) -> Floats:
        image = first.multiply(block)
        for term in others:
            image += term.multiply(block)
        return image

    vectors = leading_eigenvectors(multiply, p, count)
    if vectors is not None:
        return vectors
    total, basis = _compressed([first, *others])
    vectors = _dense_eigenvectors(total, count)
    return vectors if basis is None else basis @ vectors


def kendall_eigenvalues(panel: Floats) -> Floats:
    """The positive eigenvalues of K, descending."""
    n, p = panel.shape
    total = tiled_pair_sum(panel) if n >= p else _compressed(laplacian_terms(panel))[0]
    values = np.linalg.eigvalsh(total)[::-1][: n - 1] / _n_pairs(panel)
    positive: Floats = values[values > _ZERO * values[0]]
    return positive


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
