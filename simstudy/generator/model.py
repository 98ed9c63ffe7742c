"""The panel model: y = F Lᵀ + √θ · u, with serially and cross-sectionally correlated errors u."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import blas

from simstudy.arrays import Floats
from simstudy.generator.damage import add_gaps, add_outliers

Distribution = Callable[[np.random.Generator, int, int, int], tuple[Floats, Floats]]

# The AR recursion runs in until its start has this weight.
_NEGLIGIBLE = 1e-8
_STRIDE = 16
# Up to this reach, products with a band matrix are faster than running sums.
_NARROW_REACH = 128
_BAND_WIDTH = 32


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
    scale = math.sqrt(model.theta * (1 - model.rho**2) / (1 + 2 * model.J * model.beta**2))
    if model.beta and model.J:
        reach = min(model.J, model.p - 1)
        return _with_neighbours(errors, reach, scale * (1 - model.beta), scale * model.beta)
    if scale != 1:
        errors *= scale
    return errors


def _autoregress(values: Floats, rho: float) -> None:
    """e_t = ρ·e_{t−1} + v_t in place, a few rows at a time: a matrix of powers of ρ unrolls it."""
    powers = _powers(rho)
    # Each stretch starts on the last row of the one before, which carries the past.
    for start in range(0, len(values) - 1, _STRIDE - 1):
        stretch = values[start : start + _STRIDE]
        stretch[:] = powers[: len(stretch), : len(stretch)] @ stretch


@lru_cache(maxsize=4)
def _powers(rho: float) -> Floats:
    lags = np.subtract.outer(np.arange(_STRIDE), np.arange(_STRIDE))
    return np.tril(rho ** np.abs(lags))


def _with_neighbours(values: Floats, reach: int, own: float, each: float) -> Floats:
    """`own` times each entry, plus `each` times those within `reach` columns of it."""
    if reach > _NARROW_REACH:
        return own * values + each * _window_sums(values, reach)
    p, band = values.shape[1], _band(reach, own, each)
    mixed = np.empty_like(values)
    for start in range(0, p, _BAND_WIDTH):
        stop = min(start + _BAND_WIDTH, p)
        low, high = max(start - reach, 0), min(stop + reach, p)
        weights = band[low - start + reach : high - start + reach, : stop - start]
        np.matmul(values[:, low:high], weights, out=mixed[:, start:stop])
    return mixed


@lru_cache(maxsize=4)
def _band(reach: int, own: float, each: float) -> Floats:
    """The weights that make a few columns out of those and their neighbours."""
    offsets = np.subtract.outer(np.arange(-reach, _BAND_WIDTH + reach), np.arange(_BAND_WIDTH))
    return np.asarray(each * (np.abs(offsets) <= reach) + own * (offsets == 0), dtype=float)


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
    sums = np.cumsum(blocks[:, ::-1], axis=1)[:, ::-1]
    sums[:-1, 1:] += np.cumsum(blocks[1:, :-1], axis=1)
    return sums.reshape(n, -1)[:, :p]
