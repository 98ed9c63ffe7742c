"""A wide or a long table as a panel: a row per date, a column per series."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simstudy.arrays import Flags
from simstudy.data.blocks import Kind
from simstudy.data.columns import Columns
from simstudy.data.grid import check_cells
from simstudy.data.index import row_index
from simstudy.data.names import choose_field
from simstudy.data.raw import RawPanel
from simstudy.errors import InputError
from simstudy.text import counted, label_text, some_of

# Identifiers that outlast a change of name, and then names.
_PERMANENT_KEY = r"permno|gvkey|cusip|isin"
_SERIES_KEY = (
    rf"{_PERMANENT_KEY}|tickers?|symbols?|tic|ric|(series|asset"
    r"|stock|security|firm|company)(.?id)?|variable|id|code|name"
)
# In fewer rows, a series could rise by 1 each time.
_CLOCK_ROWS = 10
_CALENDAR = r"year|quarter|qtr|month|week|weekday|day"


def assemble(columns: Columns) -> RawPanel:
    notes = columns.notes
    counters = columns.row_number_columns()
    if counters:
        notes.append(
            f"Column {some_of(map(columns.title, counters))} holds row numbers, not a series."
        )
    words = columns.of_kind(Kind.TEXT)
    index, used = row_index(columns, words)
    words = [column for column in words if column not in used]
    more_dates = columns.of_kind(Kind.DATE)
    calendar = [c for c in columns.named(_CALENDAR) if used and c not in used]
    labels = {*counters, *words, *more_dates, *calendar, *used}
    values = [column for column in columns.table.columns if column not in labels]
    key = _series_key(columns, index, [c for c in words if c not in calendar], values)
    if key is not None:
        keys = [key, *columns.named(_SERIES_KEY)]
        return _from_long(columns, index, key, [column for column in values if column not in keys])

    for column in more_dates:
        if used and columns.texts(column) != columns.texts(used[0]):
            raise InputError(
                f"column {column + 1} holds other dates than column {used[0] + 1}. Put all series "
                f"on one column of dates; or, if it says the same, set drop=[{column + 1}]."
            )
    # A number with an unknown ending is a fault to report. A code such as 041/B/2022 is text.
    is_number_like = re.compile(r"[-+]?\d[\d.,' ]*\D*").fullmatch
    damaged = [
        c for c in words if sum(map(bool, map(is_number_like, columns.texts(c)))) > len(index) / 2
    ]
    if dropped := sorted({*words, *more_dates, *calendar} - {*damaged}):
        notes.append(f"Dropped what is no series: column {some_of(map(columns.title, dropped))}.")
    return _from_wide(columns, index, sorted(values + damaged))


def _series_key(
    columns: Columns, index: "pd.Index[Any]", words: list[int], values: list[int]
) -> int | None:
    """In a long table, the column that says which series a row belongs to."""
    given = columns.options.series_column
    is_repetitive = index.nunique() <= 0.75 * len(index)
    named = [c for c in columns.named(_SERIES_KEY) if c in words or (is_repetitive and c in values)]
    if columns.table.date_column is None:
        if named or given is not None:
            raise InputError(
                "this looks like a long table, but has no dates. Set date_column=NAME."
            )
        return None
    if given is not None:
        return columns.given("series_column", str(given))

    def pairs(first: Any, column: int) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([first, columns.texts(column)])

    candidates = sorted(named, key=lambda column: column not in words) + words * is_repetitive
    for column in values[:3] if is_repetitive and not candidates else []:  # a numeric code
        texts = columns.texts(column)
        if all(map(str.isdecimal, texts)) and 2 * len(set(texts)) <= len(texts):
            candidates += [column] * pairs(index, column).is_unique
    best = min(candidates, key=lambda column: pairs(index, column).duplicated().sum(), default=None)
    # A ticker can pass from one firm to another, and a firm can change its ticker.
    for permanent in columns.named(_PERMANENT_KEY)[:1] if best is not None else []:
        firms, names = columns.texts(permanent), columns.texts(best or 0)
        if (
            "" in names
            or not len(set(firms)) == len(set(names)) == pairs(names, permanent).nunique()
        ):
            return permanent
    return best


def _from_wide(columns: Columns, index: "pd.Index[Any]", values: list[int]) -> RawPanel:
    header, wanted = columns.header, columns.options.field
    if header.fields and wanted != "all":
        field = choose_field([header.fields[column] for column in values], wanted, columns.notes)
        values = [column for column in values if header.fields[column] == field]
    elif wanted not in (None, "all"):
        raise InputError(f"field={wanted} is set, but the file has no price fields. Leave it out.")
    if not values:
        raise InputError("the table has no column of numbers.")
    names = [header.names[c] or f"series_{number}" for number, c in enumerate(values, start=1)]
    if wanted == "all" and header.fields and header.fields is not header.names:
        names = [f"{name} {header.fields[c]}" for name, c in zip(names, values, strict=True)]

    def name_place(position: int) -> str:
        return f"{columns.surveyed.grid.places(header.name_rows)}, column {values[position] + 1}"

    kept = _first_or_last(columns, pd.Index(names), "name", name_place)
    values = np.array(values)[kept].tolist()
    date_column = columns.table.date_column
    rows = _first_or_last(columns, index, "date", lambda at: columns.place(at, date_column or 0))
    frame = pd.DataFrame(columns.numbers(values), index, pd.Index(names)[kept], copy=False)
    row_numbers = columns.surveyed.grid.row_numbers[columns.table.rows[rows]]
    codes = {
        str(name): header.codes[c] for name, c in zip(frame, values, strict=True) if header.codes
    }
    frame = frame if rows.all() else frame[rows]
    return RawPanel(
        frame,
        np.broadcast_to(row_numbers[:, None], frame.shape),
        codes,
        columns.surveyed.grid.is_transposed,
    )


def _from_long(columns: Columns, index: "pd.Index[Any]", key: int, values: list[int]) -> RawPanel:
    if not values:
        raise InputError("the table has no column of numbers.")
    columns.notes.append(
        f"Read a long table, with the series named in column {columns.title(key)}."
    )
    by_field = {columns.header.names[column] or str(column + 1): column for column in values}
    column = by_field[choose_field(list(by_field), columns.options.field, columns.notes)]
    series = columns.texts(key)
    if "" in series:
        raise InputError(f"{columns.place(series.index(''), key)} names no series. Mend that row.")
    pairs = pd.MultiIndex.from_arrays([index, series])
    kept = _first_or_last(columns, pairs, "date and series", lambda at: columns.place(at, key))
    at_date, dates = pd.factorize(index[kept], sort=True)
    at_series, names = pd.factorize(pd.Index(series))
    at_series = at_series[kept]
    check_cells(len(dates), len(names))
    matrix = np.full((len(dates), len(names)), np.nan)
    matrix[at_date, at_series] = columns.numbers([column])[kept, 0]
    row_numbers = np.zeros(matrix.shape, dtype=np.intp)
    row_numbers[at_date, at_series] = columns.surveyed.grid.row_numbers[columns.table.rows[kept]]
    return RawPanel(pd.DataFrame(matrix, pd.Index(dates, name=index.name), names), row_numbers, {})


def _first_or_last(
    columns: Columns, labels: "pd.Index[Any]", what: str, place: Callable[[int], str]
) -> Flags:
    """Which labels to keep, by the `duplicates` key."""
    rule = columns.options.duplicates
    is_repeat = np.asarray(labels.duplicated(keep="last" if rule == "last" else "first"))
    if is_repeat.any():
        again = int(is_repeat.argmax())
        if rule == "error":
            first = int(np.flatnonzero(labels.isin([labels[again]]))[0])
            ways = "Mend it, or keep one with duplicates=first or duplicates=last."
            if what == "date" and is_repeat.mean() >= 0.4:  # which would throw the series away
                ways = (
                    "If rows belong to different series, name their column with "
                    "series_column=NAME; if they are copies, set duplicates=first."
                )
            raise InputError(
                f"{place(again)}: the {what} {label_text(labels[again])} stands already at "
                f"{place(first)}. {ways}"
            )
        columns.notes.append(
            f"Dropped {counted(is_repeat.sum(), 'repeat')} of a {what}, keeping the {rule}."
        )
    return ~is_repeat


def without_clocks(raw: RawPanel, notes: list[str]) -> RawPanel:
    """Less the columns that only tell the time again, or count the rows."""
    frame, values = raw.frame, raw.frame.to_numpy()
    is_clock = (np.abs(values[-1] - values[0]) == len(frame) - 1) & (len(frame) >= _CLOCK_ROWS)
    is_clock[is_clock] = (np.abs(np.diff(values[:, is_clock], axis=0)) == 1).all(axis=0)
    if isinstance(frame.index, pd.DatetimeIndex):
        dates = frame.index.tz_localize(None)
        days = np.asarray((dates - pd.Timestamp(1970, 1, 1)) / pd.Timedelta(days=1))
        digits = np.asarray(dates.year * 10**4 + dates.month * 100 + dates.day)
        # Each way of writing the time as a number, with the length of a day in it.
        clocks = [(days * 86_400 * 1000**power, 86_400 * 1000**power) for power in range(4)]
        for times, day in (*clocks, (days + 25_569, 1), (digits, 0), (digits // 100, 0)):
            near = np.flatnonzero(np.abs(values[0] - times[0]) <= day)
            is_clock[near] |= (np.abs(values[:, near] - times[:, None]) <= day).all(axis=0)
    if not is_clock.any() or is_clock.all():
        return raw
    notes.append(
        f"Dropped what only counts the time or the rows: {some_of(frame.columns[is_clock])}."
    )
    assert raw.row_numbers is not None
    return replace(raw, frame=frame.loc[:, ~is_clock], row_numbers=raw.row_numbers[:, ~is_clock])
