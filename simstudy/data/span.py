"""Which rows of a panel are kept: their order, their first and last date, and their frequency."""

import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from simstudy.base.text import label_text
from simstudy.errors import InputError, check_choice

_PERIODS = {"daily": "D", "weekly": "W", "monthly": "M", "quarterly": "Q", "yearly": "Y"}
_PANDAS_NAMES = {letter: word for word, letter in _PERIODS.items()}
_PANDAS_NAMES |= {"ME": "monthly", "QE": "quarterly"}
_MOST_SERIES = 0.5


@dataclass(frozen=True)
class Span:
    """The keys `start`, `end` and `resample`."""

    start: object = None
    end: object = None
    resample: str | None = None


def rows_in_span(
    frame: pd.DataFrame, span: Span, transform: str, n_earlier: int, notes: list[str]
) -> pd.DataFrame:
    """The span's rows, after the `n_earlier` rows that its first return needs."""
    if span.end is not None:
        frame = frame[_up_to(frame.index, "end", span.end)]
    if span.resample is not None:
        frame = _resampled(frame, span.resample, transform, notes)
    if span.start is not None:
        n_before_start = int(_up_to(frame.index, "start", span.start).sum())
        frame = frame.iloc[max(0, n_before_start - n_earlier) :]
    if span.start is not None or span.end is not None:
        first, last = span.start or "the first", span.end or "the last"
        notes.append(f"Kept the rows from {first} to {last}.")
    return frame


def oldest_first(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    if frame.index.dtype.kind not in "Mif" or frame.index.is_monotonic_increasing:
        return frame
    order = "newest first" if frame.index.is_monotonic_decreasing else "out of order"
    notes.append(f"The rows were {order}; sorted them oldest first.")
    return frame.sort_index()


def _local_dates(index: "pd.Index[Any]", key: str) -> pd.DatetimeIndex:
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError(
            f"{key} needs dates, and the file has none. Leave it out, or set date_column if a "
            "column holds them."
        )
    return index.tz_localize(None)


def _up_to(index: "pd.Index[Any]", key: str, bound: object) -> Any:
    """The rows before `start`, or those up to the end of the year, month or day `end`."""
    text = label_text(bound)
    if not re.fullmatch(r"[12]\d{3}(Q[1-4]|-\d\d?(-\d\d?([ T][\d:]+)?)?|\d{4})?", text):
        raise InputError(f"{key}={text} is not allowed: write it as 2018, 2018-03 or 2018-03-31.")
    try:
        period = pd.Period(text)
    except ValueError:
        raise InputError(f"{key}={text} is no date in the calendar.") from None
    dates = _local_dates(index, key)
    return dates < period.start_time if key == "start" else dates <= period.end_time


def _resampled(frame: pd.DataFrame, name: str, transform: str, notes: list[str]) -> pd.DataFrame:
    name = check_choice("resample", _PANDAS_NAMES.get(name, name), _PERIODS)
    look_like_returns = (frame < 0).any().mean() > _MOST_SERIES
    if transform == "none" and look_like_returns:
        raise InputError(
            f"resample={name} keeps each period's last value, which suits prices, but these series "
            "look like returns. Give prices with transform=log-returns, or leave resample out."
        )
    periods = _local_dates(frame.index, "resample").to_period(_PERIODS[name])
    last = frame.groupby(periods).last().set_axis(frame.index[~periods.duplicated(keep="last")])
    if name == "daily":  # a day without any price is a holiday
        last = last.dropna(how="all")
    elif len(periods):  # but a longer period without one is a gap, which no return may span
        absent = pd.period_range(periods[0], periods[-1]).difference(periods)
        if len(absent):
            zone = getattr(frame.index, "tz", None)
            ends = absent.to_timestamp(how="end").normalize().tz_localize(zone)
            last = last.reindex(last.index.union(ends).rename(frame.index.name))
    notes.append(f"Resampled {len(frame):,} rows to {len(last):,} {name} ones, by the last value.")
    return last
