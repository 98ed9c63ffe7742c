"""Sorting a table's columns into labels and values, and telling a long table from a wide one."""

import re
from typing import Any

import pandas as pd

from simstudy.base.text import some_of
from simstudy.data.cells.kinds import Kind
from simstudy.data.exports.sdmx import sdmx_keys, with_sdmx_field
from simstudy.data.raw import Assembled
from simstudy.data.rows.identity import id_columns, row_labels
from simstudy.data.tables.columns import Columns
from simstudy.data.tables.index import time_index
from simstudy.data.tables.long_table import SERIES_KEY, from_long, series_key, with_second_key
from simstudy.data.tables.wide_table import from_wide
from simstudy.data.wording import list_key_text
from simstudy.errors import InputError

_CALENDAR = r"year|quarter|qtr|month|week|weekday|day"
# A number with an unknown ending, as in 1.5M. A code such as 041/B/2022 is not one.
_DAMAGED_NUMBER = re.compile(r"[-+]?\d[\d.,' ]*\D*")


def assemble(columns: Columns) -> Assembled:
    """The table as a panel, with a row for each date and a column for each series."""
    counters, ids = columns.row_number_columns(), id_columns(columns)
    words = columns.of_kind(Kind.TEXT)
    date_column = columns.table.date_column
    if date_column is None:
        index, in_index = row_labels(columns, ids, words, counters)
    else:
        index, in_index = time_index(columns, date_column, words)
    if unused := [column for column in counters if column not in in_index]:
        titles = some_of(map(columns.title, unused))
        columns.notes.append(f"Column {titles} holds row numbers, not a series.")
    words = [column for column in words if column not in in_index]
    more_dates = columns.of_kind(Kind.DATE)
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
    columns: Columns, index: "pd.Index[Any]", words: list[int], values: list[int]
) -> list[int]:
    """The columns that name the series of a long table; none for a wide one."""
    if keys := sdmx_keys(columns, words):
        return keys
    key = series_key(columns, index, words, values)
    return [] if key is None else with_second_key(columns, index, key, words)


def _refuse_other_dates(columns: Columns, date_column: int, others: list[int]) -> None:
    dates = columns.texts(date_column)
    if differing := [column for column in others if columns.texts(column) != dates]:
        drop = list_key_text("drop", [*columns.options.drop, *map(columns.drop_name, differing)])
        grid = columns.surveyed.grid
        raise InputError(
            f"{grid.column_place(differing[0])} holds other dates than "
            f"{grid.column_place(date_column)}. Put all series on the same dates; or, if the first "
            f"dates hold for all of them, set {drop}."
        )


def _holds_damaged_numbers(columns: Columns, column: int) -> bool:
    texts = columns.texts(column)
    return sum(bool(_DAMAGED_NUMBER.fullmatch(text)) for text in texts) > len(texts) / 2
