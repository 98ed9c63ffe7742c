"""The rolling minimum-variance portfolio of Figure 2."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from simstudy.analysis.plugin_calls import fit_with
from simstudy.base.arrays import Floats
from simstudy.base.text import label_text, some_of
from simstudy.errors import InputError
from simstudy.estimators.fitting.observed import fittable
from simstudy.estimators.inference.aligned_panel import AlignedPanel
from simstudy.estimators.inference.covariance import covariance_parts
from simstudy.plugins.plugin import Plugin

# A residual variance below this share of the returns' variance is rounding error.
_ROUNDING = 1e-20


def minimum_variance_weights(exposures: Floats, residual_variances: Floats) -> Floats:
    """Σ⁻¹1 / 1ᵀΣ⁻¹1 for Σ = B·Bᵀ + diag(residual variances), by Woodbury's identity."""
    scaled = exposures / residual_variances[:, None]
    core = np.eye(exposures.shape[1]) + exposures.T @ scaled
    weights: Floats = 1 / residual_variances - scaled @ np.linalg.solve(core, scaled.sum(axis=0))
    weights /= weights.sum()
    return weights


def rolling_weights(
    returns: pd.DataFrame,
    estimator: Plugin,
    n_factors: int,
    window: int,
    seed: int,
    step: Callable[[], object] | None = None,
) -> pd.DataFrame:
    """The weights held in each period after the first `window`, from the rows before it alone.

    Only shares with a return in the last of those rows, and in half of them, are held.
    """
    values = np.ascontiguousarray(returns)
    weights = np.zeros((len(values) - window, values.shape[1]))
    for period in range(window, len(values)):
        place = f"in the {window} rows before {label_text(returns.index[period])}"
        is_seen = ~np.isnan(values[period - window : period])
        rows, listed = fittable(
            is_seen & is_seen[-1] & (2 * is_seen.sum(axis=0) >= window), n_factors
        )
        if listed.sum() <= n_factors:
            raise InputError(
                f"{place}, only {listed.sum()} shares are listed long enough, too few for "
                f"n_factors={n_factors}. Set a later start, or ask for fewer factors."
            )
        past = values[period - window : period][rows][:, listed]
        centred = np.ascontiguousarray(past - np.nanmean(past, axis=0))
        fit = fit_with(estimator, centred, n_factors, "portfolio", period, seed=seed)
        fitted = AlignedPanel(centred, fit)
        exposures, variances = covariance_parts(fitted)
        held = np.flatnonzero(listed)[fitted.series]
        is_riskless = variances <= _ROUNDING * np.nanvar(centred)
        if is_riskless.any():
            raise InputError(
                f"{place}, {some_of(returns.columns[held[is_riskless]])} has no variance beyond "
                f"n_factors={n_factors}, so it would take the whole portfolio. Leave it out with "
                "drop, or set start or fewer n_factors."
            )
        weights[period - window, held] = minimum_variance_weights(exposures, variances)
        if step is not None:
            step()
    return pd.DataFrame(weights, returns.index[window:], returns.columns)


def net_values(weights: pd.DataFrame, simple_returns: pd.DataFrame) -> "pd.Series[float]":
    """A share that is held and then has no return, as on its delisting, earns nothing."""
    return (1 + (weights * simple_returns.loc[weights.index]).sum(axis=1)).cumprod()


def performance(values: "pd.Series[float]", periods_per_year: float | None) -> dict[str, float]:
    """Of a net value that started at 1. Volatility is yearly where the rows have dates."""
    path = np.append(1.0, values.to_numpy())
    returns = path[1:] / path[:-1] - 1
    return {
        "net_value": path[-1],
        "return": path[-1] - 1,
        "volatility": pd.Series(returns).std() * np.sqrt(periods_per_year or 1),
        "max_drawdown": (1 - path / np.maximum.accumulate(path)).max(),
    }


def periods_per_year(index: "pd.Index[Any]") -> float | None:
    if not isinstance(index, pd.DatetimeIndex):
        return None
    return float((len(index) - 1) / ((index[-1] - index[0]) / pd.Timedelta(days=365.25)))
