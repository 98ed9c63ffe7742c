"""From a grid of cells to a panel: the steps that find the table, its names and its values."""

from dataclasses import replace

import numpy as np

from simstudy.arrays import Indices
from simstudy.data.blocks import Block, Kind, Survey, find_blocks, row_of_dates, survey
from simstudy.data.columns import Columns
from simstudy.data.grid import Grid
from simstudy.data.names import Names, read_names
from simstudy.data.numbers import declared_gap_codes, plainer
from simstudy.data.options import Options
from simstudy.data.raw import RawPanel
from simstudy.data.remarks import Remarks
from simstudy.data.shapes import assemble
from simstudy.data.table import Table, cut_table
from simstudy.errors import InputError
from simstudy.text import counted


def read_table(grid: Grid, options: Options, remarks: Remarks) -> RawPanel:
    notes = remarks.notes
    grid = plainer(grid, notes)
    surveyed = survey(grid, options.na_values)
    row = None if options.transpose is False else row_of_dates(surveyed)
    if row is None and options.transpose:
        row = int(grid.is_filled.sum(axis=1).argmax())
    if row is not None:
        notes.append(f"Time runs across {grid.place(row)}, so each row below it is a series.")
        has_times = surveyed.count(Kind.TEXT)[row] < (surveyed.kinds[row] > Kind.GAP).sum() - 1
        grid = grid.transposed(row)
        options = replace(options, date_column=options.date_column or (1 if has_times else "none"))
        surveyed = survey(grid, options.na_values)
    blocks = find_blocks(surveyed)
    block = _choose_block(grid, blocks, options.table, notes)
    table = cut_table(surveyed, block, options)
    header = read_names(table)
    _check_row_lengths(grid, table, header, remarks)

    is_outside = ~surveyed.is_blank
    is_outside[[*header.name_rows, *header.code_rows]] = False
    for rows in (table.rows, *(other.rows for other in blocks if other is not block)):
        is_outside[rows] = False
    outside = np.flatnonzero(is_outside)
    _note_skipped(surveyed, table, header, outside, notes)
    prose = [" ".join(filter(None, grid.row(row))) for row in outside[:200]]
    columns = Columns(surveyed, table, header, options, declared_gap_codes(prose), remarks)
    return assemble(columns.without_dropped())


def _choose_block(grid: Grid, blocks: list[Block], wanted: int | None, notes: list[str]) -> Block:
    if not blocks:
        raise InputError(
            "found no table: no row holds numbers. If some do, set the delimiter or the encoding."
        )
    number = wanted or 1
    if number > len(blocks):
        raise InputError(
            f"table={number} is set, but the file has {counted(len(blocks), 'table')}."
        )
    block = blocks[number - 1]
    if len(blocks) > 1:
        notes.append(
            f"The file has {len(blocks)} tables; took table {number}, {grid.places(block.rows)}. "
            "table=NUMBER picks another."
        )
    return block


def _check_row_lengths(grid: Grid, table: Table, header: Names, remarks: Remarks) -> None:
    """A row with a field too many has its values in the wrong columns."""
    if grid.field_counts is None:
        return
    counts = grid.field_counts[table.rows]
    expected = int(np.bincount(counts).argmax())
    if header.name_rows:
        named = [column for column, name in header.names.items() if name]
        expected = max(int(grid.field_counts[header.name_rows].max()), max(named) + 1)
    too_long = table.rows[grid.is_filled[table.rows, expected:].any(axis=1)]
    if len(too_long):
        raise InputError(
            f"{grid.place(too_long[0])} has {grid.field_counts[too_long[0]]} fields, and the table "
            f"has {expected} columns. Look for a comma inside a number, or set the delimiter."
        )
    if len(too_short := table.rows[counts <= max(table.columns)]):
        remarks.warnings.append(
            f"there are too few fields in {grid.places(too_short)}; the rest are read as gaps."
        )


def _note_skipped(
    surveyed: Survey, table: Table, header: Names, outside: Indices, notes: list[str]
) -> None:
    grid = surveyed.grid
    first, last = table.rows[0], table.rows[-1]
    for where, rows in (
        ("above", outside[outside < first]),
        ("amid", outside[(first < outside) & (outside < last)]),
        ("below", outside[outside > last]),
    ):
        if len(rows):
            start = " ".join(filter(None, grid.row(rows[0])))
            shown = start if len(start) <= 40 else start[:39] + "…"
            notes.append(f"Skipped {grid.places(rows)} {where} the data, starting '{shown}'.")
    if len(blank := first + np.flatnonzero(surveyed.is_blank[first:last])):
        notes.append(f"Skipped the empty {grid.places(blank)}.")
    if not header.name_rows:
        notes.append("Found no header; the series are numbered.")
    elif grid.n_header_rows is None and (len(outside) or len(header.name_rows) > 1):
        notes.append(f"Took the names from {grid.places(header.name_rows)}.")
