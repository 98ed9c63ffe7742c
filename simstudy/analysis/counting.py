"""Counting a panel's factors by every rule, and choosing one number."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from simstudy.analysis.fitting import LONG_PANEL, QUICK_BLOCK_SIZE, fit_around_gaps, fit_factors
from simstudy.analysis.plugin_calls import count_with, fit_with
from simstudy.analysis.settings import (
    AUTOMATIC_RULE,
    BY_HIDDEN_ENTRIES,
    AnalysisSettings,
    PluginRule,
)
from simstudy.base.arrays import Floats
from simstudy.base.streams import stream
from simstudy.base.text import counted
from simstudy.errors import InputError
from simstudy.estimators.counts.rules import RULES, Rule
from simstudy.estimators.counts.selecting import count_factors
from simstudy.estimators.counts.spectra import Matrix, Spectra
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.fitting.filling import with_gaps
from simstudy.estimators.robust_factors import robust_factors
from simstudy.estimators.rts import rts

# Counting a panel's factors by every rule.

FOR_NARROW_PANELS = "bic"
FOR_CASES = "horn"
# A panel is narrow below so many series, if it has so many rows for each.
_NARROW_BELOW = 10
_ROWS_PER_SERIES = 2
_ROWS_FOR_LISTING = 2000
# Horn's rule takes the correlations of many panels, each for up to so many multiplications.
_HORN_MULTIPLICATIONS = 10**9
# The rank rule needs a whole Huber fit, and around gaps several. On more entries than these, it
# would keep the user waiting.
_RANK_RULE_ENTRIES = 10**5
_RANK_RULE_ENTRIES_WITH_GAPS = 10**4


@dataclass(frozen=True)
class FactorCounts:
    """Each rule's count of at most `limit`, and the two spectra as shares of their traces.

    `if_fading` is the larger count that `edge` offers where the factors fade out gradually.
    `hidden_errors` are there if they were found beside the counts.
    """

    by_rule: dict[str, int]
    limit: int
    kendall: Floats
    covariance: Floats
    doubts: dict[str, str]
    if_fading: int | None = None
    hidden_errors: "pd.Series[float] | None" = None

    def heading(self) -> str:
        return f"Number of factors by each rule, of at most {self.limit}:"


def factor_counts(
    panel: pd.DataFrame,
    max_factors: int | None,
    wanted: object = AUTOMATIC_RULE,
    block_size: int | None = None,
    *,
    has_time: bool = True,
    is_quick: bool = False,
) -> FactorCounts:
    """The count by the `wanted` rule, and by each other one that suits the panel and is quick."""
    whole = Spectra(panel)
    spectra = _thinned(panel) if is_quick and whole.has_gaps and len(panel) > LONG_PANEL else whole
    quick_blocks = block_size
    # In a long panel the rules compare rows within blocks, unless that would change a count that
    # is asked for and takes only one pass over the pairs.
    needs_all_pairs = isinstance(wanted, str) and _uses_kendall(wanted) and not whole.has_gaps
    if block_size is None and not needs_all_pairs and len(panel) > LONG_PANEL:
        quick_blocks = QUICK_BLOCK_SIZE
    counts = {}
    for name in RULES:
        if name != wanted and not _is_listed(name, whole, has_time, is_quick):
            continue
        spectra_for_rule = whole if name in (wanted, FOR_NARROW_PANELS, FOR_CASES) else spectra
        blocks = quick_blocks if _uses_kendall(name) else block_size
        try:
            counts[name] = count_factors(spectra_for_rule, name, max_factors, block_size=blocks)
        except InputError:  # the panel is too small for this rule
            if name in (wanted, AUTOMATIC_RULE):
                raise
    n_filled = counts[AUTOMATIC_RULE].value
    kendall = spectra.eigenvalues(Matrix(is_kendall=True, block_size=quick_blocks), n_filled)
    covariance = spectra.eigenvalues(Matrix(is_kendall=False), n_filled)
    return FactorCounts(
        by_rule={name: count.value for name, count in counts.items()},
        limit=max(count.cap for count in counts.values()),
        kendall=kendall / kendall.sum(),
        covariance=covariance / covariance.sum(),
        doubts={name: count.doubt for name, count in counts.items() if count.doubt},
        if_fading=next((count.if_fading for count in counts.values() if count.if_fading), None),
    )


def _thinned(panel: pd.DataFrame) -> Spectra:
    """Evenly spaced rows, for the rules that are only listed. Each fills the gaps several times."""
    return Spectra(panel.iloc[:: math.ceil(len(panel) / _ROWS_FOR_LISTING)])


def _uses_kendall(name: str) -> bool:
    rule = RULES.get(name)
    return isinstance(rule, Rule) and rule.uses_kendall


def _is_listed(name: str, spectra: Spectra, has_time: bool, is_quick: bool) -> bool:
    """Whether a rule that nobody asked for is worth its time."""
    n, p = len(spectra.panel), len(spectra.panel.T)
    if name == "rank":
        most = _RANK_RULE_ENTRIES_WITH_GAPS if spectra.has_gaps else _RANK_RULE_ENTRIES
        return not is_quick and n * p <= most
    if name == FOR_NARROW_PANELS:
        return p < _NARROW_BELOW and n >= _ROWS_PER_SERIES * p
    if name == FOR_CASES:  # shuffling would undo what a row has in common with the next
        return not has_time and n * p * min(n, p) <= _HORN_MULTIPLICATIONS
    return True


# Judging a number of factors by how well it predicts entries that were hidden from the fit.

Fit = Callable[[Floats, int], FactorFit]

_FOLDS = 5
# A larger panel is judged well enough by one fifth of its entries.
_ALL_FOLDS_UP_TO = 10_000
# Unless they choose the count, hidden entries are only advice, and are predicted quickly: in a
# panel up to this size, in at most so many of its rows, and with these shortcuts.
_LARGEST_PANEL = 2 * 10**6
_MOST_ROWS = 1500
_QUICK_ESTIMATORS = ("pca", "rts_refined")
_LOOSE_TOLERANCE = 1e-2


def errors_by_count(
    values: pd.DataFrame, settings: AnalysisSettings, limit: int
) -> "pd.Series[float] | None":
    """An analysis' errors on hidden entries, named after the estimator that made them."""
    if settings.n_factors == BY_HIDDEN_ENTRIES:
        fit, name = _as_the_panel_is_fitted(values, settings), settings.estimator.label
    elif values.size <= _LARGEST_PANEL:
        values = values.iloc[:: math.ceil(len(values) / _MOST_ROWS)]
        values = values.loc[:, values.count() > 0]
        fit, name = _quick_fit(values, settings)
    else:
        return None
    return hidden_errors(values, fit, range(limit + 1), settings.seed).rename(name)


