"""Judging a number of factors by how well it predicts entries that were hidden from the fit."""

import math
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from simstudy.analysis.fitting import QUICK_BLOCK_SIZE, fit_around_gaps, fit_factors
from simstudy.analysis.plugin_calls import fit_with
from simstudy.analysis.settings import BY_HIDDEN_ENTRIES, Settings
from simstudy.base.arrays import Floats
from simstudy.base.streams import stream
from simstudy.errors import InputError
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.fitting.filling import with_gaps
from simstudy.estimators.robust_factors import robust_factors
from simstudy.estimators.rts import rts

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
    values: pd.DataFrame, settings: Settings, limit: int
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


def _as_the_panel_is_fitted(values: pd.DataFrame, settings: Settings) -> Fit:
    """Only a panel with gaps of its own gets levels and shrunk scores."""
    if values.isna().to_numpy().any():
        return lambda shown, n_factors: fit_factors(pd.DataFrame(shown), n_factors, settings)
    return partial(fit_with, settings.estimator, seed=settings.seed)


def _quick_fit(values: pd.DataFrame, settings: Settings) -> tuple[Fit, str]:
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
    """`robust_factors`, started from its last fit if that was of the same entries."""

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
