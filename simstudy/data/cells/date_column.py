"""A column of texts as dates, with day and month told apart by the column as a whole."""

import calendar
import itertools
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

import pandas as pd

from simstudy.data.cells.dates import from_serial, needs_order, to_datetime
from simstudy.errors import InputError

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# A series is monthly, quarterly or half-yearly if this share of its steps is the shortest one.
_EVEN_STEPS = 0.9
_LONGEST_STEP = 6


def parse_dates(
    texts: list[str], order: str | None, place: Callable[[int], str], notes: list[str]
) -> pd.DatetimeIndex:
    """The texts as an index. `place` words the row and column of the text at a position."""
    distinct = list(dict.fromkeys(texts))

    def place_of(text: str) -> str:
        return place(texts.index(text))

    if to_datetime(distinct[0]) is None and all(map(from_serial, distinct)):
        dates = list(filter(None, map(from_serial, distinct)))
        notes.append(f"Read the numbers in the date column as dates: {distinct[0]} is {dates[0]}.")
    elif order is None and any(map(needs_order, distinct)):
        dates = _in_evident_order(distinct, place_of, notes)
    else:
        dates = _in_order(distinct, order or "dmy")
        if len(dates) < len(distinct):
            raise InputError(_about_bad_date(distinct, [order or "dmy"], place_of))
    return _as_index(dates)[pd.Index(distinct).get_indexer(pd.Index(texts))]


def _in_order(texts: list[str], order: str) -> list[datetime]:
    """The dates of the texts, up to the first that is none in this order."""
    dates = []
    for text in texts:
        date = to_datetime(text, order)
        if date is None:
            break
        dates.append(date)
    return dates


def _in_evident_order(
    texts: list[str], place: Callable[[str], str], notes: list[str]
) -> list[datetime]:
    readings = {order: _in_order(texts, order) for order in ("dmy", "mdy")}
    fitting = {order: dates for order, dates in readings.items() if len(dates) == len(texts)}
    if not fitting:
        raise InputError(_about_bad_date(texts, list(readings), place))
    order = next(iter(fitting))
    if len(fitting) > 1 and fitting["dmy"] != fitting["mdy"]:
        order = _settle_order(fitting, texts, place)
    dates = fitting[order]
    _refuse_if_year_may_be_first(dates, texts, place)
    notes.append(f"Read the dates {_ORDERS[order]}: {texts[-1]} is {dates[-1]:%d %B %Y}.")
    return dates


def _about_bad_date(texts: list[str], tried: list[str], place: Callable[[str], str]) -> str:
    """The message for a text that is no date, with only the keys that could make it one."""
    failures = ([text for text in texts if not to_datetime(text, order)] for order in tried)
    bad = min(failures, key=len)
    if not bad[0].strip():
        return f"{place(bad[0])}: the date is missing. Write it in, or delete those values."
    fitting = [order for order in _ORDERS if len(_in_order(texts, order)) == len(texts)]
    if fitting:
        way = f"Mend it, or set date_order={fitting[0]}."
    elif len(bad) > len(texts) / 2:
        way = "Write dates as 2020-01-31, or set date_column if another column holds them."
    else:
        way = "Mend it."
    return f"{place(bad[0])}: '{bad[0]}' is not a date like the others. {way}"


def _settle_order(
    readings: dict[str, list[datetime]], texts: list[str], place: Callable[[str], str]
) -> str:
    """The order of day and month, where both orders give valid dates.

    Only a monthly or quarterly series that runs into a second year settles it: read the other
    way, it would have a few days of January in each year, and nothing else.
    """
    regular = [name for name, dates in readings.items() if _is_monthly(dates)]
    if len(regular) == 1:
        return regular[0]
    text, day_first, month_first = next(
        row for row in zip(texts, readings["dmy"], readings["mdy"], strict=True) if row[1] != row[2]
    )
    raise InputError(
        f"{place(text)}: '{text}' could be {day_first.day} "
        f"{calendar.month_name[day_first.month]} or "
        f"{month_first.day} {calendar.month_name[month_first.month]}, and no other date "
        "settles it. Set date_order=dmy or date_order=mdy."
    )


def _refuse_if_year_may_be_first(
    dates: list[datetime], texts: list[str], place: Callable[[str], str]
) -> None:
    """20/01/30 is rarely the year first, but it is if that brings the dates closer together."""
    year_first = _in_order(texts, "ymd")
    if len(year_first) == len(dates) and _duration(year_first) < _duration(dates):
        raise InputError(
            f"{place(texts[0])}: '{texts[0]}' could start with the year. Set date_order to ymd, "
            "dmy or mdy."
        )


def _duration(dates: list[datetime]) -> timedelta:
    local = [date.replace(tzinfo=None) for date in dates]
    return max(local) - min(local)


def _is_monthly(dates: list[datetime]) -> bool:
    months = sorted(12 * date.year + date.month for date in dates)
    steps = [later - earlier for earlier, later in itertools.pairwise(months)]
    shortest = min(steps, default=0)
    is_even = 0 < shortest <= _LONGEST_STEP and steps.count(shortest) >= _EVEN_STEPS * len(steps)
    return is_even and len({date.year for date in dates}) > 1


def _as_index(dates: list[datetime]) -> pd.DatetimeIndex:
    """Times with offsets go to UTC. Local midnights are days, and keep their own dates."""
    is_daily = all((date.hour, date.minute, date.second) == (0, 0, 0) for date in dates)
    if is_daily or not all(date.tzinfo for date in dates):
        # In nanoseconds, which older pandas would choose, time begins in 1677.
        local = [date.replace(tzinfo=None) for date in dates]
        return pd.DatetimeIndex(local, dtype="datetime64[us]")
    return pd.DatetimeIndex([date.astimezone(UTC) for date in dates])
