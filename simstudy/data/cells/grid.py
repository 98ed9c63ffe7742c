"""A file's cells as text, whatever its format."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.base.arrays import Flags, Indices

WorkItem = TypeVar("WorkItem")
Result = TypeVar("Result")

_RANGES_SHOWN = 6


def as_flags(array: pa.Array | pa.ChunkedArray) -> Flags:
    flags: Flags = array.fill_null(False).to_numpy(zero_copy_only=False)
    return flags


def in_threads(work: Callable[[WorkItem], Result], pieces: Iterable[WorkItem]) -> list[Result]:
    """Do the work on each piece. Threads help, since Arrow releases the interpreter's lock."""
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        return list(pool.map(work, pieces))


@dataclass(frozen=True)
class Grid:
    """The cells of a file or sheet, as a rectangle of trimmed texts.

    `chunks` hold whole rows, each padded to the same length.
    `row_numbers` are as the user sees them. `field_counts` are the rows' lengths before padding,
    in a text file. `is_native` flags cells that the file itself holds as numbers, so that no
    decimal mark applies. `n_header_rows` is set where the format says so. In a transposed grid,
    `first_column_number` is the file's row that has become the first column.
    """

    chunks: list[pa.Array]
    n_columns: int
    row_numbers: Indices
    field_counts: Indices | None = None
    is_native: Flags | None = None
    n_header_rows: int | None = None
    delimiter: str | None = None
    is_transposed: bool = False
    first_column_number: int = 1

    @property
    def n_rows(self) -> int:
        return len(self.row_numbers)

    @cached_property
    def is_filled(self) -> Flags:
        flags = in_threads(lambda chunk: pc.binary_length(chunk).to_numpy() > 0, self.chunks)
        return np.concatenate(flags).reshape(self.n_rows, self.n_columns)

    def map_cells(
        self, work: Callable[[pa.Array], Result], rows: Indices, columns: Sequence[int]
    ) -> list[Result]:
        """Do the work on the cells of ascending rows, a chunk at a time to stay in the cache."""
        starts = np.cumsum([0, *map(len, self.chunks)]) // self.n_columns
        shares = np.split(rows, np.searchsorted(rows, starts[1:-1]))

        def on_chunk(number: int) -> Result:
            rows_in_chunk = shares[number] - starts[number]
            return work(self.chunks[number].take(self._positions(rows_in_chunk, columns)))

        return in_threads(on_chunk, range(len(self.chunks)))

    def take(self, rows: Indices, columns: Sequence[int]) -> pa.Array:
        """The cells of these ascending rows and these columns, row by row."""
        return pa.concat_arrays(self.map_cells(lambda cells: cells, rows, columns))

    def native(self, rows: Indices, columns: Sequence[int]) -> Flags | None:
        """Which of these cells the file holds as numbers, or None for a text file."""
        return None if self.is_native is None else self.is_native[self._positions(rows, columns)]

    def column(self, rows: Indices, column: int) -> list[str]:
        texts: list[str] = self.take(rows, [column]).to_pylist()
        return texts

    def row(self, row: int) -> list[str]:
        cells = pa.chunked_array(self.chunks).slice(row * self.n_columns, self.n_columns)
        texts: list[str] = cells.to_pylist()
        return texts

    @property
    def along(self) -> str:
        """What the user calls one of this grid's rows."""
        return "column" if self.is_transposed else "row"

    @property
    def across(self) -> str:
        """What the user calls one of this grid's columns."""
        return "row" if self.is_transposed else "column"

    def place(self, row: int) -> str:
        return f"{self.along} {self.row_numbers[row]}"

    def column_place(self, column: int) -> str:
        return f"{self.across} {self.first_column_number + column}"

    def places(self, rows: Sequence[int] | Indices) -> str:
        """Rows as ranges, as in "rows 1-12, 40"."""
        if len(rows) == 1:
            return self.place(rows[0])
        numbers = self.row_numbers[np.asarray(rows)]
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
        texts = [f"{r[0]}-{r[-1]}" if len(r) > 1 else str(r[0]) for r in runs[:_RANGES_SHOWN]]
        if len(runs) > _RANGES_SHOWN:
            texts.append("…")
        return f"{self.along}s {', '.join(texts)}"

    def transposed(self, first_row: int, end_row: int) -> Self:
        """The rows from `first_row` up to `end_row`, turned into columns."""
        rows = np.arange(first_row, end_row)
        order = self._positions(rows, range(self.n_columns)).reshape(len(rows), -1).T.ravel()
        return replace(
            self,
            chunks=[pa.concat_arrays(self.chunks).take(order)],
            n_columns=len(rows),
            row_numbers=np.arange(1, self.n_columns + 1),
            field_counts=None,
            is_native=None if self.is_native is None else self.is_native[order],
            n_header_rows=None,
            is_transposed=True,
            first_column_number=int(self.row_numbers[first_row]),
        )

    def _positions(self, rows: Indices, columns: Sequence[int]) -> Indices:
        return (rows[:, None] * self.n_columns + np.asarray(columns, dtype=np.intp)).ravel()
