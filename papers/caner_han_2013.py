"""The panels of Caner and Han's draft of 5 November 2013 on group bridge estimators, Section 4."""

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[np.float64]

NEIGHBOURS = 5  # on each side
BURN_IN = 50
HETEROSKEDASTIC_THETA = 5 / 4


def caner_han(
    rng: np.random.Generator,
    n: int,
    p: int,
    n_factors: int,
    errors: str = "E1",
    beta: float = 0.0,
    rho: float = 0.0,
    theta_multiple: float = 1.0,
    standardise: bool = True,
) -> tuple[Matrix, Matrix, Matrix]:
    """F Λᵀ + √θ·e with standard normal F and Λ ~ N(0.5, 1). Errors E1 have serial correlation ρ
    and take in five neighbours on each side with weight β. Errors E2 grow with the factors' norm.
    """
    factors = rng.standard_normal((n, n_factors))
    loadings = 0.5 + rng.standard_normal((p, n_factors))
    if errors == "E1":
        theta = 15 * n_factors * (1 - rho**2) / (13 * (1 + 2 * NEIGHBOURS * beta**2))
        noise = rng.uniform(0.5, 1.5, p) * correlated_errors(rng, n, p, beta, rho)
    elif errors == "E2":
        theta = HETEROSKEDASTIC_THETA
        noise = rng.standard_normal((n, p)) * np.linalg.norm(factors, axis=1, keepdims=True)
    else:
        raise ValueError(f"errors={errors} is not known. Choose from: E1, E2.")
    panel = factors @ loadings.T + np.sqrt(theta_multiple * theta) * noise
    if not standardise:
        return panel, loadings, factors
    panel -= panel.mean(axis=0)
    scales = np.sqrt(np.mean(panel**2, axis=0))
    return panel / scales, loadings / scales[:, None], factors


def correlated_errors(rng: np.random.Generator, n: int, p: int, beta: float, rho: float) -> Matrix:
    """Further series are drawn at each edge, so that every series has all its neighbours."""
    rows = n + BURN_IN if rho else n
    innovations = rng.standard_normal((rows, p + 2 * NEIGHBOURS))
    errors = innovations[:, NEIGHBOURS:-NEIGHBOURS].copy()
    if beta:
        sums = np.pad(innovations, ((0, 0), (1, 0))).cumsum(axis=1)
        windows = sums[:, 2 * NEIGHBOURS + 1 :] - sums[:, :p]
        errors += beta * (windows - errors)
    if rho:
        for t in range(1, rows):
            errors[t] += rho * errors[t - 1]
    return errors[-n:]
