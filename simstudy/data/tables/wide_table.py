"""A wide table, which has a column for each series, as a panel."""

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from simstudy.data.cells.values import read_values
from simstudy.data.patterns import matching
from simstudy.data.raw import Assembled, RawPanel
from simstudy.data.tables.columns import Columns
from simstudy.data.tables.fields import choose_field, left_by_guess
from simstudy.data.tables.repeats import first_or_last
from simstudy.errors import InputError


def from_wide(columns: Columns, index: "pd.Index[Any]", values: list[int]) -> Assembled:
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


def _of_one_field(columns: Columns, values: list[int]) -> tuple[list[int], dict[int, str]]:
    """The columns of the chosen price field, and the fields that a guess has left out."""
    wanted = columns.options.field
    if wanted == "all" or (wanted is None and not columns.header.fields):
        return values, {}
    if not columns.header.fields:
        raise InputError(f"field={wanted} is set, but the file has no price fields. Leave it out.")
    fields = {column: columns.header.fields[column] for column in values}
    field = choose_field(list(fields.values()), wanted, columns.notes)
    return [c for c in values if fields[c] == field], left_by_guess(fields, field, wanted)


def _distinct_names(columns: Columns, values: list[int]) -> dict[int, str]:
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
