"""Judging a number of factors by how well it predicts entries that were hidden from the fit."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from simstudy.arrays import Floats
from simstudy.errors import InputError
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.streams import stream

_FOLDS = 5
# A larger panel is judged well enough by one fifth of its entries.
_ALL_FOLDS_UP_TO = 10_000


def hidden_errors(
    panel: pd.DataFrame, fit: Callable[[Floats, int], FactorFit], counts: range, seed: int
) -> "pd.Series[float]":
    """For each count, the mean absolute error on hidden entries, a fifth at a time.

    It is in units of each series' mean absolute deviation, so that no scale is favoured and the
    median alone gives about 1. The median also stands in where a fit says nothing; a count that
    mostly does has NaN.
    """
    y = panel.to_numpy()
    medians = np.nanmedian(y, axis=0)
    units = np.nanmean(np.abs(y - medians), axis=0)
    folds = stream(seed, "hidden entries").integers(_FOLDS, size=y.shape)
    sizes: dict[int, list[Floats]] = {count: [] for count in counts}
    unsaid = dict.fromkeys(counts, 0)
    for fold in range(_FOLDS if y.size <= _ALL_FOLDS_UP_TO else 1):
        is_hidden = (folds == fold) & ~np.isnan(y) & (units > 0)
        shown = np.where(is_hidden, np.nan, y)
        for count in counts:
            with warnings.catch_warnings(action="ignore"):  # a wild fit shows in its error
                guess = np.broadcast_to(np.nan_to_num(np.nanmedian(shown, axis=0)), y.shape)
                try:
                    common = fit(shown, count).common_component if count else guess
                except InputError:
                    common = guess * np.nan
            unsaid[count] += np.isnan(common[is_hidden]).sum()
            guess = np.where(np.isnan(common), guess, common)
            sizes[count].append((np.abs(y - guess) / np.where(units > 0, units, 1))[is_hidden])
    errors = {
        count: float(every.mean()) if 2 * unsaid[count] < len(every) else np.nan
        for count, own in sizes.items()
        for every in [np.concatenate(own)]
    }
    return pd.Series(errors, name="error").rename_axis("n_factors")
