"""Telling a long table from a wide one, and making a panel of either."""

import re
from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from simstudy.base.arrays import Flags
from simstudy.base.text import counted, label_text, some_of
from simstudy.data.cells.numbers import CellKind
from simstudy.data.exports import sdmx_keys, with_sdmx_field
from simstudy.data.limits import check_cells
from simstudy.data.options import matching
from simstudy.data.raw import Assembled, RawPanel
from simstudy.data.remarks import list_key_text
from simstudy.data.rows import id_columns, row_labels
from simstudy.data.tables.columns import TableColumns, read_values
from simstudy.data.tables.index import time_index
from simstudy.data.tables.names import choose_field, left_by_guess
from simstudy.errors import InputError

_CALENDAR = r"year|quarter|qtr|month|week|weekday|day"
# A number with an unknown ending, as in 1.5M. A code such as 041/B/2022 is not one.
_DAMAGED_NUMBER = re.compile(r"[-+]?\d[\d.,' ]*\D*")


def assemble(columns: TableColumns) -> Assembled:
    """The table as a panel, with a row for each date and a column for each series."""
    counters, ids = columns.row_number_columns(), id_columns(columns)
    words = columns.of_kind(CellKind.TEXT)
    date_column = columns.table.date_column
    if date_column is None:
        index, in_index = row_labels(columns, ids, words, counters)
    else:
        index, in_index = time_index(columns, date_column, words)
    if unused := [column for column in counters if column not in in_index]:
        titles = some_of(map(columns.title, unused))
        columns.notes.append(f"Column {titles} holds row numbers, not a series.")
    words = [column for column in words if column not in in_index]
    more_dates = columns.of_kind(CellKind.DATE)
    calendar = [
        c for c in columns.named(_CALENDAR) if date_column is not None and c not in in_index
    ]
    labels = {*counters, *words, *more_dates, *calendar, *in_index}
    values = [column for column in columns.table.columns if column not in labels]

    if keys := _series_keys(columns, index, [c for c in words if c not in calendar], values):
        identifiers = [*keys, *columns.named(SERIES_KEY)]
        fields = [column for column in values if column not in identifiers]
        assembled = from_long(with_sdmx_field(columns), index, keys, fields)
        return assembled.with_labels([*counters, *in_index], [*calendar, *identifiers])

    if date_column is not None:
        _refuse_other_dates(columns, date_column, more_dates)
    ids = [column for column in ids if column in values]
    # These stay among the values, so that their fault is reported.
    damaged = [column for column in words if _holds_damaged_numbers(columns, column)]
    if dropped := sorted({*words, *more_dates, *calendar, *ids} - {*damaged}):
        titles = some_of(map(columns.title, dropped))
        columns.notes.append(f"Dropped what is no series: column {titles}.")
    assembled = from_wide(columns, index, sorted({*values, *damaged} - {*ids}))
    return assembled.with_labels([*counters, *in_index], [*calendar, *ids])


def _series_keys(
    columns: TableColumns, index: "pd.Index[Any]", words: list[int], values: list[int]
) -> list[int]:
    """The columns that name the series of a long table; none for a wide one."""
    if keys := sdmx_keys(columns, words):
        return keys
    key = series_key(columns, index, words, values)
    return [] if key is None else with_second_key(columns, index, key, words)


def _refuse_other_dates(columns: TableColumns, date_column: int, others: list[int]) -> None:
    dates = columns.texts(date_column)
    if differing := [column for column in others if columns.texts(column) != dates]:
        drop = list_key_text("drop", [*columns.options.drop, *map(columns.drop_name, differing)])
        grid = columns.surveyed.grid
        raise InputError(
            f"{grid.column_place(differing[0])} holds other dates than "
            f"{grid.column_place(date_column)}. Put all series on the same dates; or, if the first "
            f"dates hold for all of them, set {drop}."
        )


def _holds_damaged_numbers(columns: TableColumns, column: int) -> bool:
    texts = columns.texts(column)
    return sum(bool(_DAMAGED_NUMBER.fullmatch(text)) for text in texts) > len(texts) / 2


# A wide table, which has a column for each series, as a panel.


def from_wide(columns: TableColumns, index: "pd.Index[Any]", values: list[int]) -> Assembled:
    """The panel of the columns `values`, or of those among them that hold the chosen field."""
    if not values:
        raise InputError("the table has no column of numbers.")
    chosen, other_fields = _of_one_field(columns, values)
    names = _distinct_names(columns, chosen)
    grid, date_column = columns.surveyed.grid, columns.table.date_column or 0
    is_kept = first_or_last(columns, index, "date", lambda row: columns.place(row, date_column))
    frame = pd.DataFrame(read_values(columns, list(names)), index, [*names.values()], copy=False)
    if not is_kept.all():
        frame = frame[is_kept]
    row_numbers = grid.row_numbers[columns.table.rows[is_kept]]
    codes = columns.header.codes
    raw = RawPanel(
        frame,
        np.broadcast_to(row_numbers[:, None], frame.shape),
        {name: codes[column] for column, name in names.items() if column in codes},
        grid.is_transposed,
        has_time=columns.table.date_column is not None,
    )
    return Assembled(raw, [c for c in values if c not in other_fields], other_fields)


