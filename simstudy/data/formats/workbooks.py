"""A workbook's sheet as a grid, so that one set of rules reads every format."""

import datetime
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from simstudy.base.text import counted, short_number, some_of
from simstudy.data.cells.grid import Grid
from simstudy.data.limits import check_bytes, check_cells
from simstudy.errors import InputError, suggestion

_ROWS_SEARCHED = 1000
# The row and column of a first and of a last cell.
_Range = tuple[tuple[int, int], tuple[int, int]]


def read_workbook(path: Path, sheet: str | int | None, notes: list[str]) -> Grid:
    """The cells of one sheet. The workbook's unpacked size is checked before it is opened."""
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
    cells = pa.array([cell_text(value) for value in values], pa.large_string())
    is_native = np.array([type(value) in (int, float) for value in values])
    return Grid([cells], len(rows[0]), np.arange(1, len(rows) + 1), is_native=is_native)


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
        if sum(sum(map(_is_value, row)) > 1 for row in rows[:_ROWS_SEARCHED]) > 1:
            if len(names) > 1:
                notes.append(
                    f"Read the sheet '{name}' of {some_of(names)}; sheet=NAME picks another."
                )
            _fill_merged_cells(rows, content.merged_cell_ranges or [], notes)
            return rows
    raise InputError(f"there is no table of numbers on {some_of(candidates)}.")


def _fill_merged_cells(rows: list[list[Any]], ranges: list[_Range], notes: list[str]) -> None:
    """A cell that is merged downwards holds for each of its rows, but is stored only in the first.

    Those in a header are left, since a name stands there once however tall its cell is.
    """
    n_filled = 0
    for (top, column), (bottom, _) in ranges:
        if top >= len(rows) or column >= len(rows[top]) or rows[top][column] == "":
            continue
        if any(not isinstance(cell, str) for cell in rows[top]):
            for row in rows[top + 1 : bottom + 1]:
                row[column] = rows[top][column]
                n_filled += 1
    if n_filled:
        notes.append(f"Filled {counted(n_filled, 'cell')} from the merged cell above.")


def _is_value(cell: object) -> bool:
    """Whether a cell is a number or a date, or a text that starts or ends like one."""
    return not isinstance(cell, str) or any(
        character.isdigit() for character in cell[:3] + cell[-3:]
    )


def cell_text(value: object) -> str:
    """A typed value as text, with dates in ISO form and every digit of a number."""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return short_number(value).strip()
