"""Columns that pass for series, but only tell the time again or count the rows."""

import numpy as np
import pandas as pd

from simstudy.base.arrays import Flags, Floats
from simstudy.base.text import some_of
from simstudy.data.raw import RawPanel

# In fewer rows, a series could rise by 1 each time.
_MIN_ROWS = 10
_SECONDS_IN_A_DAY = 86_400
_EXCEL_DAY_OF_1970 = 25_569


def without_clocks(raw: RawPanel, notes: list[str]) -> RawPanel:
    """The panel without the series that repeat its dates or number its rows."""
    frame, values = raw.frame, raw.frame.to_numpy()
    is_clock = _counts_rows(values)
    if isinstance(frame.index, pd.DatetimeIndex):
        is_clock |= _tells_time(values, frame.index.tz_localize(None))
    if not is_clock.any() or is_clock.all():
        return raw
    names = some_of(frame.columns[is_clock])
    notes.append(f"Dropped what only counts the time or the rows: {names}.")
    return raw.without(is_clock)


def _counts_rows(values: Floats) -> Flags:
    counts: Flags = np.abs(values[-1] - values[0]) == len(values) - 1
    counts &= len(values) >= _MIN_ROWS
    counts[counts] = (np.abs(np.diff(values[:, counts], axis=0)) == 1).all(axis=0)
    return counts


def _tells_time(values: Floats, dates: pd.DatetimeIndex) -> Flags:
    days = (dates.to_numpy() - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
    digits = np.asarray(dates.year * 10**4 + dates.month * 100 + dates.day)
    # Each way of writing the time as a number, and how far off it may be: a day, for the zone.
    clocks = [(days + _EXCEL_DAY_OF_1970, 1), (digits, 0), (digits // 100, 0)]
    for ticks_in_a_second in (1, 10**3, 10**6, 10**9):
        day = _SECONDS_IN_A_DAY * ticks_in_a_second
        clocks.append((days * day, day))
    tells_time = np.zeros(values.shape[1], dtype=bool)
    for times, leeway in clocks:
        near = np.flatnonzero(np.abs(values[0] - times[0]) <= leeway)
        tells_time[near] |= (np.abs(values[:, near] - times[:, None]) <= leeway).all(axis=0)
    return tells_time
