"""The three errors of the paper's Section 4."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from simstudy.arrays import Floats
from simstudy.errors import InputError
from simstudy.estimators.fit import FactorFit
from simstudy.estimators.panels import as_matrix, safely_scaled, sum_of_squares
from simstudy.frames import matching_order, row_labels


class Errors(NamedTuple):
    cc_error: float
    loading_error: float
    score_error: float


def subspace_distance(a: ArrayLike, b: ArrayLike) -> float:
    """The paper's D between two column spaces: 0 if they are the same, 1 if orthogonal.

    `a` is k × q₁ and `b` is k × q₂, or either a vector. The columns need not be orthonormal. Rows
    that have labels on both sides are matched by them.
    """
    first, second = as_matrix(_as_columns(a), "a"), as_matrix(_as_columns(b), "b")
    if len(first) != len(second):
        raise InputError(f"a has {len(first)} rows and b has {len(second)}; they must agree.")
    second = second[matching_order(row_labels(b), row_labels(a), "a", "b")]
    return _distance(_column_basis(first), _column_basis(second))


class Truth:
    """What every estimator's fit of one sample is measured against."""

    def __init__(self, loadings: Floats, factors: Floats) -> None:
        self._loading_basis = _column_basis(loadings)
        self._factor_basis = _column_basis(factors)
        # The common component in the loadings' basis, n × m.
        self._common, self._exponent = safely_scaled(
            factors.dot(loadings.T.dot(self._loading_basis))
        )

    def errors_of(self, fit: FactorFit) -> Errors:
        return Errors(
            self._common_component_error(fit),
            _distance(self._loading_basis, _column_basis(fit.loadings)),
            _distance(self._factor_basis, _column_basis(fit.scores)),
        )

    def _common_component_error(self, fit: FactorFit) -> float:
        """‖F̂L̂ᵀ − FLᵀ‖² / ‖FLᵀ‖², split along and across the true loadings: nothing is n × p."""
        scores = np.ldexp(fit.scores, -self._exponent) if self._exponent else fit.scores
        along = fit.loadings.T.dot(self._loading_basis)
        across = fit.loadings.T - along.dot(self._loading_basis.T)
        missed = sum_of_squares(scores.dot(along) - self._common)
        stray = abs(float(np.vdot(scores.T.dot(scores), across.dot(across.T))))
        return (missed + stray) / sum_of_squares(self._common)


def _as_columns(values: Any) -> Any:
    return np.asanyarray(values)[:, None] if np.ndim(values) == 1 else values


def _column_basis(columns: Floats) -> Floats:
    if columns.shape[1] <= len(columns):
        reflectors, scales, _, _ = lapack.dgeqrf(columns)
        lengths = [abs(length) for length in reflectors.diagonal().tolist()]
        if 1e-290 < 1e-8 * max(lengths) < min(lengths) and math.isfinite(sum(lengths)):
            basis: Floats = lapack.dorgqr(reflectors, scales, overwrite_a=True)[0]
            return basis
    # QR would invent a direction for each dependent column.
    sizes = np.abs(columns).max(axis=0)
    return np.asarray(scipy.linalg.orth(columns / np.where(sizes > 0, sizes, 1)), dtype=float)


def _distance(first: Floats, second: Floats) -> float:
    """From the residual of a projection: 1 − trace/q would round small distances to 1e-8."""
    if first.shape[1] < second.shape[1]:
        first, second = second, first
    larger, smaller = first.shape[1], second.shape[1]
    if smaller == 0:
        return float(larger > 0)
    outside = sum_of_squares(second - first.dot(first.T.dot(second)))
    return min(1.0, math.sqrt((larger - smaller + outside) / larger))
