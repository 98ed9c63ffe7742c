"""What is done to a panel once it is read: its span, its frequency, and returns or differences."""

import re
from typing import Any

import numpy as np
import pandas as pd

from simstudy.data.shapes import RawPanel
from simstudy.errors import InputError, check_choice
from simstudy.text import counted, label_text

TRANSFORMS = ("none", "log-returns", "simple-returns", "differences", "fred")
_PERIODS = {"daily": "D", "weekly": "W", "monthly": "M", "quarterly": "Q", "yearly": "Y"}
# FRED's codes: how the level is taken, and how often it is then differenced.
_FRED_CODES = {
    "1": ("level", 0),
    "2": ("level", 1),
    "3": ("level", 2),
    "4": ("log", 0),
    "5": ("log", 1),
    "6": ("log", 2),
    "7": ("growth", 1),
}
_RETURNS = {
    "none": ("level", 0),
    "log-returns": ("log", 1),
    "simple-returns": ("return", 0),
    "differences": ("level", 1),
}


def transform_panel(
    raw: RawPanel,
    transform: str,
    start: object,
    end: object,
    resample: str | None,
    notes: list[str],
) -> pd.DataFrame:
    """The span is cut last, so that its first return is from the price just before it."""
    frame = _oldest_first(raw.frame, notes)
    n_read = len(frame)
    if end is not None:
        frame = frame[_up_to(frame.index, "end", end)]
    if resample is not None:
        frame = _resampled(frame, resample, transform, notes)
    rules = _rules(raw, transform)
    n_lost = max(order + (base in ("growth", "return")) for base, order in rules.values())
    n_early = int(_up_to(frame.index, "start", start).sum()) if start is not None else 0
    frame = frame.iloc[max(0, n_early - n_lost) :]
    if transform != "none":
        frame = _differenced(frame, rules, raw, transform).iloc[n_lost:]
        what = "each series by its FRED code" if transform == "fred" else f"to {transform}"
        notes.append(f"Transformed {what}, which uses up {counted(n_lost, 'row')}.")
        if isinstance(frame.index, pd.RangeIndex) or frame.index.dtype.kind == "O":
            notes.append("Warning: without dates, the first row is taken to be the oldest.")
    if frame.empty:
        span = f"from {label_text(raw.frame.index.min())} to {label_text(raw.frame.index.max())}"
        raise InputError(
            f"no rows are left of the file's {n_read}, which run {span}. Check start, end "
            "and transform."
        )
    if start is not None or end is not None:
        notes.append(f"Kept the rows from {start or 'the first'} to {end or 'the last'}.")
    return frame


def _oldest_first(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    if frame.index.dtype.kind not in "Mif" or frame.index.is_monotonic_increasing:
        return frame
    order = "newest first" if frame.index.is_monotonic_decreasing else "out of order"
    notes.append(f"The rows were {order}; sorted them oldest first.")
    return frame.sort_index()


def _local_dates(index: "pd.Index[Any]", key: str) -> pd.DatetimeIndex:
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError(
            f"{key} needs dates, and the file has none. Set date_column, or leave it out."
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
    by_letter = {letter: word for word, letter in _PERIODS.items()} | {
        "ME": "monthly",
        "QE": "quarterly",
    }
    name = check_choice("resample", by_letter.get(name, name), _PERIODS)
    if transform == "none" and (frame < 0).any().mean() > 0.5:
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
        ends = (
            absent.to_timestamp(how="end").normalize().tz_localize(getattr(frame.index, "tz", None))
        )
        last = last.reindex(last.index.union(ends).rename(frame.index.name)) if len(ends) else last
    notes.append(f"Resampled {len(frame):,} rows to {len(last):,} {name} ones, by the last value.")
    return last


def _rules(raw: RawPanel, transform: str) -> dict[str, tuple[str, int]]:
    if transform != "fred":
        return dict.fromkeys(raw.frame.columns, _RETURNS[transform])
    if not raw.codes:
        raise InputError(
            "transform=fred needs a row of codes under the header, starting with 'Transform:' as "
            "in FRED-MD. For prices, set transform=log-returns."
        )
    codes = {name: re.sub(r"[.,]0+$", "", code) for name, code in raw.codes.items()}
    for name, code in codes.items():
        if code not in _FRED_CODES:
            raise InputError(f"column '{name}' has the transform code '{code}'; FRED's are 1 to 7.")
    return {name: _FRED_CODES[code] for name, code in codes.items()}


def _differenced(
    frame: pd.DataFrame, rules: dict[str, tuple[str, int]], raw: RawPanel, transform: str
) -> pd.DataFrame:
    pieces = []
    for rule in dict.fromkeys(rules.values()):
        base, order = rule
        piece = frame[[name for name, own in rules.items() if own == rule]]
        if base != "level":
            # FRED's growth code is for a series that does go negative.
            _refuse(piece, piece == 0 if base == "growth" else piece <= 0, raw, transform)
            piece = piece.transform(np.log) if base == "log" else piece / piece.shift() - 1
        for _ in range(order):
            piece = piece.diff()
        pieces.append(piece)
    return pd.concat(pieces, axis=1)[frame.columns]


def _refuse(piece: pd.DataFrame, is_bad: pd.DataFrame, raw: RawPanel, transform: str) -> None:
    if not is_bad.to_numpy().any():
        return
    row, column = np.argwhere(is_bad.to_numpy())[0]
    date, name, value = piece.index[row], piece.columns[column], piece.to_numpy()[row, column]
    number = raw.row_numbers[raw.frame.index.get_loc(date), raw.frame.columns.get_loc(name)]
    ways = "For rates or yields, set transform=differences; for returns, transform=none"
    ways = "Leave the series out with drop" if transform == "fred" else ways
    if is_bad.to_numpy().sum() == (piece == value).to_numpy().sum():
        ways += f"; to read the value as a gap, na_values=[{value:.15g}]"
    raise InputError(
        f"row {number} ({label_text(date)}), column '{name}': {value:g} is not above zero, as "
        f"transform={transform} needs. {ways}."
    )
