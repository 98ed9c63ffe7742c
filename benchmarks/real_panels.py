"""Choices judged on real panels: errors on hidden entries, and the risk of portfolios."""

from functools import partial

import numpy as np
from sklearn.covariance import LedoitWolf

import simstudy
from benchmarks.measuring import real_panel, show
from simstudy.analysis.counting import hidden_errors
from simstudy.analysis.preparing import standardised, without_thin
from simstudy.sklearn import RobustFactorCovariance

_PANELS = (
    ("fred_md_2019_09.csv", "fred", 8),
    ("sp500_daily_prices.csv", "log-returns", 5),
    ("sp100_weekly_prices.csv", "log-returns", 3),
    ("french_size_multitable.CSV", "none", 3),
    ("worldbank_gdp_growth.csv", "none", 2),
    ("frb_h15.csv", "differences", 2),
)
_ESTIMATORS = {
    "pca": simstudy.pca,
    "rts": partial(simstudy.rts, block_size=2000),
    "series scales": partial(simstudy.rts_refined, series_scales=True, block_size=2000),
}
_REBALANCING_DAYS = 42
# Larger log returns in that file are unadjusted splits: they stay in the window, and earn nothing.
_SPLIT = 0.3


def run() -> None:
    print(f"  Error on hidden entries of {', '.join(_ESTIMATORS)}:")
    for name, transform, count in _PANELS:
        if (panel := real_panel(name, transform)) is None:
            continue
        for scale in ("none", "sd", "mad"):
            values = standardised(without_thin(panel, count, []), "median", scale).values
            errors = [
                hidden_errors(values, fit, range(count, count + 1), 1)[count]
                for fit in _ESTIMATORS.values()
            ]
            print(
                f"    {name:<28} m={count} scale={scale:<5}",
                *(f"{e:8.3f}" for e in errors),
                flush=True,
            )
    portfolios()


def portfolios() -> None:
    if (panel := real_panel("sp500_daily_prices.csv", "log-returns")) is not None:
        for window in (125, 250, 500):
            theirs = _risk(panel.to_numpy(), window, LedoitWolf())
            for name in ("rts_refined", "robust_factors"):
                ours = _risk(panel.to_numpy(), window, RobustFactorCovariance(estimator=name))
                show(
                    f"minimum-variance risk, {name} / Ledoit-Wolf, {window} days",
                    ours / theirs,
                    f"{ours:.2%} / {theirs:.2%} a year",
                    at_most=0.97,
                )


def _risk(returns: np.ndarray, window: int, estimator: LedoitWolf) -> float:
    earned = np.where(np.abs(returns) > _SPLIT, 0, np.expm1(returns))
    profits = []
    for day in range(window, len(returns), _REBALANCING_DAYS):
        weights = estimator.fit(returns[day - window : day]).precision_.sum(axis=1)
        profits += list(earned[day : day + _REBALANCING_DAYS] @ weights / weights.sum())
    return float(np.std(profits) * np.sqrt(252))
