"""Unpacking a compressed file, telling its format, and handing it to the code that reads that."""

import bz2
import gzip
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import pandas as pd

from simstudy.base.text import some_of
from simstudy.data.cells.grid import Grid
from simstudy.data.formats.delimited import check_text_size, read_delimited, read_in_bulk
from simstudy.data.formats.r_files import R_MARKS, read_r_table
from simstudy.data.formats.stored_frames import (
    FRAME_FORMATS,
    as_grid,
    read_stored_frame,
    stored_frame,
)
from simstudy.data.formats.workbooks import read_workbook
from simstudy.data.gaps import about_gap_codes
from simstudy.data.limits import WAY_OUT, check_bytes
from simstudy.data.options import Options
from simstudy.data.raw import RawPanel
from simstudy.data.remarks import Remarks
from simstudy.data.rows import refuse_correlations, total_rows, with_whole_numbers
from simstudy.data.tables.columns import without_clocks
from simstudy.data.tables.layout import read_table
from simstudy.errors import InputError, check_integer, suggestion

# The bytes that a file of each format starts with.
_MARKS = {
    "workbook": (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
    "parquet": (b"PAR1",),
    "Stata": (b"<stata_dta>",),
    "SAS": (bytes(12) + b"\xc2\xea\x81\x60",),
    "SAS transport": (b"HEADER RECORD*******LIBRARY",),
    "SAS transport 8": (b"HEADER RECORD*******LIBV8",),
    "SPSS": (b"$FL2", b"$FL3"),
    "R": R_MARKS,
    "MATLAB": (b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file"),
}
_MARK_BYTES = 32
# Older or textual forms of these formats have no mark of their own.
_SUFFIXES = {".dta": "Stata", ".por": "SPSS portable"}
_SUFFIXES |= dict.fromkeys((".rds", ".rda", ".rdata"), "R")
_NOT_READ = {
    "MATLAB": (
        "it is a MATLAB file, which holds variables and not one table. In MATLAB, save the panel "
        "with writetable(x, 'panel.csv') or writematrix(x, 'panel.csv')."
    ),
    "SAS transport 8": (
        "it is a SAS transport file of version 8, and only version 5 is read. Write it in that "
        "version, or save it as CSV."
    ),
    "SPSS portable": "it is an SPSS portable file. Save it from SPSS as CSV or as a .sav file.",
}
# In a folder with more files than this, a similar name says little.
_MAX_NEIGHBOURS = 20


def read_file(file: Path, options: Options, remarks: Remarks) -> RawPanel:
    """The panel as it stands in the file."""
    _check_exists(file)
    check_bytes(file.stat().st_size)
    try:
        with unpacked(file, _mark(file), partial(_check_start, options)) as inner:
            raw = _read_unpacked(inner, inner != file, options, remarks)
    except MemoryError:
        raise InputError(f"there is too little memory to read it. {WAY_OUT}") from None
    raw = without_clocks(raw, remarks.notes)
    if not raw.has_time:
        raw = _only_cases(raw, remarks.notes)
    remarks.warnings.extend(about_gap_codes(raw.frame, options.na_values, options.percent))
    return raw


def read_cells(file: Path, options: Options, notes: list[str]) -> Grid | pd.DataFrame:
    """The cells of a file that holds no panel, or its frame if it stores one."""
    _check_exists(file)
    check_bytes(file.stat().st_size)
    with unpacked(file, _mark(file), partial(_check_start, options)) as inner:
        format_name = _format_of(inner)
        if format_name in _NOT_READ:
            raise InputError(_NOT_READ[format_name])
        if format_name == "R":
            return read_r_table(inner, options.table, notes)
        if options.table is not None:
            raise InputError(f"table={options.table} is set, but this is no R file. Leave it out.")
        if format_name == "workbook":
            return read_workbook(inner, options.sheet, notes)
        if format_name in FRAME_FORMATS:
            return stored_frame(inner, format_name)
        check_text_size(inner, options, inner != file)
        return read_delimited(inner, options, notes)


def _only_cases(raw: RawPanel, notes: list[str]) -> RawPanel:
    refuse_correlations(raw.frame)
    raw = raw.without_rows(total_rows(raw.frame, notes))
    # Only now, since a row of totals has a word or nothing for its id.
    return replace(raw, frame=raw.frame.set_axis(with_whole_numbers(raw.frame.index)))


def _check_exists(file: Path) -> None:
    if file.is_dir():
        raise InputError("it is a folder, not a file.")
    if not file.is_file():
        near = [path.name for path in file.parent.glob("*.*") if path.is_file()]
        hint = suggestion(file.name, near) if 0 < len(near) < _MAX_NEIGHBOURS else "Check the path."
        raise InputError(f"no such file. {hint}")


def _mark(file: Path) -> bytes:
    try:
        with file.open("rb") as stream:
            return stream.read(_MARK_BYTES)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}.") from None


def _format_of(file: Path) -> str:
    mark = _mark(file)
    for name, marks in _MARKS.items():
        if mark.startswith(marks):
            return name
    if file.suffix.lower() == ".mat" and b"\0" in mark:  # other programs write text as .mat
        return "MATLAB"
    return _SUFFIXES.get(file.suffix.lower(), "text")


def _check_start(options: Options, start: Path) -> None:
    if _format_of(start) == "text":
        check_text_size(start, options, was_packed=True)


def _read_unpacked(file: Path, was_packed: bool, options: Options, remarks: Remarks) -> RawPanel:
    format_name = _format_of(file)
    if format_name in _NOT_READ:
        raise InputError(_NOT_READ[format_name])
    if format_name != "R" and options.table is not None:
        check_integer("table", options.table, 1)
    if format_name == "workbook":
        return read_table(read_workbook(file, options.sheet, remarks.notes), options, remarks)
    if options.sheet is not None:
        raise InputError(f"sheet={options.sheet} is set, but this is no workbook. Leave it out.")
    if format_name == "R":
        grid = as_grid(read_r_table(file, options.table, remarks.notes))
        return read_table(grid, replace(options, table=None), remarks)
    if format_name in FRAME_FORMATS:
        return read_table(read_stored_frame(file, format_name), options, remarks)
    check_text_size(file, options, was_packed)
    return _read_text(file, options, remarks)


def _read_text(file: Path, options: Options, remarks: Remarks) -> RawPanel:
    if options.leaves_cells_to_file:
        panel = read_in_bulk(file, partial(read_table, options=options, remarks=remarks))
        # The shortcut's warnings would speak of the first columns only.
        if panel is not None and not remarks.warnings:
            return panel
        remarks.clear()
    return read_table(read_delimited(file, options, remarks.notes), options, remarks)


# A compressed file, or a zip archive of one, as the file inside.

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open, b"\xfd7z": lzma.open}
_IN_WORKBOOKS = {"[Content_Types].xml", "mimetype"}
_DAMAGE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_BLOCK_BYTES = 2**24
_LONGEST_SUFFIX = 9
# Text that packs very well has short cells, and so has passed the limit on cells by this size.
_BYTES_BEFORE_CHECK = 2**28


