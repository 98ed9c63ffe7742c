"""The measures of a rule for the number of factors, whose answer is `fit.value`."""

from typing import Any


def counted(fit: Any, truth: Any) -> Any:
    """The number of factors chosen."""
    return fit.value


def miscount(fit: Any, truth: Any) -> Any:
    """The number chosen less the true number."""
    return fit.value - truth.n_factors


def is_exact(fit: Any, truth: Any) -> Any:
    """Whether the number chosen is the true one."""
    return fit.value == truth.n_factors


def is_under(fit: Any, truth: Any) -> Any:
    """Whether the number chosen is too low."""
    return fit.value < truth.n_factors


def is_over(fit: Any, truth: Any) -> Any:
    """Whether the number chosen is too high."""
    return fit.value > truth.n_factors
