"""Workbooks, parquet and Stata files to a grid, so that one set of rules reads every format."""

import datetime
import struct
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from simstudy.data.grid import Grid, check_bytes, check_cells
from simstudy.errors import InputError, suggestion
from simstudy.text import short_number, some_of


def read_workbook(path: Path, sheet: str | int | None, notes: list[str]) -> Grid:
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                check_bytes(
                    sum(item.file_size for item in archive.infolist()), "unpacked, the file"
                )
        with path.open("rb") as stream:
            rows = _sheet_rows(CalamineWorkbook.from_filelike(stream), sheet, notes)
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"it cannot be opened as a workbook ({error}). Save it again as xlsx or CSV."
        ) from None
    values = [value for row in rows for value in row]
    cells = pa.array([_cell_text(value) for value in values], pa.large_string())
    is_native = np.array([type(value) in (int, float) for value in values])
    return Grid([cells], len(rows[0]), np.arange(1, len(rows) + 1), is_native=is_native)


def read_frame(path: Path, is_stata: bool) -> Grid:
    """A parquet or a Stata file."""
    try:
        with path.open("rb") as stream:
            if is_stata:
                frame = pd.read_stata(stream)
            else:
                file = pq.ParquetFile(stream)
                check_cells(file.metadata.num_rows, file.metadata.num_columns)
                frame = file.read().to_pandas()
    except InputError:
        raise
    except (pa.ArrowException, OSError, LookupError, ValueError, struct.error) as error:
        kind = "Stata" if is_stata else "parquet"
        raise InputError(f"it cannot be opened as {kind} ({error}). Write it again.") from None
    n_levels = frame.columns.nlevels
    headers: list[Any] = [name if n_levels > 1 else (name,) for name in frame.columns]
    columns = [frame.iloc[:, position] for position in range(frame.shape[1])]
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None:
        headers[:0] = [(name or "",) + ("",) * (n_levels - 1) for name in frame.index.names]
        columns[:0] = [
            frame.index.get_level_values(i).to_series() for i in range(frame.index.nlevels)
        ]
    if not columns or not len(frame):
        raise InputError("it has no rows or no columns.")

    pieces = []
    for header, column in zip(headers, columns, strict=True):
        pieces += [pa.array(map(_cell_text, header), pa.large_string()), _column_texts(column)]
    n_rows = len(frame) + n_levels
    by_row = np.arange(n_rows * len(columns)).reshape(len(columns), n_rows).T.ravel()
    return Grid(
        [pa.concat_arrays(pieces).take(by_row)],
        len(columns),
        np.arange(n_rows) + 1 - n_levels,
        is_native=np.tile([column.dtype.kind in "fiu" for column in columns], n_rows),
        n_header_rows=n_levels,
    )


def _sheet_rows(
    workbook: CalamineWorkbook, sheet: str | int | None, notes: list[str]
) -> list[list[Any]]:
    """The sheet asked for, or else the first visible one with a table of numbers."""
    names = workbook.sheet_names
    candidates = [s.name for s in workbook.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    if sheet is not None:
        by_key = {str(number): name for number, name in enumerate(names, start=1)}
        by_key |= {name: name for name in names}
        if str(sheet) not in by_key:
            raise InputError(f"sheet={sheet} is not in the workbook. {suggestion(sheet, names)}")
        candidates = [by_key[str(sheet)]]
    for name in candidates:
        content = workbook.get_sheet_by_name(name)
        check_cells(content.total_height, content.total_width)
        rows: list[list[Any]] = content.to_python(skip_empty_area=False)
        if sum(sum(map(_is_value, row)) > 1 for row in rows[:1000]) > 1:
            if len(names) > 1:
                notes.append(
                    f"Read the sheet '{name}' of {some_of(names)}; sheet=NAME picks another."
                )
            return rows
    raise InputError(f"there is no table of numbers on {some_of(candidates)}.")


def _is_value(cell: object) -> bool:
    return not isinstance(cell, str) or any(
        character.isdigit() for character in cell[:3] + cell[-3:]
    )


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return short_number(value).strip()


def _column_texts(column: "pd.Series[Any]") -> pa.Array:
    if column.dtype.kind in "fiu":
        # Through float64, so that a float32 keeps its value and not its shortest spelling.
        values = pa.array(column.astype(float) if column.dtype.kind == "f" else column)
        return pc.cast(values, pa.large_string()).fill_null("")
    codes, uniques = pd.factorize(column if column.dtype != object else column.map(str, "ignore"))
    return pa.array([*map(_cell_text, uniques), ""], pa.large_string()).take(
        codes % (len(uniques) + 1)
    )
