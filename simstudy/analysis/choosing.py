"""Choosing the number of factors: as given, by a rule, or by hidden entries."""

from dataclasses import dataclass

import pandas as pd

from simstudy.analysis.counting import FactorCounts
from simstudy.analysis.plugin_calls import count_with
from simstudy.analysis.settings import BY_HIDDEN_ENTRIES, PluginRule, Settings
from simstudy.errors import InputError
from simstudy.text import counted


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
    return ChosenCount(counts.by_rule[wanted], f"as {wanted} counts", counts.doubts.get(wanted))


def _best_predicting(hidden: "pd.Series[float]", limit: int) -> ChosenCount:
    with_factors = hidden.drop(0)
    if with_factors.isna().all():
        raise InputError(
            "n_factors=cv finds too few entries to fit once a fifth is hidden. Give a number."
        )
    count = int(with_factors.idxmin())
    doubt = None
    if count == limit:
        doubt = (
            f"hidden entries are predicted best by {counted(count, 'factor')}, which is the cap; "
            "there may be more."
        )
    return ChosenCount(count, "as hidden entries choose", doubt)
