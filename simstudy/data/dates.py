"""Texts to dates, with day and month told apart by the column as a whole, or not at all."""

import calendar
import itertools
import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone

import pandas as pd

from simstudy.errors import InputError

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
_MONTH = rf"(?P<month>(?:{'|'.join(_MONTHS)})[a-z]*)\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
TIME = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)? ?"
    r"(?:(?P<zone>z|utc|[+-]\d\d(?::?\d\d)?)|[a-z]{2,3}t)?"
)
_FORMS = [
    r"x?(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    rf"(?P<first>\d\d?)[-/.](?P<middle>\d\d?)[-/.]{_YEAR}",
    r"(?P<year>\d{4})[-/:m](?P<month>\d\d?)",
    r"(?P<month>\d\d?)[-/](?P<year>\d{4})",
    r"(?P<year>\d{4})[-: ]?q(?P<quarter>[1-4])",
    r"q(?P<quarter>[1-4])[-/ ]?(?P<year>\d{4})",
    rf"{_WEEKDAY}(?P<day>\d\d?)[-. ]*{_MONTH}[-, ]*{_YEAR}",
    rf"{_WEEKDAY}{_MONTH}[- ](?P<day>\d\d?)[-, ]+{_YEAR}",
    rf"{_MONTH}[- ]{_YEAR}",
    rf"(?P<year>\d{{4}})[- ]?{_MONTH}(?:[- ](?P<day>\d\d?))?",
    r"(?P<year>\d{4})年(?P<month>\d\d?)月(?:(?P<day>\d\d?)日)?",
]
_COMPACT = r"(?P<year>(?:1[6-9]|2[01])\d\d)(?:(?P<month>\d\d)(?P<day>\d\d)?)?(?:\.0)?"
_WITH_TIME = rf"(?:(?:t|,? +){TIME})?"
_PATTERNS = [re.compile(form + _WITH_TIME, re.IGNORECASE) for form in (*_FORMS, _COMPACT)]
# What reads as a date on its own. Bare digits do so only as a whole column.
DATE = re.sub(r"\?P<\w+>", "?:", rf"(?i)^(?:{'|'.join(_FORMS)}){_WITH_TIME}$")
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def to_datetime(text: str, order: str = "dmy") -> datetime | None:
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _PATTERNS)), None)
    if match is None:
        return None
    parts = {name: value.lower() for name, value in match.groupdict().items() if value}
    if "first" in parts:
        written = parts["first"], parts["middle"], parts["year"]
        parts |= {
            {"d": "day", "m": "month", "y": "year"}[key]: v
            for key, v in zip(order, written, strict=True)
        }
    month = parts.get("month") or str(3 * int(parts.get("quarter", 1)) - 2)
    year = int(parts["year"])
    if len(parts["year"]) <= 2:  # the latest such year that is not far in the future
        year += 2000 if 2000 + year <= datetime.now().year + 5 else 1900
    hour = int(parts.get("hour", 0))
    if "half" in parts:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    try:
        number = int(month) if month.isdecimal() else _MONTHS.index(month[:3]) + 1
        day = datetime(year, number, int(parts.get("day", 1)), hour, int(parts.get("minute", 0)))
        moment = day + timedelta(seconds=float(parts.get("second", 0)))
        return moment.replace(tzinfo=_zone(parts["zone"])) if "zone" in parts else moment
    except ValueError:
        return None


def from_serial(text: str) -> datetime | None:
    """Excel's days since 1899, or seconds or milliseconds since 1970."""
    try:
        number = float(text)
    except ValueError:
        return None
    if 10_000 < number < 80_000:
        return datetime(1899, 12, 30) + timedelta(seconds=round(number * 86_400))
    if 1e8 < number < 5e12:
        return datetime(1970, 1, 1) + timedelta(seconds=number / (1 if number < 1e10 else 1000))
    return None


def parse_dates(
    texts: list[str], order: str | None, place: Callable[[int], str], notes: list[str]
) -> pd.DatetimeIndex:
    """`place` words the row and column of the text at a position."""
    distinct = list(dict.fromkeys(texts))
    if to_datetime(distinct[0]) is None and all(map(from_serial, distinct)):
        readings = {"serial": [from_serial(text) for text in distinct]}
        notes.append(
            f"Read the numbers in the date column as dates: {distinct[0]} is "
            f"{readings['serial'][0]}."
        )
    else:
        has_order = any(_PATTERNS[1].fullmatch(text) for text in distinct)
        orders = [order] if order else ["dmy", "mdy"] if has_order else ["dmy"]
        readings = {name: [to_datetime(text, name) for text in distinct] for name in orders}
    fitting = {name: [d for d in dates if d] for name, dates in readings.items() if all(dates)}
    if not fitting:
        nearest = min(readings.values(), key=lambda dates: dates.count(None))
        text = distinct[nearest.index(None)]
        raise InputError(
            f"{place(texts.index(text))}: '{text}' is not a date like the others. Mend it, or set "
            f"{'another ' * bool(order)}date_order (dmy, mdy or ymd) or date_column."
        )
    name = next(iter(fitting))
    if len(fitting) > 1 and fitting["dmy"] != fitting["mdy"]:
        name = _settle_order(fitting, distinct, lambda text: place(texts.index(text)))
    if len(readings) > 1:
        _refuse_if_year_may_be_first(fitting[name], distinct, place)
        notes.append(
            f"Read the dates {_ORDERS[name]}: {distinct[-1]} is {fitting[name][-1]:%d %B %Y}."
        )
    index = _as_index(fitting[name])
    return index[pd.Index(distinct).get_indexer(pd.Index(texts))]


def _zone(text: str) -> timezone:
    digits = text[1:].replace(":", "") if text[0] in "+-" else "00"
    offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))
    return timezone(-offset if text[0] == "-" else offset)


def _settle_order(
    readings: dict[str, list[datetime]], texts: list[str], place: Callable[[str], str]
) -> str:
    """Only a monthly or quarterly series that runs into a second year settles it: read the other
    way, it would have a few days of January in each year, and nothing else."""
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
    dates: list[datetime], texts: list[str], place: Callable[[int], str]
) -> None:
    """20/01/30 is rarely the year first, but it is if that brings the dates closer together."""
    year_first = [date for text in texts if (date := to_datetime(text, "ymd"))]
    if len(year_first) == len(dates) and max(year_first) - min(year_first) < max(dates) - min(
        dates
    ):
        raise InputError(
            f"{place(0)}: '{texts[0]}' could start with the year. Set date_order to ymd, "
            "dmy or mdy."
        )


def _is_monthly(dates: list[datetime]) -> bool:
    months = sorted(12 * date.year + date.month for date in dates)
    steps = [later - earlier for earlier, later in itertools.pairwise(months)]
    is_even = bool(steps) and 0 < min(steps) <= 6 and steps.count(min(steps)) >= 0.9 * len(steps)
    return is_even and len({date.year for date in dates}) > 1


def _as_index(dates: list[datetime]) -> pd.DatetimeIndex:
    """Times with offsets go to UTC. Local midnights are days, and keep their own dates."""
    is_daily = all((date.hour, date.minute, date.second) == (0, 0, 0) for date in dates)
    if is_daily or not all(date.tzinfo for date in dates):
        return pd.DatetimeIndex([date.replace(tzinfo=None) for date in dates])
    return pd.DatetimeIndex([date.astimezone(UTC) for date in dates])
