"""The panel model: y = F Lᵀ + √θ · u, with serially and cross-sectionally correlated errors u."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from simstudy.arrays import Floats
from simstudy.generator.damage import add_gaps, add_outliers

Distribution = Callable[[np.random.Generator, int, int, int], tuple[Floats, Floats]]

# The AR recursion runs in until its start has this weight.
_NEGLIGIBLE = 1e-8
_STRIDE = 16
# Up to this width a triangular matrix gives running sums faster than `cumsum` does.
_NARROW_WINDOW = 64


@dataclass(frozen=True)
class Model:
    """The paper's parameters. `snr` is the variance of the last factor; None stands for 1."""

    p: int
    n: int
    n_factors: int = 3
    theta: float = 1.0
    rho: float = 0.0
    beta: float = 0.0
    J: int = 0
    snr: float | None = None
    missing: float = 0.0
    missing_pattern: str = "random"
    outliers: float = 0.0
    outlier_size: float = 10.0

    @property
    def burn_in(self) -> int:
        return math.ceil(math.log(_NEGLIGIBLE) / math.log(abs(self.rho))) if self.rho else 0


@dataclass(frozen=True)
class Sample:
    """A panel (n × p) with the loadings (p × m) and factors (n × m) behind it."""

    panel: Floats
    loadings: Floats
    factors: Floats


def draw_sample(model: Model, distribution: Distribution, rng: np.random.Generator) -> Sample:
    loadings = rng.standard_normal((model.p, model.n_factors))
    factors, innovations = distribution(rng, model.burn_in + model.n, model.p, model.n_factors)
    factors = factors[model.burn_in :]
    if model.snr is not None:
        factors[:, -1:] *= math.sqrt(model.snr)
    errors = idiosyncratic_errors(innovations, model)
    # errors + F Lᵀ, added in place; BLAS sees the transposes.
    panel = blas.dgemm(1.0, loadings.T, factors.T, 1.0, errors.T, trans_a=1, overwrite_c=1).T
    if model.outliers:
        add_outliers(panel, model.outliers, model.outlier_size, rng)
    if model.missing:
        add_gaps(panel, model.missing, model.missing_pattern, rng)
    return Sample(panel, loadings, factors)


def idiosyncratic_errors(innovations: Floats, model: Model) -> Floats:
    """√θ · u, n × p, from burn_in + n rows of innovations, which are overwritten."""
    # The two filters commute; time goes first so that the other skips the burn-in.
    if model.rho:
        _autoregress(innovations, model.rho)
    errors = innovations[model.burn_in :]
    if model.beta and model.J:
        neighbours = _window_sums(errors, min(model.J, model.p - 1))
        neighbours *= model.beta
        errors *= 1 - model.beta
        errors += neighbours
    variance = model.theta * (1 - model.rho**2) / (1 + 2 * model.J * model.beta**2)
    if variance != 1:
        errors *= math.sqrt(variance)
    return errors


def _autoregress(values: Floats, rho: float) -> None:
    """e_t = ρ·e_{t−1} + v_t in place, a few rows at a time: a matrix of powers of ρ unrolls it."""
    lags = np.subtract.outer(np.arange(_STRIDE), np.arange(_STRIDE))
    powers = np.tril(rho ** np.abs(lags))
    # Each stretch starts on the last row of the one before, which carries the past.
    for start in range(0, len(values) - 1, _STRIDE - 1):
        stretch = values[start : start + _STRIDE]
        stretch[:] = powers[: len(stretch), : len(stretch)] @ stretch


def _window_sums(values: Floats, reach: int) -> Floats:
    """Each entry plus those within `reach` columns of it, in O(np).

    A window is the tail of one block of columns plus the head of the next. Differences of one
    running sum would be simpler, but a single huge draw would wipe out the rest of its row.
    """
    n, p = values.shape
    width = 2 * reach + 1
    padded = np.zeros((n, (-(-p // width) + 1) * width))
    padded[:, reach : reach + p] = values
    blocks = padded.reshape(-1, width)
    if width <= _NARROW_WINDOW:
        tails = np.tri(width)
        sums = blocks @ tails
        sums[:-1] += blocks[1:] @ (1 - tails)
    else:
        sums = np.cumsum(blocks[:, ::-1], axis=1)[:, ::-1]
        sums[:-1, 1:] += np.cumsum(blocks[1:, :-1], axis=1)
    return sums.reshape(n, -1)[:, :p]
