"""The distance between two column spaces."""

import math
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from simstudy.arrays import Floats
from simstudy.errors import InputError
from simstudy.estimators.numerics.panels import as_matrix, sum_of_squares
from simstudy.frames import order_if_related, row_labels


def subspace_distance(a: ArrayLike, b: ArrayLike) -> float:
    """The paper's D between two column spaces: 0 if they are the same, 1 if orthogonal.

    `a` is k × q₁ and `b` is k × q₂, or either a vector. The columns need not be orthonormal. Rows
    that have labels on both sides are matched by them.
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
