"""Telling from its values whether a panel moves in time, and holds prices, rates or the like."""

import re
from enum import Enum

import numpy as np
import pandas as pd

# Over n steps of a random walk, the variance of the changes is below 40/n of the variance of the
# levels 99 times in 100. For noise it is twice that variance, so few rows need a lower limit.
_WALK_RATIO_TIMES_ROWS = 40
_HIGHEST_WALK_RATIO = 0.8
# A panel is of a kind if at least this share of its series is.
_MOST = 0.75
# A walk's changes are hardly correlated with the ones before. Beyond sampling error, the least
# allows for bid-ask bounce and the most for prices that are averages over each period.
_LEAST_CORRELATION = -0.02
_MOST_CORRELATION = 0.4
# A running total falls in at most this share of its changes, which allows for corrections.
_CORRECTIONS = 0.02
# Rates in percent stay below this, and those of one market move together this closely.
_HIGHEST_RATE = 25
_CORRELATION_OF_RATES = 0.6
# Yields that stay in a range are no random walks, but their changes still vary under this share
# as much as their levels.
_PERSISTENT = 0.4
# Along a curve, neighbours differ by under this share of what any two series do, in mean square.
_SMOOTH = 0.35
_FEWEST_ON_A_CURVE = 5
# Noise gives one change and the next a correlation of -0.5, and a walk none. It takes so many rows
# to tell which is nearer.
_BETWEEN_NOISE_AND_WALK = -0.25
_FEWEST_STEPS = 30
_MATURITY = re.compile(r"\d\s*(m|mo|months?|y|yrs?|years?)\b", re.IGNORECASE)


class SeriesKind(Enum):
    """What the series are. Each value completes the sentence "the series look like …"."""

    PRICES = "prices"
    RATES = "rates or yields"
    WALKS = "random walks that reach zero or go below it"
    TOTALS = "running totals"
    TRENDS = "levels with trends"
    STEADY = "values that vary around a fixed level"


# The transform that a kind clearly calls for.
TRANSFORM_FOR = {
    SeriesKind.PRICES: "log-returns",
    SeriesKind.RATES: "differences",
    SeriesKind.WALKS: "differences",
    SeriesKind.TOTALS: "differences",
}


def kind_of(panel: pd.DataFrame) -> SeriesKind:
    """What the series are, if the rows follow one another in time."""
    levels = panel.loc[:, (panel.max() > panel.min()) & (panel.count() > 2)]
    changes = _changes(levels)
    ratios = changes.var() / levels.var()
    if ratios.median() < _PERSISTENT and _are_yields(levels, changes):
        return SeriesKind.RATES
    limits = (_WALK_RATIO_TIMES_ROWS / levels.count()).clip(upper=_HIGHEST_WALK_RATIO)
    wandering_share = (ratios < limits).mean()
    if not wandering_share > 0.5:
        return SeriesKind.STEADY
    if wandering_share < _MOST:
        return SeriesKind.TRENDS
    if _are_running_totals(levels, changes):
        return SeriesKind.TOTALS
    if not _are_unpredictable(changes):
        return SeriesKind.TRENDS
    if _are_rates(levels, changes):
        return SeriesKind.RATES
    return SeriesKind.PRICES if levels.min().min() > 0 else SeriesKind.WALKS


def move_as_in_time(panel: pd.DataFrame) -> bool:
    """Whether series without dates are random walks, which no order of cases would make them.

    A table that is sorted by size wanders too, and its few largest steps can hide the noise. So
    the steps are judged by ranks.
    """
    are_names = not any(re.search(r"\d", str(label)) for label in panel.index[:_FEWEST_STEPS])
    if len(panel) < _FEWEST_STEPS or are_names:
        return False
    if kind_of(panel) not in (SeriesKind.PRICES, SeriesKind.RATES, SeriesKind.WALKS):
        return False
    with_total = pd.DataFrame(np.column_stack([panel, panel.sum(axis=1)]))
    steps = _changes(with_total.rank())
    is_sorted_by = (steps > 0).any() != (steps < 0).any()
    return not is_sorted_by.any() and _typical_correlation(steps) > _BETWEEN_NOISE_AND_WALK


def lie_on_a_curve(panel: pd.DataFrame) -> bool:
    """Whether each series is far more like its neighbour than like the others, as yields are."""
    if panel.shape[1] < _FEWEST_ON_A_CURVE:
        return False
    z = (panel - panel.mean()) / panel.std()
    between_neighbours = (z.diff(axis=1) ** 2).mean().median()
    return bool(between_neighbours < _SMOOTH * 2 * z.var(axis=1).mean())


def _changes(levels: pd.DataFrame) -> pd.DataFrame:
    return levels.ffill().diff().where(levels.notna())


def _are_running_totals(levels: pd.DataFrame, changes: pd.DataFrame) -> bool:
    """They start from next to nothing, which an index that only ever rose does not."""
    only_rise = (changes < 0).sum() <= _CORRECTIONS * changes.count()
    start_from_nothing = levels.min().between(0, 0.05 * levels.max())
    return bool((only_rise & start_from_nothing).mean() >= _MOST)


def _are_unpredictable(changes: pd.DataFrame) -> bool:
    """Noise around a trend is undone by the next change, and a smooth cycle goes on."""
    sampling_error = 2 / np.sqrt(changes.count().median())
    typical = _typical_correlation(changes)
    return bool(_LEAST_CORRELATION - sampling_error < typical < _MOST_CORRELATION + sampling_error)


def _typical_correlation(changes: pd.DataFrame) -> float:
    """Of one change with the next."""
    deviations = changes - changes.mean()
    return float(((deviations * deviations.shift()).sum() / (deviations**2).sum()).median())


def _are_yields(levels: pd.DataFrame, changes: pd.DataFrame) -> bool:
    """Rates by maturity, as their names or their order show."""
    if levels.abs().max().max() > _HIGHEST_RATE:
        return False
    # A fitted curve has errors of its own, which the next day's change undoes in part.
    are_steps = _BETWEEN_NOISE_AND_WALK < _typical_correlation(changes) < _MOST_CORRELATION
    return bool(are_steps and (_are_named_by_maturity(levels) or lie_on_a_curve(changes)))


def _are_named_by_maturity(levels: pd.DataFrame) -> bool:
    return bool(np.mean([bool(_MATURITY.search(str(name))) for name in levels.columns]) >= _MOST)


def _are_rates(levels: pd.DataFrame, changes: pd.DataFrame) -> bool:
    if levels.abs().max().max() > _HIGHEST_RATE:
        return False
    if _are_named_by_maturity(levels):
        return True
    z = changes / changes.std()
    with_average = (z.mul(z.mean(axis=1), axis=0)).mean()
    return bool(with_average.median() > _CORRELATION_OF_RATES)
