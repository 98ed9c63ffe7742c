"""The rolling minimum-variance portfolio of Figure 2."""

from typing import Any

import numpy as np
import pandas as pd

from simstudy.analysis.fitting import fit_with
from simstudy.arrays import Floats
from simstudy.errors import InputError
from simstudy.estimators.fit import FactorFit
from simstudy.plugins.plugin import Plugin
from simstudy.text import label_text, some_of


def minimum_variance_weights(fit: FactorFit, residual_variances: Floats) -> Floats:
    """Σ⁻¹1 / 1ᵀΣ⁻¹1 for Σ = χᵀχ/n + diag(residual variances), by Woodbury's identity."""
    exposures = fit.loadings @ np.linalg.qr(fit.scores).R.T / np.sqrt(len(fit.scores))
    scaled = exposures / residual_variances[:, None]
    core = np.eye(exposures.shape[1]) + exposures.T @ scaled
    weights: Floats = 1 / residual_variances - scaled @ np.linalg.solve(core, scaled.sum(axis=0))
    weights /= weights.sum()
    return weights


def rolling_weights(
    returns: pd.DataFrame, estimator: Plugin, n_factors: int, window: int, seed: int
) -> pd.DataFrame:
    """The weights held in each period after the first `window`, from the rows before it alone."""
    values = np.ascontiguousarray(returns)
    weights = []
    for period in range(window, len(values)):
        past = values[period - window : period]
        centred = past - past.mean(axis=0)
        fit = fit_with(estimator, centred, n_factors, "portfolio", period, seed=seed)
        variances = ((centred - fit.common_component) ** 2).mean(axis=0)
        if (is_riskless := variances <= 1e-20 * centred.var()).any():
            raise InputError(
                f"in the {window} rows before {label_text(returns.index[period])}, "
                f"{some_of(returns.columns[is_riskless])} has no variance beyond "
                f"n_factors={n_factors}, "
                "so it would take the whole portfolio. Remove it, or set start or fewer n_factors."
            )
        weights.append(minimum_variance_weights(fit, variances))
    return pd.DataFrame(weights, returns.index[window:], returns.columns)


def net_values(weights: pd.DataFrame, simple_returns: pd.DataFrame) -> "pd.Series[float]":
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
