"""`read_panel`: a user's file as a panel."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.arrays import Indices
from simstudy.config.schema import as_list
from simstudy.data import gaps
from simstudy.data.archives import unpacked
from simstudy.data.blocks import Block, Kind, Survey, find_blocks, row_of_dates, survey
from simstudy.data.bulk import read_in_bulk
from simstudy.data.columns import Columns
from simstudy.data.delimited import read_delimited
from simstudy.data.grid import Grid, check_bytes
from simstudy.data.names import Names, read_names
from simstudy.data.numbers import declared_gap_codes, plainer
from simstudy.data.options import Options
from simstudy.data.shapes import RawPanel, assemble, without_clocks
from simstudy.data.table import Table, cut_table
from simstudy.data.transforms import TRANSFORMS, transform_panel
from simstudy.data.typed_files import read_frame, read_workbook
from simstudy.errors import InputError, check_choice, suggestion
from simstudy.files import user_path
from simstudy.text import counted

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_panel(
    path: str | Path,
    transform: str = "none",
    *,
    missing: str = "keep",
    start: object = None,
    end: object = None,
    resample: str | None = None,
    sheet: str | int | None = None,
    table: int | None = None,
    field: str | None = None,
    header: bool | int | None = None,
    transpose: bool | None = None,
    date_column: str | int | None = None,
    series_column: str | int | None = None,
    drop: object = (),
    date_order: str | None = None,
    decimal: str | None = None,
    percent: bool = False,
    delimiter: str | None = None,
    encoding: str | None = None,
    na_values: object = (),
    duplicates: str = "error",
) -> pd.DataFrame:
    """A text, Excel, parquet or Stata file, wide or long, as a row per date and a column per
    series.

    The oldest row comes first, and gaps are NaN. `panel.attrs["notes"]` lists everything that was
    skipped, dropped or transformed. The keywords are the reading keys of `simstudy fit`; what the
    file leaves ambiguous raises a ValueError that names the one that settles it.
    """
    check_choice("transform", transform, TRANSFORMS)
    check_choice("missing", missing, gaps.CHOICES)
    options = Options(
        sheet=sheet,
        table=table,
        field=field,
        header=header,
        transpose=transpose,
        date_column=date_column,
        series_column=series_column,
        drop=_texts("drop", drop),
        percent=percent,
        date_order=date_order,
        decimal=decimal,
        delimiter=delimiter,
        encoding=encoding,
        na_values=_texts("na_values", na_values),
        duplicates=duplicates,
    )
    file = user_path(path)
    notes: list[str] = []
    try:
        raw = _read_file(file, options, notes)
        if raw.codes and transform != "fred":
            notes.append("The file has FRED's transform codes; transform=fred applies them.")
        panel = transform_panel(raw, transform, start, end, resample, notes)
        panel = gaps.handle_gaps(panel, missing, notes)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    panel.attrs["notes"] = notes
    return panel


def _texts(key: str, values: object) -> tuple[str, ...]:
    return tuple(map(str, as_list(key, values, may_be_empty=True)))


def _read_file(file: Path, options: Options, notes: list[str]) -> RawPanel:
    if not file.is_file():
        near = [path.name for path in file.parent.glob("*.*") if path.is_file()][:1000]
        hint = suggestion(file.name, near) if 0 < len(near) < 20 else "Check the path."
        raise InputError(
            "it is a folder, not a file." if file.is_dir() else f"no such file. {hint}"
        )
    check_bytes(file.stat().st_size)
    with unpacked(file, _mark(file)) as inner:
        return without_clocks(_read_unpacked(inner, options, notes), notes)


def _mark(file: Path) -> bytes:
    try:
        with file.open("rb") as stream:
            return stream.read(4)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}.") from None


def _read_unpacked(file: Path, options: Options, notes: list[str]) -> RawPanel:
    mark = _mark(file)
    read_table = partial(_read_table, options=options, notes=notes)
    if mark in _WORKBOOK_MARKS:
        return read_table(read_workbook(file, options.sheet, notes))
    if options.sheet is not None:
        raise InputError(f"sheet={options.sheet} is set, but this is no workbook. Leave it out.")
    if mark in (b"PAR1", b"<sta") or file.suffix.lower() == ".dta":
        return read_table(read_frame(file, is_stata=mark != b"PAR1"))
    if options.leaves_cells_to_file and (panel := read_in_bulk(file, read_table)):
        return panel
    notes.clear()
    return read_table(read_delimited(file, options, notes))


def _read_table(grid: Grid, options: Options, notes: list[str]) -> RawPanel:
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
    _check_row_lengths(grid, table, header, notes)

    is_outside = ~surveyed.is_blank
    is_outside[[*header.name_rows, *header.code_rows]] = False
    for rows in (table.rows, *(other.rows for other in blocks if other is not block)):
        is_outside[rows] = False
    outside = np.flatnonzero(is_outside)
    _note_skipped(surveyed, table, header, outside, notes)
    remarks = [" ".join(filter(None, grid.row(row))) for row in outside[:200]]
    columns = Columns(surveyed, table, header, options, declared_gap_codes(remarks), notes)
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


def _check_row_lengths(grid: Grid, table: Table, header: Names, notes: list[str]) -> None:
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
        notes.append(
            f"Warning: too few fields in {grid.places(too_short)}; the rest are read as gaps."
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