def _of_one_field(columns: TableColumns, values: list[int]) -> tuple[list[int], dict[int, str]]:
    """The columns of the chosen price field, and the fields that a guess has left out."""
    wanted = columns.options.field
    if wanted == "all" or (wanted is None and not columns.header.fields):
        return values, {}
    if not columns.header.fields:
        raise InputError(f"field={wanted} is set, but the file has no price fields. Leave it out.")
    fields = {column: columns.header.fields[column] for column in values}
    field = choose_field(list(fields.values()), wanted, columns.notes)
    return [c for c in values if fields[c] == field], left_by_guess(fields, field, wanted)


def _distinct_names(columns: TableColumns, values: list[int]) -> dict[int, str]:
    """The series' names by column, less those that `columns` and `duplicates` leave out."""
    header = columns.header
    names = [header.names[c] or f"series_{number}" for number, c in enumerate(values, start=1)]
    if columns.options.field == "all" and header.fields and header.fields is not header.names:
        names = [f"{name} {header.fields[c]}" for name, c in zip(names, values, strict=True)]
    others = [header.names[column] for column in {*columns.table.columns} - {*values}]
    is_wanted = matching(names, columns.options.columns, columns.notes, others)
    names, values = list(compress(names, is_wanted)), list(compress(values, is_wanted))

    def place(position: int) -> str:
        grid = columns.surveyed.grid
        return f"{grid.places(header.name_rows)}, {grid.column_place(values[position])}"

    is_kept = first_or_last(columns, pd.Index(names), "name", place)
    return {values[position]: names[position] for position in np.flatnonzero(is_kept)}


# A long table, which has a row for each date and series, as a panel.

# Identifiers that outlast a change of name, and then names.
_PERMANENT_KEY = r"permno|gvkey|cusip|isin"
SERIES_KEY = (
    rf"{_PERMANENT_KEY}|tickers?|symbols?|tic|ric|(series|asset"
    r"|stock|security|firm|company)(.?id)?|variable|id|code|name"
)
# With more distinct dates for each row than this, a table is wide unless a heading says otherwise.
_DATES_PER_ROW = 0.75
# A number that names the series, as an age or a firm's code does, stands this far left.
_LEADING_VALUES = 3


def series_key(
    columns: TableColumns, index: "pd.Index[Any]", words: list[int], values: list[int]
) -> int | None:
    """The column that says which series a row belongs to, or None if the table is wide."""
    given = columns.options.series_column
    is_repetitive = index.nunique() <= _DATES_PER_ROW * len(index)
    named = [c for c in columns.named(SERIES_KEY) if c in words or (is_repetitive and c in values)]
    if columns.table.date_column is None:
        _refuse_if_long(columns, named)
        return None
    if given is not None:
        return columns.given("series_column", str(given))

    candidates = sorted(named, key=lambda column: column not in words)
    if is_repetitive:
        candidates += words
    if is_repetitive and not candidates:
        candidates = [c for c in values[:_LEADING_VALUES] if _is_code(index, columns.texts(c))]
    if not candidates:
        return None
    best = candidates[0]
    if len(set(candidates)) > 1:
        best = min(candidates, key=lambda column: _n_repeats(index, columns.texts(column)))
    return _permanent_if_needed(columns, best)


def _refuse_if_long(columns: TableColumns, named: list[int]) -> None:
    """A table without dates cannot be long, since nothing would line its series up."""
    if columns.options.series_column is not None:
        raise InputError(
            "series_column is set, but the table has no dates. Set date_column=NAME too."
        )
    for column in named:
        names = columns.texts(column)
        if 1 < len(set(names)) <= _DATES_PER_ROW * len(names):
            drop = list_key_text("drop", [*columns.options.drop, columns.drop_name(column)])
            raise InputError(
                "this looks like a long table, but has no dates. Set date_column=NAME; or, if "
                f"column {columns.title(column)} names no series, {drop}."
            )


def _n_repeats(index: "pd.Index[Any]", names: list[str]) -> int:
    return int(pd.MultiIndex.from_arrays([index, names]).duplicated().sum())


def _is_code(index: "pd.Index[Any]", texts: list[str]) -> bool:
    """Whether a column of numbers names the series: they recur, but never on the same date."""
    n_series = len(set(texts))
    if 2 * n_series > len(texts) or _n_repeats(index, texts):
        return False
    # Rounded values can do that by chance, but they would leave most of the panel empty.
    is_half_full = 2 * len(texts) >= n_series * index.nunique()
    return is_half_full or all(map(str.isdecimal, texts))


def _permanent_if_needed(columns: TableColumns, key: int) -> int:
    """A ticker can pass from one firm to another, and a firm can change its ticker."""
    permanent = columns.named(_PERMANENT_KEY)
    if not permanent:
        return key
    firms, names = columns.texts(permanent[0]), columns.texts(key)
    is_one_to_one = len(set(firms)) == len(set(names)) == len(set(zip(firms, names, strict=True)))
    return key if is_one_to_one and "" not in names else permanent[0]


