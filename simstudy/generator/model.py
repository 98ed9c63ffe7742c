"""The panel model: y = F Lᵀ + √θ · u, with serially and cross-sectionally correlated errors u."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.linalg import blas

from simstudy.base.arrays import Floats
from simstudy.errors import (
    InputError,
    check_choice,
    check_integer,
    check_non_negative,
    check_number,
    check_positive,
    suggestion,
)

Distribution = Callable[[np.random.Generator, int, int, int], tuple[Floats, Floats]]

# The AR recursion runs in until its start has this weight.
_NEGLIGIBLE = 1e-8
_STRIDE = 16
# Up to this reach, products with a band matrix are faster than running sums.
_NARROW_REACH = 128
_BAND_WIDTH = 32

PATTERNS = ("random", "late")
MOST_LATE = 0.4
_MAD_OF_NORMAL = 0.6745


def _parameter(default: Any, check: Callable[[str, Any], Any], acts_with: str | None = None) -> Any:
    """A key of `model`. It has no effect where the parameter `acts_with` is 0."""
    return field(default=default, metadata={"check": check, "acts_with": acts_with})


def _check_correlation(key: str, value: Any) -> float:
    return check_number(key, value, lambda x: abs(x) < 1, "with |rho| < 1")


def _check_weight(key: str, value: Any) -> float:
    return check_number(key, value, lambda x: abs(x) <= 1e6, "up to 1e6 in size")


def _check_neighbours(key: str, value: Any) -> Any:
    return value if value == "auto" else check_integer(key, value, 0, 10**9)


def _check_variance(key: str, value: Any) -> float | None:
    return None if value is None else check_positive(key, value)


def _check_share(key: str, value: Any) -> float:
    return check_number(key, value, lambda x: 0 <= x < 1, "from 0 to below 1, as 0.05 for 5%")


@dataclass(frozen=True)
class Model:
    """The paper's parameters. `snr` is the variance of the last factor; None stands for 1.

    A new one needs a default that changes no draw.
    """

    p: int
    n: int
    n_factors: int = _parameter(3, partial(check_integer, minimum=0))
    theta: float = _parameter(1.0, check_non_negative)
    rho: float = _parameter(0.0, _check_correlation)
    beta: float = _parameter(0.0, _check_weight, acts_with="J")
    J: int = _parameter(0, _check_neighbours, acts_with="beta")
    snr: float | None = _parameter(None, _check_variance)
    missing: float = _parameter(0.0, _check_share)
    missing_pattern: str = _parameter("random", partial(check_choice, options=PATTERNS), "missing")
    outliers: float = _parameter(0.0, _check_share)
    outlier_size: float = _parameter(10.0, check_positive, acts_with="outliers")

    @property
    def burn_in(self) -> int:
        return math.ceil(math.log(_NEGLIGIBLE) / math.log(abs(self.rho))) if self.rho else 0


@dataclass(frozen=True)
class PanelSample:
    """A panel (n × p) with the loadings (p × m) and factors (n × m) behind it."""

    panel: Floats
    loadings: Floats
    factors: Floats


def draw_sample(model: Model, distribution: Distribution, rng: np.random.Generator) -> PanelSample:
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
    return PanelSample(panel, loadings, factors)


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


def _with_neighbours(
    values: Floats, reach: int, centre_weight: float, window_weight: float
) -> Floats:
    """`centre_weight` times each entry, plus `window_weight` times those within `reach` columns."""
    if reach > _NARROW_REACH:
        return centre_weight * values + window_weight * _window_sums(values, reach)
    p, band = values.shape[1], _band(reach, centre_weight, window_weight)
    mixed = np.empty_like(values)
    for start in range(0, p, _BAND_WIDTH):
        stop = min(start + _BAND_WIDTH, p)
        low, high = max(start - reach, 0), min(stop + reach, p)
        weights = band[low - start + reach : high - start + reach, : stop - start]
        np.matmul(values[:, low:high], weights, out=mixed[:, start:stop])
    return mixed


@lru_cache(maxsize=4)
def _band(reach: int, centre_weight: float, window_weight: float) -> Floats:
    """The weights that make a few columns out of those and their neighbours."""
    offsets = np.subtract.outer(np.arange(-reach, _BAND_WIDTH + reach), np.arange(_BAND_WIDTH))
    return np.asarray(
        window_weight * (np.abs(offsets) <= reach) + centre_weight * (offsets == 0), dtype=float
    )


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


# Gross entries and gaps in a finished panel, in place.


def add_outliers(panel: Floats, share: float, size: float, rng: np.random.Generator) -> None:
    """Each entry, with this probability, becomes ±size times the panel's robust scale."""
    gross = size * np.median(np.abs(panel)) / _MAD_OF_NORMAL
    is_hit = rng.random(panel.shape) < share
    panel[is_hit] = gross * rng.choice([-1.0, 1.0], is_hit.sum())


def add_gaps(panel: Floats, share: float, pattern: str, rng: np.random.Generator) -> None:
    """So large a share of the entries, on average, becomes NaN.

    Late series start at a uniform time in the first 70% of the rows. Past a share of 0.315,
    where nine series in ten are late, that span grows instead.
    """
    n, p = panel.shape
    if pattern == "random":
        panel[rng.random((n, p)) < share] = np.nan
        return
    late_share = min(share / 0.35, 0.9)
    late = rng.permutation(p)[: round(late_share * p)]
    starts = np.zeros(p)
    starts[late] = np.round(rng.uniform(0, 2 * n * share / late_share, len(late)))
    panel[np.arange(n)[:, None] < starts] = np.nan


# Checking the parameters of the paper's model, which `Model` lists.

_FIELDS = {field.name: field for field in fields(Model) if "check" in field.metadata}
DEFAULTS: dict[str, Any] = {name: field.default for name, field in _FIELDS.items()}
# These are in every key and stream. Any other is there only away from its default.
FIRST_PARAMETERS = ("p", "n", "n_factors", "theta", "rho", "beta", "J", "snr")


def checked(name: str, value: Any) -> Any:
    if name not in _FIELDS:
        hint = suggestion(f"model.{name}", [f"model.{key}" for key in (*_FIELDS, "function")])
        raise InputError(f"unknown key 'model.{name}'. {hint}")
    return _FIELDS[name].metadata["check"](f"model.{name}", value)


def paper_parameters(p: int, n: int, values: dict[str, Any]) -> Model:
    """The model with these checked values. J is max(10, ⌊p/20⌋) unless it is given."""
    if values.get("missing_pattern") == "late" and values.get("missing", 0) > MOST_LATE:
        raise InputError(
            f"model.missing={values['missing']} is more than late starts can leave out: give at "
            f"most {MOST_LATE}, or model.missing_pattern=random."
        )
    neighbours = values.get("J", "auto")
    values = values | {"J": max(10, p // 20) if neighbours == "auto" else neighbours}
    return Model(p, n, **values)


def idle_parameters(model: Model) -> dict[str, str]:
    """The parameters that have no effect, each with the one whose value of 0 is the reason."""
    partners = {name: field.metadata["acts_with"] for name, field in _FIELDS.items()}
    return {
        name: partner
        for name, partner in partners.items()
        if partner is not None and not getattr(model, partner)
    }


def later_parameters(model: Model) -> dict[str, Any]:
    """The parameters beyond the paper's own that have an effect."""
    idle = idle_parameters(model)
    return {
        name: getattr(model, name)
        for name, default in DEFAULTS.items()
        if name not in FIRST_PARAMETERS and name not in idle and getattr(model, name) != default
    }
