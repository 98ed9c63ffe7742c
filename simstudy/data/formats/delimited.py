"""A delimited text file to a grid, decoded and split as it streams past."""

import codecs
import csv
import itertools
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.base.arrays import Floats, Indices
from simstudy.base.files import marked_encoding
from simstudy.data import limits
from simstudy.data.cells.grid import Grid, in_threads
from simstudy.data.cells.numbers import GAPS
from simstudy.data.limits import check_cells
from simstudy.data.options import Options
from simstudy.data.raw import RawPanel
from simstudy.data.rows import ID_NAME
from simstudy.data.tables.columns import ROW_NUMBER_NAME
from simstudy.errors import InputError

# Lines of delimited text to records: which delimiter it is, and what quotes enclose.

# Stands for a delimiter inside quotes, until the record has been split.
HIDDEN_DELIMITER = "\x1f"
_NEVER_IN_TEXT = "\0"
# Commas come late, as they may be decimal marks; spaces last, as names may hold them.
_DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_LETTER = re.compile(r"[^\W\d_]")
_MAX_LINES_IN_QUOTES = 20
_CHARACTERS_SEARCHED = 500


def given_delimiter(given: str | None) -> str | None:
    """The character that the key `delimiter` stands for, or None if it is not set."""
    delimiter = _DELIMITERS.get(given or "", "\t" if given == "\\t" else given)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(
            f"delimiter={given} is not allowed: give one character, or {', '.join(_DELIMITERS)}."
        )
    return delimiter


def guess_delimiter(lines: list[str]) -> str:
    """The first delimiter that stands in most of the lines that hold numbers and not prose."""
    with_digits = [line[:_CHARACTERS_SEARCHED] for line in lines if re.search(r"\d", line)]
    numeric = [line for line in with_digits if len(_LETTER.findall(line)) < len(line) / 2]
    bare = [_QUOTED.sub("q", line).strip(" ") for line in numeric or with_digits]
    for delimiter in _DELIMITERS.values():
        if sum(delimiter in line for line in bare) > len(bare) / 2:
            return delimiter
    return ","


def records(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, str]]:
    """Each record's first line number, and its text unquoted, with the delimiters inside hidden."""
    numbered = enumerate(lines, start=1)
    for number, line in numbered:
        if _NEVER_IN_TEXT in line or HIDDEN_DELIMITER in line:
            raise InputError("this is neither text nor a known format of table. Save it as CSV.")
        if delimiter == " ":
            fields = [quoted or word for quoted, word in _WORD.findall(line)]
        elif '"' in line:
            fields = _quoted_fields(number, line, numbered, delimiter)
        else:
            yield number, line
            continue
        hidden = _NEVER_IN_TEXT.join(fields).replace(delimiter, HIDDEN_DELIMITER)
        yield number, hidden.replace(_NEVER_IN_TEXT, delimiter)


def _quoted_fields(
    number: int, line: str, following: Iterator[tuple[int, str]], delimiter: str
) -> list[str]:
    """A line's fields. One in quotes may go on over a few of the following lines."""
    further = (f" {text}" for _, text in itertools.islice(following, _MAX_LINES_IN_QUOTES))
    # A field that takes all of those lines, and the mark after them, was never closed.
    lines = itertools.chain([line], further, [_NEVER_IN_TEXT])
    with suppress(csv.Error):
        fields = next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        if not fields[-1].endswith(_NEVER_IN_TEXT):
            return fields
    raise InputError(f"row {number} opens a quote that is not closed. Correct it.")


# A text file to a grid, decoded and split as it streams past.

# So much of a file's start tells its encoding, and its delimiter.
MARK_BYTES = 4096
OPENING_LINES = 300
_CHUNK_CHARACTERS = 2**20
_ELSE_WINDOWS_1252 = "simstudy.windows-1252"

RecordBatch = list[tuple[int, str]]


class _Chunk(NamedTuple):
    cells: pa.Array
    field_counts: Indices
    row_numbers: Indices


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Decode only the bytes at fault, so that one stray byte does not garble all other names."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_ELSE_WINDOWS_1252, _as_windows_1252)


def read_delimited(path: Path, options: Options, notes: list[str]) -> Grid:
    """The cells of a text file, with its encoding and delimiter guessed unless they are given."""
    with path.open("rb") as stream:
        encoding = options.encoding or marked_encoding(stream.read(MARK_BYTES))
    try:
        return _read(path, encoding or "utf-8", "strict", options)
    except LookupError:
        raise InputError(f"encoding={encoding} is not known. Try cp1252, cp1251 or gbk.") from None
    except UnicodeError:
        if encoding is not None:
            raise InputError(
                f"it is not {encoding} text. Name another encoding, or save it as UTF-8."
            ) from None
    notes.append(
        "The file has bytes that are not UTF-8, which were read as Windows-1252. If names look "
        "wrong, set the code page, as in encoding=cp1251."
    )
    return _read(path, "utf-8", _ELSE_WINDOWS_1252, options)


