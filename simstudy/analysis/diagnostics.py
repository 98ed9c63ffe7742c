"""Are the returns uncorrelated over time, stationary, and heavy-tailed?

The tests are written out here for many series at once. statsmodels takes one series at a time and
refits it for each number of lags, which is 40 times slower on a panel of daily returns. Its results
are the reference in this project's tests.
"""

import math

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from simstudy.base.arrays import Floats, Indices

LAGS = 10
LEVEL = 0.05
_COLUMNS = ["autocorrelation", "ljung_box_p", "adf_statistic", "adf_p", "excess_kurtosis"]
_ENTRIES_AT_ONCE = 200_000
# MacKinnon's (1994) approximation to the law of the Dickey-Fuller statistic with a constant: a
# polynomial for each side of a point, lowest power first, and the range in which they hold.
_LOWER_TAIL = (2.1659, 1.4412, 0.038269)
_UPPER_TAIL = (1.7339, 0.93202, -0.12745, -0.010368)
_TAILS_MEET = -1.61
_LOWEST_STATISTIC, _HIGHEST_STATISTIC = -18.83, 2.74


def diagnose(returns: pd.DataFrame) -> pd.DataFrame:
    """A row per series, from its observed entries; NaN for one that is constant or too short."""
    values = returns.to_numpy().T
    lengths = np.where(returns.max() > returns.min(), returns.count(), 0)
    table = np.full((len(values), len(_COLUMNS)), np.nan)
    for length in np.unique(lengths[lengths > 1]):
        alike = np.flatnonzero(lengths == length)
        n_batches = math.ceil(len(alike) * length / _ENTRIES_AT_ONCE)
        for batch in np.array_split(alike, min(n_batches, len(alike))):
            series = values[batch]
            table[batch] = _diagnose(series[~np.isnan(series)].reshape(len(batch), length))
    return pd.DataFrame(table, returns.columns, _COLUMNS).reset_index(names="series")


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


def _diagnose(series: Floats) -> Floats:
    """For k × n series at once."""
    n = series.shape[1]
    z = (series - series.mean(axis=1, keepdims=True)) / series.std(axis=1, keepdims=True)
    lags = np.arange(1, min(LAGS, n // 2) + 1)
    correlations = np.array([np.einsum("ij,ij->i", z[:, lag:], z[:, :-lag]) / n for lag in lags])
    ljung_box = n * (n + 2) * (correlations.T**2 / (n - lags)).sum(axis=1)
    statistics = _dickey_fuller(z)
    p_values = dickey_fuller_p_values(statistics)
    kurtosis = ((z**2) ** 2).mean(axis=1) - 3
    return np.column_stack(
        [correlations[0], chdtrc(len(lags), ljung_box), statistics, p_values, kurtosis]
    )


def dickey_fuller_p_values(statistics: Floats) -> Floats:
    lower = np.polynomial.polynomial.polyval(statistics, _LOWER_TAIL)
    upper = np.polynomial.polynomial.polyval(statistics, _UPPER_TAIL)
    p_values = np.asarray(ndtr(np.where(statistics <= _TAILS_MEET, lower, upper)), dtype=float)
    p_values[statistics < _LOWEST_STATISTIC] = 0.0
    p_values[statistics > _HIGHEST_STATISTIC] = 1.0
    return p_values


def _dickey_fuller(z: Floats) -> Floats:
    """With a constant, and as many lags, up to Schwert's 12·(n/100)^¼, as AIC prefers."""
    n = z.shape[1]
    most = min(math.ceil(12 * (n / 100) ** 0.25), n // 2 - 2)
    statistics = np.full(len(z), np.nan)
    if most < 0:
        return statistics
    # One triangular factor holds the residual sums of all the nested regressions.
    last = _triangles(z, most, np.arange(most + 3))[:, :, -1]
    sums = np.cumsum(last[:, ::-1] ** 2, axis=1)[:, ::-1][:, 2:]
    chosen = np.argmin(
        (n - 1 - most) * np.log(np.maximum(sums, 1e-300)) + 2 * np.arange(most + 1), axis=1
    )
    for lags in np.unique(chosen):
        # With the level as the last regressor, its t-statistic stands in the last column.
        triangles = _triangles(z[chosen == lags], lags, np.r_[0, 2 : lags + 2, 1, lags + 2])
        scales = np.abs(triangles[:, -1, -1]) / math.sqrt(n - 3 - 2 * lags)
        signed = triangles[:, -2, -1] * np.sign(triangles[:, -2, -2])
        statistics[chosen == lags] = signed / np.where(scales > 1e-12, scales, np.nan)
    return statistics


def _triangles(z: Floats, lags: int, order: Indices) -> Floats:
    """R of the QR of [1, level, lagged changes, change], with the columns in this order."""
    changes = np.diff(z)
    lagged = [changes[:, lags - lag : changes.shape[1] - lag] for lag in (*range(1, lags + 1), 0)]
    columns = [np.ones_like(lagged[0]), z[:, lags:-1], *lagged]
    return np.asarray(np.linalg.qr(np.stack([columns[at] for at in order], axis=2), mode="r"))
