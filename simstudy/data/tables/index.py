"""The times of a table's rows: dates, perhaps spread over columns, or numbered periods."""

import re
from typing import Any

import pandas as pd

from simstudy.data.cells.dates import DATE, TIME, from_serial, parse_dates, to_datetime
from simstudy.data.tables.columns import TableColumns
from simstudy.data.tables.table import DATE_NAME

# Whole numbers are years if the largest is in this range, and their heading or length agrees.
_LAST_YEAR = range(1000, 2200)
_LAST_UNNAMED_YEAR = range(1600, 2200)
_COUNTER_NAME = r"(?i)t|period|quarter|yyyyq"
# Parquet, Stata and SAS files give a day as its midnight.
_STORED_MIDNIGHT = "T00:00:00"
_HOUR_NAME = r"hour|hr|he|hour.?(ending|beginning)"
_HOUR = re.compile(r"[01]?\d|2[0-4]")


def time_index(
    columns: TableColumns, column: int, words: list[int]
) -> tuple["pd.Index[Any]", list[int]]:
    """The index from the column of dates, and all the columns that it is made of."""
    texts, used = _date_texts(columns, column, words)
    heading = _heading(columns, column)
    index: pd.Index[Any]
    if _are_years(texts, heading):
        texts = [f"{int(float(text)):04}-01" for text in texts]
    if _are_periods(texts, heading or "date"):
        index = pd.Index(pd.to_numeric(texts))
        columns.notes.append(
            f"Column {columns.title(column)} puts the rows in order, without dates."
        )
    else:
        order = columns.options.date_order
        index = parse_dates(texts, order, lambda at: columns.place(at, column), columns.notes)
    return index.rename(heading if len(used) == 1 else "date"), used


def _date_texts(
    columns: TableColumns, column: int, words: list[int]
) -> tuple[list[str], list[int]]:
    """Each row's date as one text, and the columns that it is joined from.

    A year may have its month and day, or its quarter, beside it; and a date its time of day.
    """
    texts, used = columns.texts(column), [column]
    parts: list[tuple[str, int]] = []
    if re.fullmatch(r"\d{4}", texts[0]):
        if months := columns.named("month"):
            parts += [("-", other) for other in (months[0], *columns.named("day")[:1])]
        elif quarters := columns.named("quarter|qtr"):
            parts.append(("Q", quarters[0]))
    for separator, other in parts:
        pairs = zip(texts, columns.texts(other), strict=True)
        texts = [text + separator + part.upper().removeprefix("Q") for text, part in pairs]
        used.append(other)
    return _with_time_of_day(columns, texts, used, words)


def _with_time_of_day(
    columns: TableColumns, texts: list[str], used: list[int], words: list[int]
) -> tuple[list[str], list[int]]:
    """The dates and their columns, with the times or the whole hours that another column holds."""
    days = [text.removesuffix(_STORED_MIDNIGHT) for text in texts]
    if re.search(r"\d\d?:\d\d", days[0]):
        return texts, used
    clocks = [c for c in words if re.fullmatch(TIME, columns.texts(c)[0], re.IGNORECASE)]
    if clocks:
        column, times = clocks[0], columns.texts(clocks[0])
    elif (hours := _hour_column(columns, days, used, words)) is not None:
        column, times = hours, [f"{hour}:00" for hour in columns.texts(hours)]
        columns.notes.append(f"Added the hours in column {columns.title(hours)} to the dates.")
    else:
        return texts, used
    return [f"{day} {time}" for day, time in zip(days, times, strict=True)], [*used, column]


def _hour_column(
    columns: TableColumns, days: list[str], used: list[int], words: list[int]
) -> int | None:
    """The column of whole hours that tells a day's rows apart, unless the hours are the series.

    They are the series where a key says so, or where they have just one column of values.
    """
    named, options = columns.named(_HOUR_NAME), columns.options
    if not named or not re.fullmatch(DATE, days[0]):
        return None
    hours = named[0]
    if len(set(days)) == len(days) or not all(map(_HOUR.fullmatch, columns.texts(hours))):
        return None
    if options.series_column is not None:
        are_series = columns.given("series_column", str(options.series_column)) == hours
    else:
        others = {*columns.table.columns} - {hours, *used, *columns.row_number_columns()}
        are_series = not words and (options.field is not None or len(others) == 1)
    return None if are_series else hours


def _are_years(texts: list[str], heading: str | None) -> bool:
    """Whether whole numbers are years, however far back some of them reach."""
    if not all(re.fullmatch(r"[1-9]\d{0,3}(\.0)?", text) for text in texts):
        return False
    years = [int(float(text)) for text in texts]
    if (heading or "").lower() == "year":
        return max(years) in _LAST_YEAR
    is_counter = re.fullmatch(_COUNTER_NAME, heading or "") and years[0] not in _LAST_UNNAMED_YEAR
    return not is_counter and min(years) in _LAST_YEAR and max(years) in _LAST_UNNAMED_YEAR


def _are_periods(texts: list[str], heading: str) -> bool:
    """Whether numbers only give the order, as 1, 2, 3 or 2020, 2020.25, 2020.5 do."""
    if not all(re.fullmatch(r"-?\d+(\.\d+)?", text) for text in texts):
        return False
    is_serial = from_serial(texts[0]) and not re.fullmatch(_COUNTER_NAME, heading)
    # No date has a fraction or, as years before our era do, a minus.
    is_no_date = any(float(text) % 1 or float(text) < 0 for text in texts)
    return not is_serial and (is_no_date or not to_datetime(texts[0]))


def _heading(columns: TableColumns, column: int) -> str | None:
    """Under a header of several rows, the corner names those rows, as "Ticker" does."""
    if len(columns.header.name_rows) <= 1:
        return columns.header.names[column] or None
    corners = (cells[column] for cells in columns.table.headers.values())
    return next(filter(DATE_NAME.fullmatch, corners), None)