def _read(path: Path, encoding: str, errors: str, options: Options) -> Grid:
    with path.open(encoding=encoding, errors=errors, buffering=2**20) as stream:
        lines = (line.rstrip("\n\x1a") for line in stream)
        opening = list(itertools.islice(lines, OPENING_LINES)) or [""]
        opening[0] = opening[0].removeprefix("\ufeff")
        delimiter = given_delimiter(options.delimiter)
        if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', opening[0]):  # Excel's own hint
            delimiter, opening[0] = delimiter or declared[1], ""
        delimiter = delimiter or guess_delimiter(opening)
        return grid_from_lines(itertools.chain(opening, lines), delimiter)


def grid_from_lines(lines: Iterable[str], delimiter: str) -> Grid:
    """Split lines into cells, and pad the short rows to the width of the longest."""
    chunks = in_threads(partial(_split, delimiter), _batches(records(lines, delimiter), delimiter))
    field_counts = np.concatenate([chunk.field_counts for chunk in chunks])
    width = int(field_counts.max())
    check_cells(len(field_counts), width)
    row_numbers = np.concatenate([chunk.row_numbers for chunk in chunks])
    full = [_to_full_rows(chunk, width) for chunk in chunks]
    return Grid(full, width, row_numbers, field_counts, delimiter=delimiter)


def _batches(numbered: Iterable[tuple[int, str]], delimiter: str) -> Iterator[RecordBatch]:
    """The numbered records in batches, each small enough for one thread to split at once."""
    batch: RecordBatch = []
    size = widest = 0
    for number, record in numbered:
        batch.append((number, record))
        size += len(record) + 1
        if size >= _CHUNK_CHARACTERS:
            widest = max(widest, batch[0][1].count(delimiter) + 1, record.count(delimiter) + 1)
            check_cells(number, widest, is_partial=True)
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _split(delimiter: str, batch: RecordBatch) -> _Chunk:
    numbers, texts = zip(*batch, strict=True)
    fields = pc.split_pattern(pa.array(texts, pa.large_string()), delimiter)
    cells = fields.flatten()
    if any(HIDDEN_DELIMITER in text for text in texts):
        cells = pc.replace_substring(cells, HIDDEN_DELIMITER, delimiter)
    if any(blank in text for blank in {" ", "\t", "\xa0"} - {delimiter} for text in texts):
        cells = pc.utf8_trim_whitespace(cells)
    counts = pc.list_value_length(fields).to_numpy().astype(np.intp)
    return _Chunk(cells, counts, np.array(numbers))


def _to_full_rows(chunk: _Chunk, width: int) -> pa.Array:
    """The cells, with empty ones after each row that is short of the width."""
    if chunk.field_counts.min() == width:
        return chunk.cells
    is_there = (np.arange(width) < chunk.field_counts[:, None]).ravel()
    positions = np.where(is_there, np.cumsum(is_there) - 1, 0)
    return pc.if_else(is_there, chunk.cells.take(positions), pa.scalar("", chunk.cells.type))


# Counting a text file's cells in little memory, to refuse a huge one before it is parsed.

_BLOCK_CHARACTERS = 2**20
_QUOTED_IN_ONE_LINE = re.compile(r'"[^"\n]*"')


def check_text_size(path: Path, options: Options, was_packed: bool) -> None:
    """Raise an InputError if the rows times the widest row come to more than the limit.

    A plain file whose start promises far fewer cells is not counted to its end, as that would
    slow every large file. Unpacking has taken longer than counting will.
    """
    blocks = _blocks(path)
    first = next(blocks, "")
    opening = first.split("\n", OPENING_LINES)[:OPENING_LINES]
    delimiter = given_delimiter(options.delimiter) or guess_delimiter(opening)
    n_blocks = path.stat().st_size / _BLOCK_CHARACTERS
    if n_blocks < 1 or not delimiter.isascii():
        return
    n_rows, widest, in_open_row = 0, 0, 0
    for number, block in enumerate(itertools.chain([first], blocks)):
        counts = _delimiters_by_line(block, delimiter)
        counts[0] += in_open_row
        in_open_row = int(counts[-1])
        n_rows += len(counts) - 1
        widest = max(widest, int(counts.max()) + 1)
        limits.check_cells(max(n_rows, 1), widest, is_partial=True)
        promised = n_blocks * (n_rows + 1) * widest
        if number == 0 and not was_packed and promised < limits.MAX_CELLS / 2:
            return


