"""Real panels: the mean absolute error on hidden entries, scattered or before a late start."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import simstudy
from benchmarks.measuring import real_panel
from simstudy.base.arrays import Flags, Floats

_PANELS = (
    ("fred_md_2019_09.csv", "fred", 8),
    ("sp100_weekly_prices.csv", "log-returns", 3),
    ("sp500_daily_prices.csv", "log-returns", 5),
    ("french_size_multitable.CSV", "none", 3),
    ("worldbank_gdp_growth.csv", "none", 2),
    ("frb_h15.csv", "differences", 2),
)
_ESTIMATORS = {
    "rts": simstudy.rts,
    "series scales": partial(simstudy.rts_refined, series_scales=True),
    "robust_factors": simstudy.robust_factors,
}
_LAST_ROWS = 600
_DRAWS = 4
_LEAST_ENTRIES = 20
_KEPT_OF_LATE_SERIES = 15


def run() -> None:
    print(f"  By the median, {', '.join(_ESTIMATORS)}:")
    for name, transform, count in _PANELS:
        if (panel := real_panel(name, transform)) is None:
            continue
        panel = panel.dropna(how="all").iloc[-_LAST_ROWS:]
        panel = panel.loc[:, (panel.count() >= _LEAST_ENTRIES) & (panel.std() > 0)]
        y = (panel / panel.std()).to_numpy()
        for hide in (scattered, late):
            draws = [hide(~np.isnan(y), np.random.default_rng(seed)) for seed in range(_DRAWS)]
            errors = np.mean([_errors(y, is_hidden, count) for is_hidden in draws], axis=0)
            cells = " ".join(f"{error:7.2f}" for error in errors)
            print(f"    {name:<28} m={count} {hide.__name__:<9} {cells}", flush=True)


def scattered(is_seen: Flags, rng: np.random.Generator) -> Flags:
    """A fifth of the entries."""
    return is_seen & (rng.random(is_seen.shape) < 0.2)


def late(is_seen: Flags, rng: np.random.Generator) -> Flags:
    """Of a quarter of the series, all but the last quarter of the entries."""
    is_hidden, p = np.zeros_like(is_seen), is_seen.shape[1]
    for series in rng.permutation(p)[: p // 4]:
        rows = np.flatnonzero(is_seen[:, series])
        is_hidden[rows[: -max(_KEPT_OF_LATE_SERIES, len(rows) // 4)], series] = True
    return is_hidden


def _errors(y: Floats, is_hidden: Flags, count: int) -> list[float]:
    """In each series' mean absolute deviations. The median stands in where a fit says nothing."""
    units = np.nanmean(np.abs(y - np.nanmedian(y, axis=0)), axis=0)
    shown = np.where(is_hidden, np.nan, y)
    medians = np.nanmedian(shown, axis=0)
    guesses = [
        0,
        *(_fitted(estimator, shown - medians, count) for estimator in _ESTIMATORS.values()),
    ]
    return [(np.abs(y - medians - guess) / units)[is_hidden].mean() for guess in guesses]


def _fitted(estimator: Callable[..., simstudy.FactorFit], centred: Floats, count: int) -> Floats:
    with warnings.catch_warnings(action="ignore"):  # a wild fit shows in its error
        return np.nan_to_num(estimator(centred, count).fitted)
