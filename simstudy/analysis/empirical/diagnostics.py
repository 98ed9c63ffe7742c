"""Are the returns uncorrelated over time, stationary, and heavy-tailed?"""

import warnings

import numpy as np
import pandas as pd
import scipy.stats
from statsmodels.tsa.stattools import acf, adfuller

from simstudy.arrays import Floats

LAGS = 10
LEVEL = 0.05


def diagnose(returns: pd.DataFrame) -> pd.DataFrame:
    """A row per series."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a degenerate series shows as NaN in its row
        rows = [(name, *_diagnose(series.to_numpy())) for name, series in returns.items()]
    columns = ["autocorrelation", "ljung_box_p", "adf_statistic", "adf_p", "excess_kurtosis"]
    return pd.DataFrame(rows, columns=["series", *columns])


def sum_up(diagnostics: pd.DataFrame) -> list[str]:
    of_all = f"of {len(diagnostics)} series"
    kurtosis = diagnostics["excess_kurtosis"]
    return [
        f"Serial correlation (Ljung-Box, up to {LAGS} lags, {LEVEL:.0%}): "
        f"{(diagnostics['ljung_box_p'] < LEVEL).sum()} {of_all}.",
        f"Stationary (augmented Dickey-Fuller, {LEVEL:.0%}): "
        f"{(diagnostics['adf_p'] < LEVEL).sum()} {of_all}.",
        f"Heavier tails than the normal: {(kurtosis > 0).sum()} {of_all}; "
        f"median excess kurtosis {kurtosis.median():.2f}.",
    ]


def _diagnose(series: Floats) -> tuple[float, ...]:
    correlations, _, p_values = acf(series, nlags=min(LAGS, len(series) // 2), qstat=True)
    try:
        statistic, p_value = adfuller(series)[:2]
    except (ValueError, np.linalg.LinAlgError):  # too short or constant
        statistic = p_value = np.nan
    return correlations[1], p_values[-1], statistic, p_value, float(scipy.stats.kurtosis(series))
