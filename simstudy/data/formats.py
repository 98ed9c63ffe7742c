"""Telling a file's format, and handing it to the code that reads that format."""

from functools import partial
from pathlib import Path

from simstudy.data.archives import unpacked
from simstudy.data.bulk import read_in_bulk
from simstudy.data.delimited import read_delimited
from simstudy.data.grid import check_bytes
from simstudy.data.layout import read_table
from simstudy.data.options import Options
from simstudy.data.raw import RawPanel
from simstudy.data.remarks import Remarks
from simstudy.data.shapes import without_clocks
from simstudy.data.typed_files import read_frame, read_workbook
from simstudy.errors import InputError, suggestion

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_file(file: Path, options: Options, remarks: Remarks) -> RawPanel:
    if not file.is_file():
        near = [path.name for path in file.parent.glob("*.*") if path.is_file()][:1000]
        hint = suggestion(file.name, near) if 0 < len(near) < 20 else "Check the path."
        raise InputError(
            "it is a folder, not a file." if file.is_dir() else f"no such file. {hint}"
        )
    check_bytes(file.stat().st_size)
    with unpacked(file, _mark(file)) as inner:
        return without_clocks(_read_unpacked(inner, options, remarks), remarks.notes)


def _mark(file: Path) -> bytes:
    try:
        with file.open("rb") as stream:
            return stream.read(4)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}.") from None


def _read_unpacked(file: Path, options: Options, remarks: Remarks) -> RawPanel:
    mark = _mark(file)
    read_grid = partial(read_table, options=options, remarks=remarks)
    if mark in _WORKBOOK_MARKS:
        return read_grid(read_workbook(file, options.sheet, remarks.notes))
    if options.sheet is not None:
        raise InputError(f"sheet={options.sheet} is set, but this is no workbook. Leave it out.")
    if mark in (b"PAR1", b"<sta") or file.suffix.lower() == ".dta":
        return read_grid(read_frame(file, is_stata=mark != b"PAR1"))
    if options.leaves_cells_to_file and (panel := read_in_bulk(file, read_grid)):
        return panel
    remarks.clear()
    return read_grid(read_delimited(file, options, remarks.notes))
