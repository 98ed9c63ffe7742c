"""The distance between two column spaces."""

import math
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from simstudy.base.arrays import Floats
from simstudy.base.frames import order_if_related, row_labels
from simstudy.errors import InputError
from simstudy.estimators.numerics.panels import as_matrix, sum_of_squares


def subspace_distance(a: ArrayLike, b: ArrayLike) -> float:
    """Measure the distance between the column spaces of two matrices.

    Parameters
    ----------
    a : array or DataFrame of shape (k, q₁), or a vector
    b : array or DataFrame of shape (k, q₂), or a vector
        The columns need not be orthonormal. Rows are matched by their labels if both have them, and
        by position if the two have no label in common.

    Returns
    -------
    float
        From 0, if the spaces are the same, to 1, if they are orthogonal.

    Notes
    -----
    The distance is √(1 − tr(P_a P_b) / max(q₁, q₂)), where P projects on a matrix's columns.

    References
    ----------
    He, Kong, Yu and Zhang (2022), "Large-Dimensional Factor Analysis Without Moment
    Constraints", Journal of Business & Economic Statistics 40, Section 4.

    Examples
    --------
    >>> import simstudy
    >>> round(simstudy.subspace_distance([1, 0], [1, 1]), 3)
    0.707
    """
    first, second = as_matrix(_as_columns(a), "a"), as_matrix(_as_columns(b), "b")
    if len(first) != len(second):
        raise InputError(f"a has {len(first)} rows and b has {len(second)}; they must agree.")
    second = second[order_if_related(row_labels(b), row_labels(a), "a", "b")]
    return basis_distance(column_basis(first), column_basis(second))


def _as_columns(values: Any) -> Any:
    return np.asanyarray(values)[:, None] if np.ndim(values) == 1 else values


def column_basis(columns: Floats) -> Floats:
    if columns.shape[1] == 0:
        return columns
    if columns.shape[1] <= len(columns):
        reflectors, scales, _, _ = lapack.dgeqrf(columns)
        lengths = list(map(abs, reflectors.diagonal().tolist()))
        if 1e-290 < 1e-8 * max(lengths) < min(lengths) and math.isfinite(sum(lengths)):
            basis: Floats = lapack.dorgqr(reflectors, scales, overwrite_a=True)[0]
            return basis
    # QR would invent a direction for each dependent column.
    sizes = np.abs(columns).max(axis=0)
    return np.asarray(scipy.linalg.orth(columns / np.where(sizes > 0, sizes, 1)), dtype=float)


def basis_distance(first: Floats, second: Floats) -> float:
    """From the residual of a projection: 1 − trace/q would round small distances to 1e-8."""
    if first.shape[1] < second.shape[1]:
        first, second = second, first
    larger, smaller = first.shape[1], second.shape[1]
    if smaller == 0:
        return float(larger > 0)
    outside = sum_of_squares(second - first.dot(first.T.dot(second)))
    return min(1.0, math.sqrt((larger - smaller + outside) / larger))
