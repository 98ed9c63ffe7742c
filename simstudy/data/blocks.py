"""Finding the tables in a grid, among titles, notes and footers."""

import re
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from simstudy.arrays import Flags, Indices
from simstudy.data.dates import DATE
from simstudy.data.grid import Grid, as_flags
from simstudy.data.numbers import GAPS, NUMBER, matches

_LEADING_COLUMNS = 12
_MAX_HEADER_ROWS = 8
_MAX_METADATA_ROWS = 30


class Kind(IntEnum):
    EMPTY = 0
    GAP = 1
    NUMBER = 2
    DATE = 3
    TEXT = 4


@dataclass(frozen=True)
class Survey:
    """The kinds of the cells in a grid's first and last columns, which is where labels stand."""

    grid: Grid
    columns: list[int]
    kinds: NDArray[np.int8]

    def count(self, kind: Kind) -> Indices:
        counts: Indices = (self.kinds == kind).sum(axis=1)
        return counts

    def of(self, rows: Indices, column: int) -> NDArray[np.int8]:
        kinds: NDArray[np.int8] = self.kinds[rows, self.columns.index(column)]
        return kinds

    @cached_property
    def is_blank(self) -> Flags:
        return np.asarray(~self.grid.is_filled.any(axis=1))


@dataclass(frozen=True)
class Block:
    """Rows that look like data, and the other rows just above them."""

    words_above: list[int]
    rows: Indices


def survey(grid: Grid, gaps: tuple[str, ...]) -> Survey:
    used = np.flatnonzero(grid.is_filled.any(axis=0)).tolist()
    columns = sorted({*used[:_LEADING_COLUMNS], *used[-2:]})
    return Survey(grid, columns, kinds_of(grid, np.arange(grid.n_rows), columns, gaps))


def kinds_of(
    grid: Grid, rows: Indices, columns: list[int], gaps: tuple[str, ...]
) -> NDArray[np.int8]:
    encoded = grid.take(rows, columns).dictionary_encode()
    texts = encoded.dictionary
    kinds = np.full(len(texts), Kind.TEXT, dtype=np.int8)
    kinds[matches(texts, NUMBER)] = Kind.NUMBER
    kinds[matches(texts, DATE)] = Kind.DATE
    kinds[as_flags(pc.is_in(texts, pa.array([*GAPS, *gaps], texts.type)))] = Kind.GAP
    kinds[as_flags(pc.equal(texts, ""))] = Kind.EMPTY
    return np.asarray(kinds[encoded.indices.to_numpy()]).reshape(len(rows), len(columns))


def row_of_dates(surveyed: Survey) -> int | None:
    """The header of a table whose dates run across, if this is one."""
    dates = surveyed.count(Kind.DATE)
    row = int(dates.argmax())
    runs_across = dates[row] >= 3 and dates[row] > (surveyed.kinds == Kind.DATE).sum(axis=0).max()
    if runs_across and not surveyed.count(Kind.NUMBER)[row]:
        return row
    if (surveyed.kinds[~surveyed.is_blank, :1] == Kind.TEXT).sum() < 0.6 * (
        ~surveyed.is_blank
    ).sum():
        return None
    for row in np.flatnonzero(surveyed.count(Kind.NUMBER) >= 3)[:1].tolist():
        cells = [cell for cell in surveyed.grid.row(row) if cell[:1].isdigit()]
        years = [int(cell) for cell in cells if re.fullmatch(r"(1[6-9]|2[01])\d\d", cell)]
        if len(years) == len(cells) >= 3 and set(np.diff(years)) in ({1}, {-1}):
            return int(row)
    return None


def find_blocks(surveyed: Survey) -> list[Block]:
    grid = surveyed.grid
    if grid.n_header_rows is not None:
        return [Block(list(range(grid.n_header_rows)), np.arange(grid.n_header_rows, grid.n_rows))]
    numbers, words = surveyed.count(Kind.NUMBER), surveyed.count(Kind.TEXT)
    has_date = surveyed.count(Kind.DATE) > 0
    is_data = ~surveyed.is_blank & (has_date | (numbers >= np.minimum(words, 2)))
    is_words = ~surveyed.is_blank & ~is_data
    data_rows = np.flatnonzero(is_data)
    interrupted = np.flatnonzero(np.diff(np.cumsum(is_words)[data_rows])) + 1
    starts = [
        at
        for at in interrupted
        if not grid.is_transposed and _starts_table(surveyed, data_rows[at - 1], data_rows[at])
    ]

    runs = [_without_preamble(surveyed, rows) for rows in np.split(data_rows, starts) if len(rows)]
    runs = [rows for rows in runs if numbers[rows].any()]
    widest = max((_width(surveyed, rows) for rows in runs), default=0)
    blocks = []
    after = 0
    for rows in [rows for rows in runs if not _is_metadata(surveyed, rows, widest)] or runs:
        above = after + np.flatnonzero(~surveyed.is_blank[after : rows[0]])
        # A row of words and numbers amid the data is data with stray words, not a remark.
        inside = np.arange(rows[0], rows[-1] + 1)
        is_stray = numbers[inside] > 0
        if not grid.is_transposed:  # or else it was a column of text
            is_stray |= words[inside] >= _width(surveyed, rows)
        kept = inside[is_data[inside] | (is_words[inside] & is_stray)]
        blocks.append(Block(above[-_MAX_HEADER_ROWS:].tolist(), kept))
        after = rows[-1] + 1
    return blocks


def _without_preamble(surveyed: Survey, rows: Indices) -> Indices:
    """Less leading rows such as "Updated, 2024-01-01", set apart from a wider table."""
    kinds = surveyed.kinds[rows[:_MAX_METADATA_ROWS]]
    is_pair = (kinds[:, 0] == Kind.TEXT) & ((kinds != Kind.EMPTY).sum(axis=1) <= 2)
    count = int(is_pair.argmin())
    return rows[count:] if count and rows[count] > rows[count - 1] + 1 else rows


def _width(surveyed: Survey, rows: Indices) -> int:
    return int(np.median((surveyed.kinds[rows[:100]] != Kind.EMPTY).sum(axis=1)))


def _starts_table(surveyed: Survey, last: int, first: int) -> bool:
    """Whether the words between two rows of data are a new table's heading."""
    between = np.arange(last + 1, first)
    before, following = surveyed.kinds[last], surveyed.kinds[first]
    is_set_apart = surveyed.is_blank[between].any() or len(between) > 1
    if (
        before[0] != following[0]
        or (before != Kind.EMPTY).sum() <= 2 < (following != Kind.EMPTY).sum()
    ):
        return True
    filled = (surveyed.kinds[between] != Kind.EMPTY).sum(axis=1).max()
    has_header = filled > 1 and filled >= (following != Kind.EMPTY).sum() / 2
    return bool(has_header and (is_set_apart or Kind.DATE in following))


def _is_metadata(surveyed: Survey, rows: Indices, widest: int) -> bool:
    """A lone row, or a few of the form "Observations, 120"."""
    has_keys = (surveyed.kinds[rows, 0] == Kind.TEXT).all()
    is_small = len(rows) <= _MAX_METADATA_ROWS and _width(surveyed, rows) < widest
    return len(rows) == 1 or bool(has_keys and is_small)
