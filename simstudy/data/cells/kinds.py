"""What kind of thing each cell holds: nothing, a gap, a number, a date or text."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from simstudy.base.arrays import Flags, Indices
from simstudy.data.cells.dates import DATE
from simstudy.data.cells.grid import Grid, as_flags
from simstudy.data.cells.numbers import GAPS, NUMBER, matches

_LEADING_COLUMNS = 12
_TRAILING_COLUMNS = 2


class Kind(IntEnum):
    """What a cell holds. The order counts: a kind above GAP means that it has content."""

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
        """For each row, the number of its surveyed cells that are of this kind."""
        counts: Indices = (self.kinds == kind).sum(axis=1)
        return counts

    def of(self, rows: Indices, column: int) -> NDArray[np.int8]:
        kinds: NDArray[np.int8] = self.kinds[rows, self.columns.index(column)]
        return kinds

    @cached_property
    def is_blank(self) -> Flags:
        return np.asarray(~self.grid.is_filled.any(axis=1))


def survey(grid: Grid, gaps: tuple[str, ...], also: Sequence[int] = ()) -> Survey:
    """Find the kinds of the cells in the first and last columns in use, and in those of `also`."""
    used = np.flatnonzero(grid.is_filled.any(axis=0)).tolist()
    columns = sorted({*used[:_LEADING_COLUMNS], *used[-_TRAILING_COLUMNS:], *also})
    return Survey(grid, columns, kinds_of(grid, np.arange(grid.n_rows), columns, gaps))


def kinds_of(
    grid: Grid, rows: Indices, columns: list[int], gaps: tuple[str, ...]
) -> NDArray[np.int8]:
    """The kind of each cell, as rows × columns. `gaps` are the user's own words for a gap."""
    encoded = grid.take(rows, columns).dictionary_encode()
    texts = encoded.dictionary
    kinds = np.full(len(texts), Kind.TEXT, dtype=np.int8)
    kinds[matches(texts, NUMBER)] = Kind.NUMBER
    kinds[matches(texts, DATE)] = Kind.DATE
    kinds[as_flags(pc.is_in(texts, pa.array([*GAPS, *gaps], texts.type)))] = Kind.GAP
    kinds[as_flags(pc.equal(texts, ""))] = Kind.EMPTY
    return np.asarray(kinds[encoded.indices.to_numpy()]).reshape(len(rows), len(columns))