def _blocks(path: Path) -> Iterator[str]:
    with path.open("rb") as stream:
        encoding = marked_encoding(stream.read(MARK_BYTES))
    # Only line ends and delimiters matter here, so any code page will do for the rest.
    with path.open(encoding=encoding or "latin-1", errors="replace") as text:
        while block := text.read(_BLOCK_CHARACTERS):
            yield block


def _delimiters_by_line(block: str, delimiter: str) -> Indices:
    """The number of delimiters in each line of a block. Its last line goes on in the next."""
    if '"' in block:
        block = _QUOTED_IN_ONE_LINE.sub("q", block)
    signs = np.frombuffer(block.encode("ascii", "replace"), dtype=np.uint8)
    is_delimiter = signs == ord(delimiter)
    if delimiter == " ":  # a run of spaces counts once, and not at the start of a line
        is_delimiter[1:] &= signs[:-1] > ord(" ")
    line_ends = np.append(np.flatnonzero(signs == ord("\n")), len(signs))
    return np.diff(np.searchsorted(np.flatnonzero(is_delimiter), line_ends), prepend=0)


# A shortcut for a large CSV file with one header row and nothing but numbers after its labels.
#
# The general rules read its first columns, where dates and row numbers stand, and pandas' parser
# reads the rest. Anything else in the file sends the whole of it down the general path.

MIN_BYTES = 20 * 10**6
_OPENING_LINES = 3
_FIRST_COLUMNS = 16
_FIRST_CHARACTERS = 2000
# In a narrower file, reading the first columns twice would cost more than the shortcut saves.
_MIN_COLUMNS = 4 * _FIRST_COLUMNS
# pandas' parser may be off in the last digits.
_PARSERS_AGREE = 1e-14


def read_in_bulk(path: Path, read_table: Callable[[Grid], RawPanel]) -> RawPanel | None:
    """The panel, or None if the shortcut does not apply; the general path then names any fault."""
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.DtypeWarning):
            return _read_in_bulk(path, read_table) if path.stat().st_size >= MIN_BYTES else None
    except (ValueError, csv.Error, pd.errors.DtypeWarning):
        return None


def _read_in_bulk(path: Path, read_table: Callable[[Grid], RawPanel]) -> RawPanel | None:
    with path.open(encoding="utf-8-sig", buffering=2**20) as stream:
        opening = list(itertools.islice(stream, _OPENING_LINES))
        delimiter = guess_delimiter(opening)
        names = [name.strip() for name in next(csv.reader(opening, delimiter=delimiter))]
        if delimiter not in ",\t" or len(names) < _MIN_COLUMNS:
            return None
        starts = [
            delimiter.join(line[:_FIRST_CHARACTERS].split(delimiter, _FIRST_COLUMNS)[:-1])
            for line in itertools.chain(opening, stream)
        ]
    check_cells(len(starts), len(names))
    first = read_table(grid_from_lines(starts, delimiter))
    n_rows, n_series = first.frame.shape
    series = names[_FIRST_COLUMNS - n_series :]
    is_one_plain_table = (
        n_rows == len(starts) - 1
        and list(first.frame.columns) == series[:n_series]
        and len(set(series) - {""}) == len(series)
    )
    if not is_one_plain_table or first.row_numbers is None:
        return None

    values = _plain_values(path, delimiter, (n_rows, len(names)), series)
    if values is None:
        return None
    if not np.allclose(values[:, :n_series], first.frame, _PARSERS_AGREE, 0, equal_nan=True):
        return None
    frame = pd.DataFrame(values, first.frame.index, series, copy=False)
    row_numbers = np.broadcast_to(first.row_numbers[:, :1], frame.shape)
    return RawPanel(frame, row_numbers, has_time=first.has_time)


def _plain_values(
    path: Path, delimiter: str, shape: tuple[int, int], series: list[str]
) -> Floats | None:
    """The file's last columns as pandas reads them, or None if they are not plain series."""
    table = pd.read_csv(path, sep=delimiter, na_values=GAPS, keep_default_na=False)
    # With a field too many in its first row, pandas would make an index of the first column.
    is_aligned = table.shape == shape and table.index.equals(pd.RangeIndex(len(table)))
    rest = table.iloc[:, -len(series) :]
    if not is_aligned or any(dtype.kind not in "fi" for dtype in rest.dtypes):
        return None
    values = rest.to_numpy(dtype=float)
    if np.isinf(values).any():
        return None
    named_as_labels = [
        bool(re.fullmatch(ROW_NUMBER_NAME, name) or ID_NAME.fullmatch(name)) for name in series
    ]
    if not (values[:, named_as_labels] % 1 > 0).any(axis=0).all():
        return None
    return values
