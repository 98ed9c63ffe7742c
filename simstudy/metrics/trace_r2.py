"""Stock and Watson's trace R²."""

from simstudy.errors import check_choice
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.numerics.panels import safely_scaled, sum_of_squares
from simstudy.metrics.distance import column_basis
from simstudy.metrics.truth import Truth


def trace_r2(fit: FactorFit, truth: Truth, of: str = "scores") -> float:
    """The share of the true factors, or loadings, that the estimated ones explain.

    tr(FᵀPF) / tr(FᵀF), where P projects on the estimate's columns.
    """
    pairs = {"scores": (fit.scores, truth.factors), "loadings": (fit.loadings, truth.loadings)}
    estimate, true = pairs[check_choice("of", of, pairs)]
    true = safely_scaled(true)[0]
    return sum_of_squares(column_basis(estimate).T @ true) / sum_of_squares(true)
