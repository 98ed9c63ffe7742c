"""Section 5 from a panel of returns to its tables."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
import pandas as pd

from simstudy.analysis.plugin_calls import fit_with
from simstudy.analysis.preparing import check_size
from simstudy.base.arrays import Floats
from simstudy.base.streams import stream
from simstudy.base.text import label_text, some_of, with_setting
from simstudy.config.schema import EmpiricalConfig, as_list
from simstudy.errors import InputError, check_integer, check_number
from simstudy.estimators.fitting.observed import fittable
from simstudy.estimators.inference.aligned_panel import AlignedPanel
from simstudy.estimators.inference.covariance import covariance_parts
from simstudy.estimators.numerics.eigen import leading_eigenvectors
from simstudy.estimators.numerics.kendall import laplacian_terms
from simstudy.estimators.pca import pca
from simstudy.estimators.rts import rts
from simstudy.metrics.distance import subspace_distance
from simstudy.plugins.plugin import Plugin

# The rolling minimum-variance portfolio of Figure 2.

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


# How far the loading space moves when some entries are doubled, as in Figure 3.

# The leading directions of a panel, in order: those for fewer factors are the first columns.
Directions = Callable[[Floats, int], Floats]

# Two loading spaces are the same if they are no farther apart than the eigensolver's error.
_SAME_SPACE = 1e-8
# In a smaller panel the time goes to Python itself, and threads only wait for each other.
_THREADS_FROM_ENTRIES = 50_000
_MOST_THREADS = 8
# Up to so many rows, the weights of all pairs of rows fit in a thread's share of the memory.
_MOST_ROWS_PAIRED = 2048


class Sensitivity:
    """Every estimator and number of factors gets the same doubled entries."""

    def __init__(
        self, returns: pd.DataFrame, estimators: Sequence[Plugin], counts: Sequence[int], seed: int
    ) -> None:
        self._centred, self._seed = np.ascontiguousarray(returns - returns.mean()), seed
        self._estimators = [_Refitted(each, self._centred, counts, seed) for each in estimators]

    def at(self, share: float, replications: int, step: Callable[[], object]) -> Floats:
        """The distances, replications × estimators × counts. `step` is called for each."""
        found = []
        for distances in self._replicated(share, replications):
            found.append(distances)
            for _ in range(distances.size):
                step()
        return np.array(found)

    def _replicated(self, share: float, replications: int) -> Iterator[Floats]:
        def distances(replication: int) -> Floats:
            doubled = self._doubled(share, replication)
            return np.array([e.distances(doubled, share, replication) for e in self._estimators])

        # Any other estimator may use global state, such as NumPy's generator.
        are_safe = all(estimator.shortcut for estimator in self._estimators)
        if not are_safe or self._centred.size < _THREADS_FROM_ENTRIES:
            yield from map(distances, range(replications))
            return
        threads = ThreadPoolExecutor(min(joblib.cpu_count(), _MOST_THREADS))
        try:
            yield from threads.map(distances, range(replications))
        finally:
            threads.shutdown(cancel_futures=True)

    def _doubled(self, share: float, replication: int) -> Floats:
        """The panel with the entries doubled that draw the lowest lots."""
        count = round(share * self._centred.size)
        if count == 0:
            return self._centred
        lots = stream(self._seed, "contamination", share, replication).random(self._centred.shape)
        highest_lot = np.partition(lots, count - 1, axis=None)[count - 1]
        return np.asarray(self._centred * (1.0 + (lots <= highest_lot)))


class _Refitted:
    """One estimator's loadings for each count, and how far those of another panel lie from them."""

    def __init__(
        self, estimator: Plugin, centred: Floats, counts: Sequence[int], seed: int
    ) -> None:
        self._estimator, self._counts, self._seed = estimator, counts, seed
        self._originals = [self._loadings(centred, count, "original") for count in counts]
        self.shortcut = self._find_shortcut(centred)

    def distances(self, panel: Floats, *stream_path: object) -> list[float]:
        if self.shortcut:
            return self._nested_distances(self.shortcut, panel)
        return [
            _distance(self._loadings(panel, count, *stream_path), original)
            for count, original in zip(self._counts, self._originals, strict=True)
        ]

    def _loadings(self, panel: Floats, count: int, *stream_path: object) -> Floats:
        fit = fit_with(self._estimator, panel, count, *stream_path, seed=self._seed)
        return np.asarray(fit.loadings)

    def _find_shortcut(self, centred: Floats) -> Directions | None:
        """Of a complete panel, RTS and PCA are eigenvectors, so one fit serves every count."""
        if self._estimator.runs_users_code or np.isnan(centred).any():
            return None
        shortcut = {"rts": _rts_directions, "pca": _pca_directions}.get(self._estimator.name)
        # A parameter such as block_size makes another estimator of it, which shows here.
        if shortcut and max(self._nested_distances(shortcut, centred)) < _SAME_SPACE:
            return shortcut
        return None

    def _nested_distances(self, shortcut: Directions, panel: Floats) -> list[float]:
        directions = shortcut(panel, max(self._counts))
        return [
            _distance(directions[:, :count], original)
            for count, original in zip(self._counts, self._originals, strict=True)
        ]


def _distance(loadings: Floats, original: Floats) -> float:
    is_fitted = ~np.isnan(loadings.sum(axis=1) + original.sum(axis=1))
    return subspace_distance(loadings[is_fitted], original[is_fitted])


def _pca_directions(panel: Floats, count: int) -> Floats:
    return np.asarray(pca(panel, count).loadings)


def _rts_directions(panel: Floats, count: int) -> Floats:
    """To save memory, `rts` forms Kendall's matrix of a long panel. That takes twice as long."""
    if len(panel) <= _MOST_ROWS_PAIRED:
        terms = laplacian_terms(panel)

        def multiply(block: Floats) -> Floats:
            return np.asarray(sum(term.multiply(block) for term in terms))

        if (vectors := leading_eigenvectors(multiply, panel.shape[1], count)) is not None:
            return vectors
    return np.asarray(rts(panel, count).loadings)


# Section 5 from a panel of returns to its tables.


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
    """The tables of the paper's Section 5. `opening` is the date on which every net value is 1."""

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
                replications = pd.Series(distances[:, estimator_at, count_at])
                found = {
                    "contamination": share,
                    "distance": replications.mean(),
                    "mcse": replications.sem(),
                }
                rows.append(_keys(estimator, n_factors) | found)
    return pd.DataFrame(rows)


def _keys(estimator: Plugin, n_factors: int) -> dict[str, object]:
    return {"estimator": with_setting(estimator.label, estimator.setting), "n_factors": n_factors}