def _as_the_panel_is_fitted(values: pd.DataFrame, settings: AnalysisSettings) -> Fit:
    """Only a panel with gaps of its own gets levels and shrunk scores."""
    if values.isna().to_numpy().any():
        return lambda shown, n_factors: fit_factors(pd.DataFrame(shown), n_factors, settings)
    return partial(fit_with, settings.estimator, seed=settings.seed)


def _quick_fit(values: pd.DataFrame, settings: AnalysisSettings) -> tuple[Fit, str]:
    """The estimator if it is quick, or else RTS in its place; and the name of that."""
    estimator, has_gaps = settings.estimator, values.isna().to_numpy().any()
    if settings.is_robust_factors:
        return _WarmStarted(), estimator.label
    fit: Fit = partial(rts, block_size=QUICK_BLOCK_SIZE)
    name = "rts"
    if estimator.built_in in _QUICK_ESTIMATORS:
        fit, name = partial(fit_with, estimator, seed=settings.seed), estimator.label
    elif has_gaps:
        fit = with_gaps(fit, tol=_LOOSE_TOLERANCE)
    if has_gaps:
        fit = partial(
            fit_around_gaps, estimator=fit, center=settings.center, rough_estimator=_WarmStarted()
        )
    return fit, name


class _WarmStarted:
    """An estimator: `robust_factors`, started from its last fit if that was of the same entries."""

    def __init__(self) -> None:
        self._shown: Floats | None = None
        self._fit: FactorFit | None = None

    def __call__(self, shown: Floats, n_factors: int) -> FactorFit:
        start = self._fit if shown is self._shown else None
        self._fit = robust_factors(shown, n_factors, start=start, tol=_LOOSE_TOLERANCE)
        self._shown = shown
        return self._fit


def hidden_errors(panel: pd.DataFrame, fit: Fit, counts: range, seed: int) -> "pd.Series[float]":
    """For each count, the mean absolute error on hidden entries, a fifth at a time.

    It is in units of each series' mean absolute deviation, so that no scale is favoured and the
    median alone gives about 1. The median also stands in where a fit says nothing; a count that
    mostly says nothing has NaN.
    """
    y = panel.to_numpy()
    units = np.nanmean(np.abs(y - np.nanmedian(y, axis=0)), axis=0)
    folds = stream(seed, "hidden entries").integers(_FOLDS, size=y.shape)
    n_folds = _FOLDS if y.size <= _ALL_FOLDS_UP_TO else 1
    sums, n_unsaid, n_hidden = np.zeros(len(counts)), np.zeros(len(counts)), 0
    with warnings.catch_warnings(action="ignore"):  # a wild fit shows in its error
        for fold in range(n_folds):
            is_hidden = (folds == fold) & ~np.isnan(y) & (units > 0)
            shown = np.where(is_hidden, np.nan, y)
            series = np.nonzero(is_hidden)[1]
            medians = np.nan_to_num(np.nanmedian(shown, axis=0))[series]
            n_hidden += len(series)
            for position, count in enumerate(counts):
                guesses = _fitted(fit, shown, count)[is_hidden] if count else medians
                n_unsaid[position] += np.isnan(guesses).sum()
                guesses = np.where(np.isnan(guesses), medians, guesses)
                sums[position] += (np.abs(y[is_hidden] - guesses) / units[series]).sum()
    errors = np.where(2 * n_unsaid < n_hidden, sums / max(n_hidden, 1), np.nan)
    return pd.Series(errors, pd.Index(list(counts), name="n_factors"), name="error")


def _fitted(fit: Fit, shown: Floats, n_factors: int) -> Floats:
    try:
        return np.asarray(fit(shown, n_factors).fitted)
    except InputError:
        return np.full(shown.shape, np.nan)


# Choosing the number of factors: as given, by a rule, or by hidden entries.

# One count is clearly better than another if its error on hidden entries is this much smaller,
# and about as good if it is at most this much larger.
_CLEARLY_BETTER = 0.1
ABOUT_AS_GOOD = 0.02
# A gain below this share of the median's error may be chance.
_LEAST_GAIN = 0.05


@dataclass(frozen=True)
class ChosenCount:
    """The number of factors to fit, and how it was chosen.

    `chosen_by` is a phrase such as "as mker counts", and None for a number that was given.
    """

    value: int
    chosen_by: str | None = None
    doubt: str | None = None


def choose_count(
    values: pd.DataFrame, settings: AnalysisSettings, counts: FactorCounts
) -> ChosenCount:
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
