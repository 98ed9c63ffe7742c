"""The forms in which a date is written, and the moment that one such text stands for."""

import re
from datetime import datetime, timedelta, timezone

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
