"""Telling from its values whether a panel holds prices, rates, running totals or other levels."""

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
_MATURITY = re.compile(r"\d\s*(m|mo|months?|y|yrs?|years?)\b", re.IGNORECASE)


class Kind(Enum):
    """What the series are. Each value completes the sentence "the series look like …"."""

    PRICES = "prices"
    RATES = "rates or yields"
    WALKS = "random walks that reach zero or go below it"
    TOTALS = "running totals"
    TRENDS = "levels with trends"
    STEADY = "values that vary around a fixed level"


# The transform that a kind clearly calls for.
TRANSFORM_FOR = {
    Kind.PRICES: "log-returns",
    Kind.RATES: "differences",
    Kind.WALKS: "differences",
    Kind.TOTALS: "differences",
}


def kind_of(panel: pd.DataFrame) -> Kind:
    levels = panel.loc[:, (panel.max() > panel.min()) & (panel.count() > 2)]
    changes = levels.ffill().diff().where(levels.notna())
    limits = (_WALK_RATIO_TIMES_ROWS / levels.count()).clip(upper=_HIGHEST_WALK_RATIO)
    wandering_share = (changes.var() < limits * levels.var()).mean()
    if not wandering_share > 0.5:
        return Kind.STEADY
    if wandering_share < _MOST:
        return Kind.TRENDS
    if _are_running_totals(levels, changes):
        return Kind.TOTALS
    if not _are_unpredictable(changes):
        return Kind.TRENDS
    if _are_rates(levels, changes):
        return Kind.RATES
    return Kind.PRICES if levels.min().min() > 0 else Kind.WALKS


def _are_running_totals(levels: pd.DataFrame, changes: pd.DataFrame) -> bool:
    """They start from next to nothing, which an index that only ever rose does not."""
    only_rise = (changes < 0).sum() <= _CORRECTIONS * changes.count()
    start_from_nothing = levels.min().between(0, 0.05 * levels.max())
    return bool((only_rise & start_from_nothing).mean() >= _MOST)


def _are_unpredictable(changes: pd.DataFrame) -> bool:
    """Noise around a trend is undone by the next change, and a smooth cycle goes on."""
    deviations = changes - changes.mean()
    correlations = (deviations * deviations.shift()).sum() / (deviations**2).sum()
    sampling_error = 2 / np.sqrt(changes.count().median())
    typical = correlations.median()
    return bool(_LEAST_CORRELATION - sampling_error < typical < _MOST_CORRELATION + sampling_error)


def _are_rates(levels: pd.DataFrame, changes: pd.DataFrame) -> bool:
    if levels.abs().max().max() > _HIGHEST_RATE:
        return False
    if np.mean([bool(_MATURITY.search(str(name))) for name in levels.columns]) >= _MOST:
        return True
    z = changes / changes.std()
    with_average = (z.mul(z.mean(axis=1), axis=0)).mean()
    return bool(with_average.median() > _CORRELATION_OF_RATES)
