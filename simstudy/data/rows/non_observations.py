"""Rows without dates that are no observations: a row of totals, and a matrix of correlations."""

import numpy as np
import pandas as pd

from simstudy.base.arrays import Flags
from simstudy.base.text import label_text
from simstudy.errors import InputError

# Rounded numbers miss their total by up to this share of it.
_ROUNDING = 2e-3
# Among fewer rows, one could be the sum of the others by chance.
_MIN_ROWS = 5
_MIN_SIDE = 3
_SYMMETRY = 1e-6


def total_rows(frame: pd.DataFrame, notes: list[str]) -> Flags:
    """Flag, and note, a row that is the sum of all others in most series.

    The other series may be rates or averages, which do not add up.
    """
    values = np.nan_to_num(frame.to_numpy())
    is_total = np.zeros(len(values), dtype=bool)
    # Where only one other row has a value, an equal value is no sign of a sum.
    values = values[:, np.count_nonzero(values, axis=0) >= _MIN_ROWS]
    if values.shape[1] < 2:
        return is_total
    is_sum = np.abs(values.sum(axis=0) - 2 * values) < _ROUNDING * np.abs(values)
    for row in np.flatnonzero(is_sum.mean(axis=1) > 0.5)[:1]:
        is_total[row] = True
        notes.append(
            f"Left out the row '{label_text(frame.index[row])}', which is the sum of the others."
        )
    return is_total


def refuse_correlations(frame: pd.DataFrame) -> None:
    """Refuse a square table that is symmetric, or only a triangle, and largest on its diagonal."""
    values = frame.to_numpy()
    if len(values) != values.shape[1] or len(values) < _MIN_SIDE:
        return
    diagonal = np.diag(values)
    whole = np.where(np.isnan(values), values.T, values)
    if not (diagonal > 0).all() or not np.allclose(whole, whole.T, _SYMMETRY, 0):
        return
    spreads = np.sqrt(diagonal)
    if (np.abs(whole) <= (1 + _SYMMETRY) * np.outer(spreads, spreads)).all():
        kind = "correlation" if np.allclose(diagonal, 1) else "covariance"
        raise InputError(
            f"this is a {kind} matrix, so its rows are not observations. Scores, outliers and "
            "standard errors all need those. Give the table that it was computed from, with a "
            "row for each case or date."
        )
