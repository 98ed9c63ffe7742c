"""Counting a text file's cells in little memory, to refuse a huge one before it is parsed."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from simstudy.base.arrays import Indices
from simstudy.base.files import marked_encoding
from simstudy.data import limits
from simstudy.data.formats.delimited import MARK_BYTES, OPENING_LINES
from simstudy.data.formats.records import given_delimiter, guess_delimiter
from simstudy.data.options import Options

_BLOCK_CHARACTERS = 2**20
_QUOTED = re.compile(r'"[^"\n]*"')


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
        block = _QUOTED.sub("q", block)
    signs = np.frombuffer(block.encode("ascii", "replace"), dtype=np.uint8)
    is_delimiter = signs == ord(delimiter)
    if delimiter == " ":  # a run of spaces counts once, and not at the start of a line
        is_delimiter[1:] &= signs[:-1] > ord(" ")
    line_ends = np.append(np.flatnonzero(signs == ord("\n")), len(signs))
    return np.diff(np.searchsorted(np.flatnonzero(is_delimiter), line_ends), prepend=0)
