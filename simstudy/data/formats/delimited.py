"""A text file to a grid, decoded and split as it streams past."""

import codecs
import itertools
import re
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.base.arrays import Indices
from simstudy.base.files import marked_encoding
from simstudy.data.cells.grid import Grid, in_threads
from simstudy.data.formats.records import (
    HIDDEN_DELIMITER,
    given_delimiter,
    guess_delimiter,
    records,
)
from simstudy.data.limits import check_cells
from simstudy.data.options import Options
from simstudy.errors import InputError

# So much of a file's start tells its encoding, and its delimiter.
MARK_BYTES = 4096
OPENING_LINES = 300
_CHUNK_CHARACTERS = 2**20
_ELSE_WINDOWS_1252 = "simstudy.windows-1252"

Lot = list[tuple[int, str]]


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
    chunks = in_threads(partial(_split, delimiter), _lots(records(lines, delimiter), delimiter))
    field_counts = np.concatenate([chunk.field_counts for chunk in chunks])
    width = int(field_counts.max())
    check_cells(len(field_counts), width)
    row_numbers = np.concatenate([chunk.row_numbers for chunk in chunks])
    full = [_to_full_rows(chunk, width) for chunk in chunks]
    return Grid(full, width, row_numbers, field_counts, delimiter=delimiter)


def _lots(numbered: Iterable[tuple[int, str]], delimiter: str) -> Iterator[Lot]:
    """The numbered records in lots, each small enough for one thread to split at once."""
    lot: Lot = []
    size = widest = 0
    for number, record in numbered:
        lot.append((number, record))
        size += len(record) + 1
        if size >= _CHUNK_CHARACTERS:
            widest = max(widest, lot[0][1].count(delimiter) + 1, record.count(delimiter) + 1)
            check_cells(number, widest, is_partial=True)
            yield lot
            lot, size = [], 0
    if lot:
        yield lot


def _split(delimiter: str, lot: Lot) -> _Chunk:
    numbers, texts = zip(*lot, strict=True)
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
