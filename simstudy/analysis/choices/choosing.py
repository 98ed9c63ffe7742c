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


def choose_count(
    values: pd.DataFrame,
    settings: Settings,
    counts: FactorCounts,
    hidden: "pd.Series[float] | None",
) -> ChosenCount:
    wanted = settings.n_factors
    if isinstance(wanted, int):
        return ChosenCount(wanted)
    if isinstance(wanted, PluginRule):
        rule = wanted.up_to(counts.limit)
        return ChosenCount(count_with(rule, values, seed=settings.seed), f"as {rule.label} counts")
    if wanted == BY_HIDDEN_ENTRIES:
        assert hidden is not None
        return _best_predicting(hidden, counts.limit)
    count = counts.by_rule[wanted]
    if settings.may_overrule_count and (larger := count_with_what_is_missed(hidden, count)):
        return ChosenCount(larger)
    return ChosenCount(count, f"as {wanted} counts", counts.doubts.get(wanted))


def clearly_better_count(hidden: "pd.Series[float]", count: int) -> int | None:
    """The smallest count that predicts about as well as the best, if it clearly beats `count`."""
    if count not in hidden.dropna().index:
        return None
    best = smallest_good_count(hidden)
    if hidden[best] < (1 - _CLEARLY_BETTER) * hidden[count]:
        return best
    return count_with_what_is_missed(hidden, count)


def count_with_what_is_missed(hidden: "pd.Series[float] | None", count: int) -> int | None:
    """A larger count, if its further factors predict more than the first `count` do.

    Weak structure always predicts a little, so a smaller gain is no reason to doubt a rule.
    """
    if hidden is None or count not in hidden.dropna().index:
        return None
    best = smallest_good_count(hidden)
    gained, missed = hidden[0] - hidden[count], hidden[count] - hidden[best]
    return best if best > count and missed > max(gained, _LEAST_GAIN * hidden[0]) else None


def smallest_good_count(hidden: "pd.Series[float]") -> int:
    """The smallest count that predicts about as well as the best."""
    return int(hidden.index[hidden <= (1 + ABOUT_AS_GOOD) * hidden.min()][0])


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