def with_second_key(
    columns: TableColumns, index: "pd.Index[Any]", key: int, words: list[int]
) -> list[int]:
    """The key, and a second one if only the pair tells the series apart, as country and sex do."""
    others = [column for column in words if column != key]
    if not others or columns.options.duplicates != "error":
        return [key]
    if _n_repeats(index, columns.texts(key)) < MANY_REPEATS * len(index):
        return [key]
    for other in others:
        pairs = _series_names(columns, [key, other])
        # A column with another word in every row, such as a remark, would split all series.
        if not _n_repeats(index, pairs) and 2 * len(set(pairs)) <= len(pairs):
            return sorted((key, other))
    return [key]


def _series_names(columns: TableColumns, keys: list[int]) -> list[str]:
    if len(keys) == 1:
        return columns.texts(keys[0])
    return [" ".join(parts).strip() for parts in zip(*map(columns.texts, keys), strict=True)]


def from_long(
    columns: TableColumns, index: "pd.Index[Any]", keys: list[int], values: list[int]
) -> Assembled:
    """The panel of one of the columns `values`, with its series named in the columns `keys`."""
    is_filled = columns.surveyed.grid.is_filled[columns.table.rows]
    values = [column for column in values if is_filled[:, column].any()]
    if not values:
        raise InputError("the table has no column of numbers.")
    wanted = columns.options.field
    place = " and ".join(f"column {columns.title(key)}" for key in keys)
    columns.notes.append(f"Read a long table, with the series named in {place}.")
    fields = _field_names(columns, values)
    field = choose_field(list(fields.values()), wanted, columns.notes)
    column = next(column for column, name in fields.items() if name == field)
    other_fields = left_by_guess(fields, field, wanted)
    used = [*keys, *(c for c in values if c not in other_fields)]
    raw = _pivoted(columns, index, keys, column)
    is_kept = matching(list(raw.frame.columns), columns.options.columns, columns.notes)
    return Assembled(raw if is_kept.all() else raw.without(~is_kept), used, other_fields)


def _field_names(columns: TableColumns, values: list[int]) -> dict[int, str]:
    """Each column's heading, with the column's number where the heading is empty or repeated."""
    headings = [columns.header.names[column] for column in values]
    fields = {}
    for column, heading in zip(values, headings, strict=True):
        is_unique = heading and headings.count(heading) == 1
        fields[column] = heading if is_unique else f"{heading} {column + 1}".strip()
    return fields


def _pivoted(
    columns: TableColumns, index: "pd.Index[Any]", keys: list[int], column: int
) -> RawPanel:
    key, series = keys[0], _series_names(columns, keys)
    if "" in series:
        raise InputError(
            f"{columns.place(series.index(''), key)} names no series. Correct that row."
        )
    pairs = pd.MultiIndex.from_arrays([index, series])
    is_kept = first_or_last(columns, pairs, "date and series", lambda row: columns.place(row, key))
    at_date, dates = pd.factorize(index[is_kept], sort=True)
    at_series, names = pd.factorize(pd.Index(series))
    places = at_date, at_series[is_kept]
    check_cells(len(dates), len(names))
    matrix = np.full((len(dates), len(names)), np.nan)
    matrix[places] = read_values(columns, [column])[is_kept, 0]
    row_numbers = np.zeros(matrix.shape, dtype=np.intp)
    row_numbers[places] = columns.surveyed.grid.row_numbers[columns.table.rows[is_kept]]
    return RawPanel(pd.DataFrame(matrix, pd.Index(dates, name=index.name), names), row_numbers)


# Dates or names that stand in a table twice.

# With this share of repeated dates, the rows probably belong to several series.
MANY_REPEATS = 0.4


def first_or_last(
    columns: TableColumns, labels: "pd.Index[Any]", what: str, place: Callable[[int], str]
) -> Flags:
    """Flag the labels to keep, by the `duplicates` key. `place` words a label's position."""
    rule = columns.options.duplicates
    is_repeat = np.asarray(labels.duplicated(keep="last" if rule == "last" else "first"))
    if not is_repeat.any():
        return ~is_repeat
    if rule != "error":
        repeats = counted(is_repeat.sum(), "repeat")
        columns.notes.append(f"Dropped {repeats} of a {what}, keeping the {rule}.")
        return ~is_repeat
    again = int(is_repeat.argmax())
    first = int(np.flatnonzero(labels.isin([labels[again]]))[0])
    ways = "Correct it, or keep one with duplicates=first or duplicates=last."
    has_room_for_names = len(columns.table.columns) > 2
    if what == "date" and is_repeat.mean() >= MANY_REPEATS and has_room_for_names:
        ways = (
            "If rows belong to different series, name their column with "
            "series_column=NAME; if they are copies, set duplicates=first."
        )
    if what == "date":
        ways += " If each row is a case of its own, date_column=none keeps them all."
    raise InputError(
        f"{place(again)}: the {what} {label_text(labels[again])} stands already at "
        f"{place(first)}. {ways}"
    )
