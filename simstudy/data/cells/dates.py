"""The forms in which a date is written, and a column of such texts as dates."""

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
    r"(?:(?P<zone>z|utc|(?:gmt[+-]\d\d?|[+-]\d\d)(?::?\d\d)?)|[a-z]{2,3}t)?"
)
_FORMS = [
    r"x?(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    rf"(?P<first>\d\d?)[-/.](?P<middle>\d\d?)[-/.]{_YEAR}",
    r"(?P<year>\d{4})(?:[-/:m]|-m)(?P<month>\d\d?)",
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
_PARTS_IN_ORDER = {
    "dmy": ("day", "month", "year"),
    "mdy": ("month", "day", "year"),
    "ymd": ("year", "month", "day"),
}
_YEARS_AHEAD = 5
# The numbers that are taken for dates: Excel's days from 1927 to 2119, and Unix times from 1973.
_EXCEL_DAYS = (10_000, 80_000)
_UNIX_SECONDS = (1e8, 1e10)
_UNIX_MILLISECONDS = (1e10, 5e12)


def to_datetime(text: str, order: str = "dmy") -> datetime | None:
    """The moment that a text stands for, or None. `order` settles a form such as 01/02/03."""
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _PATTERNS)), None)
    if match is None:
        return None
    parts = {name: value.lower() for name, value in match.groupdict().items() if value}
    if "first" in parts:
        written = parts["first"], parts["middle"], parts["year"]
        parts.update(zip(_PARTS_IN_ORDER[order], written, strict=True))
    try:
        moment = datetime(_year(parts["year"]), _month(parts), int(parts.get("day", 1)))
        if "hour" in parts:
            moment += _time_of_day(parts)
        return moment.replace(tzinfo=_zone(parts["zone"])) if "zone" in parts else moment
    except (ValueError, OverflowError):
        return None


def _year(text: str) -> int:
    """A year of two digits is the latest such year that is not far in the future."""
    if len(text) > 2:
        return int(text)
    in_this_century = 2000 + int(text)
    is_far_ahead = in_this_century > datetime.now().year + _YEARS_AHEAD
    return in_this_century - 100 if is_far_ahead else in_this_century


def _month(parts: dict[str, str]) -> int:
    if "quarter" in parts:
        return 3 * int(parts["quarter"]) - 2
    month = parts.get("month", "1")
    return int(month) if month.isdecimal() else _MONTHS.index(month[:3]) + 1


def _time_of_day(parts: dict[str, str]) -> timedelta:
    """The time since midnight. 24:00 is allowed, and is the next day's midnight."""
    hour, minute = int(parts["hour"]), int(parts["minute"])
    if "half" in parts:
        hour = hour % 12 + (12 if parts["half"] == "pm" else 0)
    time = timedelta(hours=hour, minutes=minute, seconds=float(parts.get("second", 0)))
    if minute >= 60 or time > timedelta(days=1):
        raise ValueError("not a time of day")
    return time


def from_serial(text: str) -> datetime | None:
    """Excel's days since 1899, or seconds or milliseconds since 1970."""
    try:
        number = float(text)
    except ValueError:
        return None
    if _EXCEL_DAYS[0] < number < _EXCEL_DAYS[1]:
        return datetime(1899, 12, 30) + timedelta(seconds=round(number * 86_400))
    if _UNIX_SECONDS[0] < number < _UNIX_SECONDS[1]:
        return datetime(1970, 1, 1) + timedelta(seconds=number)
    if _UNIX_MILLISECONDS[0] <= number < _UNIX_MILLISECONDS[1]:
        return datetime(1970, 1, 1) + timedelta(milliseconds=number)
    return None


def needs_order(text: str) -> bool:
    """Whether the text has a form such as 01/02/03, which can be read in several orders."""
    return bool(_PATTERNS[1].fullmatch(text))


def _zone(text: str) -> timezone:
    parts = re.search(r"([+-])(\d\d?):?(\d\d)?$", text)
    sign, hours, minutes = parts.groups("0") if parts else ("+", "0", "0")
    offset = timedelta(hours=int(hours), minutes=int(minutes))
    return timezone(-offset if sign == "-" else offset)


# A column of texts as dates, with day and month told apart by the column as a whole.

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
        way = f"Correct it, or set date_order={fitting[0]}."
    elif len(bad) > len(texts) / 2:
        way = "Write dates as 2020-01-31, or set date_column if another column holds them."
    else:
        way = "Correct it."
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
