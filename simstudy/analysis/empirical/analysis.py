"""Section 5 from a panel of returns to its tables."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from simstudy.analysis.empirical.portfolio import (
    net_values,
    performance,
    periods_per_year,
    rolling_weights,
)
from simstudy.analysis.empirical.sensitivity import Sensitivity
from simstudy.analysis.preparing import check_size
from simstudy.base.text import with_setting
from simstudy.config.schema import EmpiricalConfig, as_list
from simstudy.errors import InputError, check_integer, check_number
from simstudy.plugins.plugin import Plugin


@dataclass(frozen=True)
class Plan:
    """The checked keys."""

    estimators: list[Plugin]
    n_factors: list[int]
    shares: list[float]
    window: int
    replications: int
    seed: int

    def n_fits(self, n_rows: int) -> int:
        each = n_rows - self.window + len(self.shares) * self.replications
        return each * len(self.estimators) * len(self.n_factors)


@dataclass(frozen=True)
class Section5:
    """`opening` is the date on which every net value is 1."""

    portfolio: pd.DataFrame
    performance: pd.DataFrame
    sensitivity: pd.DataFrame
    opening: object


def make_plan(config: EmpiricalConfig, estimators: list[Plugin]) -> Plan:
    if config.transform in ("fred", "differences", "log", "log1p"):
        raise InputError(
            f"transform={config.transform} gives no returns to invest. Use `simstudy fit` "
            "for such data."
        )
    counts = [check_integer("n_factors", m, 1) for m in as_list("n_factors", config.n_factors)]
    shares = [
        check_number("contamination", share, lambda x: 0 <= x <= 1, "from 0 to 1, as 0.05 for 5%")
        for share in as_list("contamination", config.contamination)
    ]
    return Plan(
        estimators=estimators,
        n_factors=list(dict.fromkeys(counts)),
        shares=sorted(set(shares)),
        window=check_integer("window", config.window, max(counts) + 2),
        replications=check_integer("replications", config.replications, 1, 10**6),
        seed=check_integer("seed", config.seed, 0),
    )


def simple_returns(returns: pd.DataFrame, transform: str, plan: Plan) -> pd.DataFrame:
    """What a holder earns in each period; also refuses a panel that cannot be invested in."""
    check_size(returns)
    if len(returns) <= plan.window:
        raise InputError(
            f"window={plan.window} leaves none of the panel's {len(returns)} rows to invest in. "
            "Set a shorter window, or give a longer panel."
        )
    if max(plan.n_factors) >= returns.shape[1]:
        raise InputError(
            f"n_factors={max(plan.n_factors)} needs more than the panel's "
            f"{returns.shape[1]} series."
        )
    if transform == "none" and _look_like_prices(returns):
        raise InputError(
            "with transform=none the file must hold returns, but these look like prices."
        )
    if transform == "none" and (lowest := returns.min().min()) < -1:
        raise InputError(
            f"with transform=none the file must hold simple returns as fractions, but "
            f"'{returns.min().idxmin()}' has {lowest:g}. If they are percentages, "
            "set percent=true."
        )
    return returns.transform(np.expm1) if transform == "log-returns" else returns


def _look_like_prices(panel: pd.DataFrame) -> bool:
    """Most series are positive throughout, and stay nearer their last value than returns do."""
    is_positive = ~(panel <= 0).any()
    return bool((is_positive & (panel.diff().var() < panel.var())).mean() > 0.5)


def section_5(
    returns: pd.DataFrame, earned: pd.DataFrame, plan: Plan, step: Callable[[], object]
) -> Section5:
    """`step` is called after each fit."""
    curves, results = [], []
    for n_factors, estimator in itertools.product(plan.n_factors, plan.estimators):
        keys = _keys(estimator, n_factors)
        weights = rolling_weights(returns, estimator, n_factors, plan.window, plan.seed, step)
        values = net_values(weights, earned)
        curves.append(pd.DataFrame({"date": values.index, **keys, "net_value": values.to_numpy()}))
        results.append(keys | performance(values, periods_per_year(returns.index)))
    return Section5(
        pd.concat(curves, ignore_index=True),
        pd.DataFrame(results),
        _sensitivity_table(returns, plan, step),
        returns.index[plan.window - 1],
    )


def _sensitivity_table(
    returns: pd.DataFrame, plan: Plan, step: Callable[[], object]
) -> pd.DataFrame:
    sensitivity = Sensitivity(returns, plan.estimators, plan.n_factors, plan.seed)
    by_share = {share: sensitivity.at(share, plan.replications, step) for share in plan.shares}
    rows = []
    for count_at, n_factors in enumerate(plan.n_factors):
        for estimator_at, estimator in enumerate(plan.estimators):
            for share, distances in by_share.items():
                own = pd.Series(distances[:, estimator_at, count_at])
                found = {"contamination": share, "distance": own.mean(), "mcse": own.sem()}
                rows.append(_keys(estimator, n_factors) | found)
    return pd.DataFrame(rows)


def _keys(estimator: Plugin, n_factors: int) -> dict[str, object]:
    return {"estimator": with_setting(estimator.label, estimator.setting), "n_factors": n_factors}
