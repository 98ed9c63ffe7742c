"""The panels of Bai and Ng (2002), Econometrica 70, Section 6. An ordinary plugin."""

import numpy as np
from numpy.typing import NDArray

import simstudy

Matrix = NDArray[np.float64]


def bai_ng(
    rng: np.random.Generator,
    n: int,
    p: int,
    n_factors: int,
    theta: float = 1.0,
    rho: float = 0.0,
    beta: float = 0.0,
    even_variance: float = 1.0,
) -> tuple[Matrix, Matrix, Matrix]:
    """F Lᵀ + √θ·e with standard normal F and L. The errors e have serial correlation ρ, take in
    max(p/20, 10) neighbours on each side with weight β, and have another variance in even periods.
    """

    def law(rng: np.random.Generator, rows: int, p: int, m: int) -> tuple[Matrix, Matrix]:
        factors, innovations = rng.standard_normal((rows, m)), rng.standard_normal((rows, p))
        innovations[rows - n + 1 :: 2] *= np.sqrt(even_variance)
        return factors, innovations

    neighbours = max(p // 20, 10)
    # paper_model scales its errors to variance 1, and Bai and Ng do not.
    unscaled = theta * (1 + 2 * neighbours * beta**2) / (1 - rho**2)
    return simstudy.paper_model(
        rng, n, p, n_factors, law, theta=unscaled, rho=rho, beta=beta, J=neighbours
    )
