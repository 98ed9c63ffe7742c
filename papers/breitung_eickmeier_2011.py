"""Breitung and Eickmeier (2011), Journal of Econometrics 163: tests for a break in the loadings."""

import math

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

Array = NDArray[np.float64]

BURN_IN = 100
CRITICAL_VALUE = 3.841458820694124  # of χ²(1), at 5%
TESTS = ("LR", "LM", "W", "LMdyn", "HAC4", "HAC12", "HAC0_4", "HAC0_12")


def broken_loadings(
    rng: np.random.Generator, N: int, T: int, b: float = 0.0, rho: float = 0.0, gamma: float = 0.0
) -> dict[str, Array]:
    """One factor, whose N(1, 1) loadings rise by b halfway through. The errors are AR(1) with
    coefficient ρ, and the factor with coefficient γ.
    """
    factor = _autoregression(rng, T, 1, gamma)
    errors = _autoregression(rng, T, N, rho) * rng.uniform(0.5, 1.5, N)
    loadings = 1 + rng.standard_normal(N) + b * _is_late(T)
    return {"panel": factor * loadings + errors}


def chow_tests(panel: Array, rho: float) -> dict[str, float]:
    """For each test, the share of the series in which it finds a break at the 5% level. As in the
    paper, the tests for serially correlated errors take the place of LR and W where ρ is not 0.
    """
    T = len(panel)
    factor = _first_component(panel)
    late = factor * _is_late(T)
    residuals, shift = _less_fit(panel, factor), _less_fit(late, factor)
    residuals_with_break = _less_fit(residuals, shift)
    s0, s1 = _dot(residuals, residuals), _dot(residuals_with_break, residuals_with_break)
    statistics = {"LM": T * (s0 - s1) / s0}
    if rho == 0:
        statistics["LR"] = T * np.log(s0 / s1)
        statistics["W"] = (T - 2) * (s0 - s1) / s1
    else:
        statistics["LMdyn"] = _dynamic_lm(panel, factor, late, residuals)
        squared_score = _dot(shift, residuals) ** 2
        for k in (4, 12):
            lags = int(k * (T / 100) ** 0.4)
            statistics[f"HAC{k}"] = squared_score / _newey_west(shift * residuals_with_break, lags)
            statistics[f"HAC0_{k}"] = squared_score / _newey_west(shift * residuals, lags)
    shares = {name: float(np.mean(own > CRITICAL_VALUE)) for name, own in statistics.items()}
    return dict.fromkeys(TESTS, math.nan) | shares


def _dynamic_lm(panel: Array, factor: Array, late: Array, residuals: Array) -> Array:
    """LM after quasi-differencing each series, and its regressors, by its residuals' AR(1)."""
    coefficients = _dot(residuals[1:], residuals[:-1]) / _dot(residuals[:-1], residuals[:-1])
    panel, factor, late = (own[1:] - coefficients * own[:-1] for own in (panel, factor, late))
    residuals, shift = _less_fit(panel, factor), _less_fit(late, factor)
    explained = _dot(shift, residuals) ** 2 / _dot(shift, shift)
    return np.asarray(len(panel) * explained / _dot(residuals, residuals))


def _newey_west(terms: Array, lags: int) -> Array:
    """The variance of each column's sum. Bartlett's weights are those of squared moving sums."""
    sums = np.pad(terms, ((lags + 1, lags), (0, 0))).cumsum(axis=0)
    moving = sums[lags + 1 :] - sums[: -lags - 1]
    return _dot(moving, moving) / (lags + 1)


def _less_fit(columns: Array, regressor: Array) -> Array:
    """The residuals of each column on one regressor, or on its own column of it."""
    return columns - regressor * (_dot(columns, regressor) / _dot(regressor, regressor))


def _dot(left: Array, right: Array) -> Array:
    return np.asarray(np.einsum("ti,ti->i", left, right))


def _first_component(panel: Array) -> Array:
    """As a column, of any length: no test depends on its scale."""
    is_wide = panel.shape[0] < panel.shape[1]
    gram = panel @ panel.T if is_wide else panel.T @ panel
    vector = scipy.linalg.eigh(gram, subset_by_index=(len(gram) - 1, len(gram) - 1))[1]
    return np.asarray(vector if is_wide else panel @ vector)


def _is_late(T: int) -> Array:
    return (np.arange(1, T + 1) > T / 2).astype(float)[:, None]


def _autoregression(rng: np.random.Generator, T: int, N: int, coefficient: float) -> Array:
    if coefficient == 0:
        return rng.standard_normal((T, N))
    series = rng.standard_normal((BURN_IN + T, N))
    for t in range(1, len(series)):
        series[t] += coefficient * series[t - 1]
    return series[-T:]
