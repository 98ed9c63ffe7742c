"""Judging a number of factors by how well it predicts entries that were hidden from the fit."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from simstudy.analysis.fitting import fit_factors
from simstudy.analysis.plugin_calls import fit_with
from simstudy.analysis.settings import BY_HIDDEN_ENTRIES, Settings
from simstudy.arrays import Floats
from simstudy.errors import InputError
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.plugins.lookup import Catalogue
from simstudy.streams import stream

Fit = Callable[[Floats, int], FactorFit]

_FOLDS = 5
# A larger panel is judged well enough by one fifth of its entries.
_ALL_FOLDS_UP_TO = 10_000
# Unless they choose the count, hidden entries are predicted only in a panel up to this size, in
# at most so many of its rows, and by a quick estimator.
_LARGEST_PANEL = 2 * 10**6
_MOST_ROWS = 1500
_QUICK_ESTIMATORS = ("robust_factors", "rts", "pca", "rts_refined")


def errors_by_count(
    values: pd.DataFrame, settings: Settings, limit: int
) -> "pd.Series[float] | None":
    """An analysis' errors on hidden entries, named after the estimator that made them."""
    if settings.n_factors != BY_HIDDEN_ENTRIES:
        if values.size > _LARGEST_PANEL:
            return None
        values = values.iloc[:: math.ceil(len(values) / _MOST_ROWS)]
        values = values.loc[:, values.count() > 0]
        if not (settings.estimator.is_built_in and settings.estimator.name in _QUICK_ESTIMATORS):
            settings = replace(settings, estimator=Catalogue().one("estimator", "rts"))
    is_complete = not values.isna().to_numpy().any()

    def fit(shown: Floats, n_factors: int) -> FactorFit:
        if is_complete:  # as the panel itself is fitted
            return fit_with(settings.estimator, shown, n_factors, seed=settings.seed)
        return fit_factors(pd.DataFrame(shown), n_factors, settings)

    errors = hidden_errors(values, fit, range(limit + 1), settings.seed)
    return errors.rename(settings.estimator.label)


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
