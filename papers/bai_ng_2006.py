"""Bai and Ng (2006), Econometrica 74, Table I: intervals for forecasts from estimated factors."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

Array = NDArray[np.float64]

PERSISTENCE = np.array([0.8, 0.64])
N_FACTORS = len(PERSISTENCE)
HORIZON = 4
BURN_IN = 100
BAND = 10  # errors further apart are uncorrelated
Z = 1.96
# For each design, the correlation of neighbouring errors, and whether their variances differ.
DESIGNS = {1: (0.0, False), 2: (0.0, True), 3: (0.5, False), 4: (0.5, True)}


def diffusion(rng: np.random.Generator, N: int, T: int, dgp: int) -> dict[str, Any]:
    """A panel of N series with two AR(1) factors, and a target that is 1 + F₁ + F₂ + ε four
    periods later. The loadings are drawn anew in each replication.
    """
    factors = rng.standard_normal((BURN_IN + T, N_FACTORS)) * np.sqrt(1 - PERSISTENCE**2)
    for t in range(1, len(factors)):
        factors[t] += PERSISTENCE * factors[t - 1]
    factors = factors[-T:]
    correlation, is_heteroskedastic = DESIGNS[dgp]
    errors = rng.standard_normal((T, N))
    if is_heteroskedastic:
        errors *= np.sqrt(rng.uniform(0.5, 1.5, N))
    if correlation:
        errors = errors @ _upper_root(N, correlation)
    means = 1 + factors.sum(axis=1)
    ahead = means + rng.standard_normal(T)  # entry t is the target at t + HORIZON
    return {
        "panel": factors @ rng.uniform(size=(N, N_FACTORS)).T + errors,
        "factors": factors,
        "y": ahead[:-HORIZON],
        "mean": means[-1],
        "target": ahead[-1],
    }


def estimated(panel: Array, y: Array, errors: str) -> dict[str, float]:
    """The forecast from principal components. `errors` says what its variance allows for: errors
    that are homoskedastic, heteroskedastic or correlated between series.
    """
    T, N = panel.shape
    eigenvalues, factors = _components(panel)
    loadings = panel.T @ factors / T
    residuals = panel - factors @ loadings.T
    if errors == "homoskedastic":
        gamma = np.mean(residuals**2) * loadings.T @ loadings / N
    elif errors == "heteroskedastic":
        gamma = (loadings.T * residuals[-1] ** 2) @ loadings / N
    elif errors == "correlated":
        k = int(np.sqrt(min(N, T)))
        projected = residuals[:, :k] @ loadings[:k]
        gamma = projected.T @ projected / (T * k)
    else:
        raise ValueError(f"errors={errors} is not homoskedastic, heteroskedastic or correlated.")
    fit = _regression(factors, y, is_robust=errors != "homoskedastic")
    weights = fit.slopes / eigenvalues
    return _forecast(fit, fit.variance + weights @ gamma @ weights / N)


def infeasible(factors: Array, y: Array) -> dict[str, float]:
    """The forecast from the true factors."""
    fit = _regression(factors, y, is_robust=True)
    return _forecast(fit, fit.variance)


def cover_mean(fit: Any, truth: Any) -> bool:
    """Whether the 95% interval holds the conditional mean."""
    return bool(abs(fit.forecast - truth.mean) <= Z * fit.se_of_mean)


def cover_forecast(fit: Any, truth: Any) -> bool:
    """Whether the 95% interval holds the value four periods ahead."""
    return bool(abs(fit.forecast - truth.target) <= Z * fit.se_of_forecast)


class _Regression(NamedTuple):
    """`variance` is that of the fitted value at the last period, and `noise` that of ε."""

    fitted: float
    slopes: Array
    variance: float
    noise: float


def _regression(factors: Array, y: Array, is_robust: bool) -> _Regression:
    regressors = np.column_stack([factors, np.ones(len(factors))])
    past, last = regressors[: len(y)], regressors[-1]
    to_coefficients = np.linalg.solve(past.T @ past, past.T)
    coefficients = to_coefficients @ y
    residuals = y - past @ coefficients
    noise = residuals @ residuals / len(factors)
    influence = last @ to_coefficients
    variance = np.sum(influence**2 * (residuals**2 if is_robust else noise))
    return _Regression(last @ coefficients, coefficients[:-1], variance, noise)


def _forecast(fit: _Regression, variance: float) -> dict[str, float]:
    return {
        "forecast": fit.fitted,
        "se_of_mean": np.sqrt(variance),
        "se_of_forecast": np.sqrt(variance + fit.noise),
    }


def _components(panel: Array) -> tuple[Array, Array]:
    """The leading eigenvalues of XXᵀ/(NT), and √T times their eigenvectors."""
    T, N = panel.shape
    gram = panel @ panel.T if T <= N else panel.T @ panel
    values, vectors = scipy.linalg.eigh(
        gram, subset_by_index=(len(gram) - N_FACTORS, len(gram) - 1)
    )
    if T > N:
        vectors = panel @ vectors / np.sqrt(values)
    return values / (N * T), np.sqrt(T) * vectors


@cache
def _upper_root(N: int, correlation: float) -> Array:
    distances = np.arange(N)
    first_row = np.where(distances <= BAND, correlation**distances, 0.0)
    return np.asarray(np.linalg.cholesky(scipy.linalg.toeplitz(first_row)).T)
