"""What labels a table's rows: dates, perhaps spread over columns; periods; or words."""

import re
from typing import Any

import pandas as pd

from simstudy.data.columns import Columns
from simstudy.data.dates import TIME, from_serial, parse_dates, to_datetime
from simstudy.data.table import DATE_NAME
from simstudy.errors import InputError


def row_index(columns: Columns, words: list[int]) -> tuple["pd.Index[Any]", list[int]]:
    """The index, and the columns that it is made of."""
    column = columns.table.date_column
    if column is None:
        return _labels(columns, words)
    texts, used = _date_texts(columns, column, words)
    heading = _heading(columns, column)
    index: pd.Index[Any]
    if _are_periods(texts, heading or "date"):
        index = pd.Index(pd.to_numeric(texts))
        columns.notes.append(
            f"Column {columns.title(column)} puts the rows in order, without dates."
        )
    else:
        order = columns.options.date_order
        index = parse_dates(texts, order, lambda at: columns.place(at, column), columns.notes)
    return index.rename(heading if len(used) == 1 else "date"), used


def _date_texts(columns: Columns, column: int, words: list[int]) -> tuple[list[str], list[int]]:
    """A year with its month and day, or its quarter; a date with its time of day."""
    texts, used = columns.texts(column), [column]

    def join(others: list[int], template: str) -> None:
        for other in others[:1]:
            pairs = zip(texts, columns.texts(other), strict=True)
            texts[:] = [
                template.format(text, part.upper().removeprefix("Q")) for text, part in pairs
            ]
            used.append(other)

    if re.fullmatch(r"\d{4}", texts[0]):
        join(columns.named("month"), "{}-{}")
        join(
            *(
                (columns.named("day"), "{}-{}")
                if len(used) > 1
                else (columns.named("quarter|qtr"), "{}Q{}")
            )
        )
    join([c for c in words if re.fullmatch(TIME, columns.texts(c)[0], re.IGNORECASE)], "{} {}")
    return texts, used


def _are_periods(texts: list[str], heading: str) -> bool:
    """Numbers that only give the order, such as 1, 2, 3 or 2020, 2020.25, 2020.5."""
    if not all(re.fullmatch(r"\d+(\.\d+)?", text) for text in texts):
        return False
    is_serial = from_serial(texts[0]) and not re.fullmatch(r"(?i)t|period|quarter|yyyyq", heading)
    has_fractions = any(float(text) % 1 for text in texts)
    return not is_serial and (has_fractions or not to_datetime(texts[0]))


def _heading(columns: Columns, column: int) -> str | None:
    """Under a header of several rows, the corner names those rows, as "Ticker" does."""
    if len(columns.header.name_rows) <= 1:
        return columns.header.names[column] or None
    corners = (cells[column] for cells in columns.table.headers.values())
    return next(filter(DATE_NAME.fullmatch, corners), None)


def _labels(columns: Columns, words: list[int]) -> tuple["pd.Index[Any]", list[int]]:
    for column in (column for column in words[:1] if column in columns.table.columns[:2]):
        labels = pd.Index(columns.texts(column), name=columns.header.names[column] or None)
        if (
            DATE_NAME.fullmatch(columns.header.names[column])
            and columns.options.date_column is None
        ):
            raise InputError(
                f"{columns.place(0, column)}: '{labels[0]}' is in no known form of date. "
                "Write dates as 2020-01-31, or set date_column=none if the rows are oldest first."
            )
        if labels.is_unique:
            across = "row" if columns.surveyed.grid.is_transposed else "column"
            columns.notes.append(
                f"Found no dates; {across} {columns.title(column)} labels the rows, in the "
                "file's order."
            )
            return labels, [column]
    columns.notes.append("Found no dates; the rows keep the file's order.")
    return pd.RangeIndex(len(columns.table.rows)), []
