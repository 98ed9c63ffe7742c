"""A table's columns: their headings, their texts, and which of them hold labels."""

import math
import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from simstudy.base.text import some_of
from simstudy.data.cells.kinds import Kind, Survey, kinds_of
from simstudy.data.options import Options
from simstudy.data.tables.names import Names
from simstudy.data.tables.table import Table, find_column, given_column, is_row_numbers
from simstudy.errors import InputError

_SAMPLED_ROWS = 20
_NEARLY_ALL = 0.9
ROW_NUMBER_NAME = r"(?i)|unnamed: ?\d+(\.\d+)?|x|\.\.\.\d+|index|level_0|row(names?)?|obs|no\.?|#"


@dataclass(frozen=True)
class Columns:
    """A table with its header. `gap_codes` are numbers that its own text declares missing."""

    surveyed: Survey
    table: Table
    header: Names
    options: Options
    gap_codes: list[float]
    notes: list[str]

    def title(self, column: int) -> str:
        """The column's heading in quotes, or else its number."""
        name = self.header.names[column]
        return f"'{name}'" if name else str(self.surveyed.grid.first_column_number + column)

    def drop_name(self, column: int) -> str:
        """What `drop` must be given to leave this column out."""
        name, number = self.header.names[column], str(column + 1)
        is_unclear = self.surveyed.grid.is_transposed or number in self.header.names.values()
        return name if name and is_unclear else number

    def place(self, position: int, column: int) -> str:
        """A cell's row and column, as a message words them. `position` counts the data rows."""
        grid = self.surveyed.grid
        return f"{grid.place(self.table.rows[position])}, {grid.across} {self.title(column)}"

    def texts(self, column: int) -> list[str]:
        return self.surveyed.grid.column(self.table.rows, column)

    def of_kind(self, kind: Kind) -> list[int]:
        """The columns, but for the dates', whose filled cells are nearly all of this kind."""
        grid, rows, gaps = self.surveyed.grid, self.table.rows, self.options.na_values
        others = np.array([c for c in self.table.columns if c != self.table.date_column], dtype=int)
        step = math.ceil(len(rows) / _SAMPLED_ROWS)
        sampled = kinds_of(grid, rows[::step], others.tolist(), gaps)
        likely = others[(sampled == kind).any(axis=0) | np.isin(others, self.surveyed.columns)]
        kinds = kinds_of(grid, rows, likely.tolist(), gaps)
        counts, n_filled = (kinds == kind).sum(axis=0), (kinds > Kind.GAP).sum(axis=0)
        return list(likely[(counts > 0) & (counts >= _NEARLY_ALL * n_filled)].tolist())

    def row_number_columns(self) -> list[int]:
        """Columns that count the rows, as R and pandas write them."""
        others = [column for column in self.table.columns if column != self.table.date_column]
        unnamed = self.named(ROW_NUMBER_NAME) if self.header.name_rows else []
        leading: list[int] = []
        for column in others:
            texts = self.texts(column)
            is_counter = column == self.table.columns[len(leading)] and _counts_rows(texts)
            is_whole = all(text.isdecimal() for text in texts)
            if not (is_counter or (column in unnamed and is_whole and self._rises(column, texts))):
                break
            leading.append(column)
        # Further right, or written as decimals, it takes both the heading and an unbroken count.
        return leading + [
            column
            for column in unnamed
            if column not in leading
            and _counts_rows([re.sub(r"[.,]0+$", "", text) for text in self.texts(column)])
        ]

    def given(self, key: str, name: str) -> int:
        """The column that a key names, by its heading or its number."""
        column = given_column(key, name, [self._headings()])
        if column not in self.table.columns:
            raise InputError(f"{key}={name} is an empty column. Give another.")
        return column

    def without_dropped(self) -> tuple[Self, list[str]]:
        """The table without the columns that `drop` names, and its names that head no column."""
        drop, headings = self.options.drop, self._headings()
        others = [name for name in drop if find_column(name, [headings]) is None]
        dropped = {self.given("drop", name) for name in drop if name not in others}
        # A name may head several columns, one for each field.
        dropped |= {column for column, name in self.header.names.items() if name in drop}
        if dropped:
            titles = some_of(map(self.title, sorted(dropped)))
            self.notes.append(f"Dropped {self.surveyed.grid.across} {titles}, as asked.")
        kept = [column for column in self.table.columns if column not in dropped]
        return replace(self, table=replace(self.table, columns=kept)), others

    def named(self, pattern: str) -> list[int]:
        """The columns, but for the dates', whose heading matches."""
        others = (column for column in self.table.columns if column != self.table.date_column)
        return [c for c in others if re.fullmatch(pattern, self.header.names[c], re.IGNORECASE)]

    def _headings(self) -> list[str]:
        return [self.header.names.get(c, "") for c in range(self.surveyed.grid.n_columns)]

    def _rises(self, column: int, texts: list[str]) -> bool:
        """Row numbers keep their gaps after filtering, and repeat after concatenating."""
        return self.header.names[column].lower() != "x" or texts == sorted(set(texts), key=int)


def _counts_rows(texts: list[str]) -> bool:
    return len(texts) > 2 and (is_row_numbers(texts) or is_row_numbers(texts[::-1]))
