"""Choosing the number of factors: as given, by a rule, or by hidden entries."""

from dataclasses import dataclass

import pandas as pd

from simstudy.analysis.choices.counting import FactorCounts
from simstudy.analysis.plugin_calls import count_with
from simstudy.analysis.settings import BY_HIDDEN_ENTRIES, PluginRule, Settings
from simstudy.base.text import counted
from simstudy.errors import InputError

# One count is clearly better than another if its error on hidden entries is this much smaller,
# and about as good if it is at most this much larger.
_CLEARLY_BETTER = 0.1
ABOUT_AS_GOOD = 0.02
# A gain below this share of the median's error may be chance.
_LEAST_GAIN = 0.05


@dataclass(frozen=True)
class ChosenCount:
    """`chosen_by` is a phrase such as "as mker counts", and None for a number that was given."""

    value: int
    chosen_by: str | None = None
    doubt: str | None = None


def choose_count(values: pd.DataFrame, settings: Settings, counts: FactorCounts) -> ChosenCount:
    wanted = settings.n_factors
    if isinstance(wanted, int):
        return ChosenCount(wanted)
    if isinstance(wanted, PluginRule):
        rule = wanted.up_to(counts.limit)
        return ChosenCount(count_with(rule, values, seed=settings.seed), f"as {rule.label} counts")
    if wanted == BY_HIDDEN_ENTRIES:
        assert counts.hidden_errors is not None
        return _best_predicting(counts.hidden_errors, counts.limit)
    return ChosenCount(counts.by_rule[wanted], f"as {wanted} counts", counts.doubts.get(wanted))


def clearly_better_count(hidden: "pd.Series[float]", count: int) -> int | None:
    """The smallest count that predicts about as well as the best, if it clearly beats `count`.

    It does so too if its further factors predict more than the first `count` do. Weak structure
    always predicts a little, so a smaller gain is no reason to doubt a rule.
    """
    if count not in hidden.dropna().index:
        return None
    best = int(hidden.index[hidden <= (1 + ABOUT_AS_GOOD) * hidden.min()][0])
    gained, missed = hidden[0] - hidden[count], hidden[count] - hidden[best]
    misses_most = best > count and missed > max(gained, _LEAST_GAIN * hidden[0])
    return best if misses_most or missed > _CLEARLY_BETTER * hidden[count] else None


def _best_predicting(hidden: "pd.Series[float]", limit: int) -> ChosenCount:
    with_factors = hidden.drop(0)
    if with_factors.isna().all():
        raise InputError(
            "n_factors=cv finds too few entries to fit once a fifth is hidden. Give a number."
        )
    count = 1 + int(with_factors.argmin())
    doubt = None
    if count == limit:
        doubt = (
            f"hidden entries are predicted best by {counted(count, 'factor')}, which is the cap; "
            "there may be more."
        )
    return ChosenCount(count, "as hidden entries choose", doubt)