@contextmanager
def unpacked(path: Path, mark: bytes, check_start: Callable[[Path], None]) -> Iterator[Path]:
    """The file itself or, if its first bytes say that it is packed, a temporary unpacked copy.

    `check_start` gets the start of a large copy, and may refuse it before the rest is unpacked.
    """
    with ExitStack() as stack:
        try:
            if packed := _open_packed(path, mark, stack):
                source, name = packed
                folder = stack.enter_context(tempfile.TemporaryDirectory())
                path = Path(folder, f"inner{Path(name).suffix[:_LONGEST_SUFFIX]}")
                _copy(source, path, check_start)
        except _DAMAGE as error:
            raise InputError(
                f"it cannot be unpacked ({error}). Fetch it again, or unpack it."
            ) from None
        yield path


def _copy(source: IO[bytes], path: Path, check_start: Callable[[Path], None]) -> None:
    is_checked = False
    with path.open("wb") as target:
        while target.write(source.read(_BLOCK_BYTES)):
            check_bytes(target.tell(), "unpacked, the file")
            if not is_checked and target.tell() >= _BYTES_BEFORE_CHECK:
                target.flush()
                check_start(path)
                is_checked = True


def _open_packed(path: Path, mark: bytes, stack: ExitStack) -> tuple[IO[bytes], str] | None:
    """The content and the name of the file inside, or None if this is no archive."""
    if opener := _OPENERS.get(mark[:3]):
        # prices.csv.gz holds prices.csv, but R packs prices.rds under that same name.
        name = path.stem if len(path.suffixes) > 1 else path.name
        return stack.enter_context(opener(path)), name
    if not (mark.startswith(b"PK") and zipfile.is_zipfile(path)):
        return None
    archive = stack.enter_context(zipfile.ZipFile(path))
    files = [name for name in archive.namelist() if not name.endswith("/")]
    names = [name for name in files if not Path(name).name.startswith(".")]
    if _IN_WORKBOOKS.intersection(names):
        return None
    if len(names) != 1:
        raise InputError(f"it holds {len(names)} files: {some_of(names)}. Unpack it, and give one.")
    return stack.enter_context(archive.open(names[0])), names[0]
