"""Joint laws of the factors and the error innovations.

A distribution is a function `(rng, n, p, n_factors, **params)` that returns the factors
(n × n_factors) and the innovations (n × p).
"""

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.errors import check_number, check_positive


def gaussian(rng: np.random.Generator, n: int, p: int, n_factors: int) -> tuple[Floats, Floats]:
    """Standard normal factors and innovations."""
    return rng.standard_normal((n, n_factors)), rng.standard_normal((n, p))


def student_t(
    rng: np.random.Generator, n: int, p: int, n_factors: int, df: float
) -> tuple[Floats, Floats]:
    """Multivariate t: the factors and innovations of a time point share one chi-square draw."""
    check_positive("df", df)
    factors, innovations = gaussian(rng, n, p, n_factors)
    stretch = _t_stretch(rng, n, df)
    innovations *= stretch
    return factors * stretch, innovations


def skew_t(
    rng: np.random.Generator, n: int, p: int, n_factors: int, df: float, slant: float
) -> tuple[Floats, Floats]:
    """Azzalini's skew-t with location 0, scale I and the same slant in every coordinate."""
    check_positive("df", df)
    check_number("slant", slant)
    factors, innovations = gaussian(rng, n, p, n_factors)
    keeps_sign = rng.standard_normal(n) < slant * (factors.sum(axis=1) + innovations.sum(axis=1))
    stretch = np.where(keeps_sign, 1.0, -1.0)[:, None] * _t_stretch(rng, n, df)
    innovations *= stretch
    return factors * stretch, innovations


def stable(
    rng: np.random.Generator, n: int, p: int, n_factors: int, alpha: float
) -> tuple[Floats, Floats]:
    """Gaussian factors, and independent symmetric α-stable innovations of scale 1."""
    check_number("alpha", alpha, lambda value: 0 < value <= 2, "above 0 and at most 2")
    factors = rng.standard_normal((n, n_factors))
    angle = rng.random((n, p))
    angle -= 0.5
    angle *= np.pi
    return factors, chambers_mallows_stuck(angle, rng.standard_exponential((n, p)), alpha)


def chambers_mallows_stuck(angle: Floats, exponential: Floats, alpha: float) -> Floats:
    """sin(αU) / cos(U)^(1/α) · (cos((1 − α)U) / E)^((1 − α)/α), for U in (−π/2, π/2).

    Written in tangents, which NumPy vectorises where it does not vectorise sines and cosines.
    With t = tan U and r = tan((1 − α)U), the formula is
    (t − r) · ((1 + t²) / ((1 + r²)^(1/(1 − α)) · E²))^((1 − α)/(2α)).
    """
    tangent = np.tan(angle)
    rest = np.tan((1 - alpha) * angle)
    draws: Floats = tangent - rest
    for square in (tangent, rest):
        square *= square
        square += 1
    tangent /= exponential
    tangent /= exponential
    exponent = np.log(tangent, out=tangent)
    exponent *= 1 - alpha
    exponent -= np.log(rest, out=rest)
    exponent *= 0.5 / alpha
    draws *= np.exp(exponent, out=exponent)
    return draws


def _t_stretch(rng: np.random.Generator, n: int, df: float) -> Floats:
    return np.sqrt(df / rng.chisquare(df, (n, 1)))
