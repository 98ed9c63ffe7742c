"""The three errors of the paper's Section 4."""

import numpy as np

from simstudy.errors import InputError
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.numerics.panels import sum_of_squares
from simstudy.metrics.distance import basis_distance, column_basis
from simstudy.metrics.truth import Truth


def cc_error(fit: FactorFit, truth: Truth) -> float:
    """The squared error of the common component, relative to its size.

    ‖F̂L̂ᵀ − FLᵀ‖² / ‖FLᵀ‖², split along and across the true loadings: nothing is n × p.
    """
    basis = truth.loading_basis
    common, exponent = truth.common_in_basis
    scores = np.ldexp(fit.scores, -exponent) if exponent else fit.scores
    along = fit.loadings.T.dot(basis)
    across = fit.loadings.T - along.dot(basis.T)
    missed = sum_of_squares(scores.dot(along) - common)
    stray = abs(float(np.vdot(scores.T.dot(scores), across.dot(across.T))))
    if not (size := sum_of_squares(common)):
        raise InputError("there is no common component to be relative to. Choose other metrics.")
    return (missed + stray) / size


def loading_error(fit: FactorFit, truth: Truth) -> float:
    """The distance, from 0 to 1, between the estimated and the true loading space."""
    return basis_distance(truth.loading_basis, column_basis(fit.loadings))


def score_error(fit: FactorFit, truth: Truth) -> float:
    """The distance, from 0 to 1, between the estimated and the true score space."""
    return basis_distance(truth.factor_basis, column_basis(fit.scores))
