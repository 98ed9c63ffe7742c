"""A table's columns: which hold labels, which only tell the time again, and the rest as numbers."""

import math
import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from simstudy.base.arrays import Flags, Floats
from simstudy.base.text import counted, short_number, some_of
from simstudy.data.cells.numbers import CellKind, CellSurvey, ParsedNumbers, kinds_of, parse_numbers
from simstudy.data.options import Options
from simstudy.data.raw import RawPanel
from simstudy.data.remarks import list_key_text
from simstudy.data.tables.names import ColumnNames
from simstudy.data.tables.table import TableRegion, find_column, given_column, is_row_numbers
from simstudy.errors import InputError

_SAMPLED_ROWS = 20
_NEARLY_ALL = 0.9
ROW_NUMBER_NAME = r"(?i)|unnamed: ?\d+(\.\d+)?|x|\.\.\.\d+|index|level_0|row(names?)?|obs|no\.?|#"


@dataclass(frozen=True)
class TableColumns:
    """A table with its header. `gap_codes` are numbers that its own text declares missing."""

    surveyed: CellSurvey
    table: TableRegion
    header: ColumnNames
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

    def of_kind(self, kind: CellKind) -> list[int]:
        """The columns, but for the dates', whose filled cells are nearly all of this kind."""
        grid, rows, gaps = self.surveyed.grid, self.table.rows, self.options.na_values
        others = np.array([c for c in self.table.columns if c != self.table.date_column], dtype=int)
        step = math.ceil(len(rows) / _SAMPLED_ROWS)
        sampled = kinds_of(grid, rows[::step], others.tolist(), gaps)
        likely = others[(sampled == kind).any(axis=0) | np.isin(others, self.surveyed.columns)]
        kinds = kinds_of(grid, rows, likely.tolist(), gaps)
        counts, n_filled = (kinds == kind).sum(axis=0), (kinds > CellKind.GAP).sum(axis=0)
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


# A table's columns of values as numbers, with each fault named by its row and column.

# A key that would have to list more words or columns than this is no way out.
_MAX_LISTED = 5


@dataclass(frozen=True)
class _ValueCells:
    """Some columns of a table. A position counts their cells row by row."""

    columns: TableColumns
    chosen: list[int]

    def place(self, position: int) -> str:
        row, column = divmod(position, len(self.chosen))
        return self.columns.place(row, self.chosen[column])

    def text(self, position: int) -> str:
        row, column = divmod(position, len(self.chosen))
        return self.columns.surveyed.grid.row(self.columns.table.rows[row])[self.chosen[column]]

    def parsed(self, decimal: str | None) -> ParsedNumbers:
        options = replace(self.columns.options, decimal=decimal)
        grid, rows = self.columns.surveyed.grid, self.columns.table.rows
        return parse_numbers(grid, rows, self.chosen, options)


def read_values(columns: TableColumns, chosen: list[int]) -> Floats:
    """The numbers in the chosen columns, as rows × columns with NaN for gaps."""
    cells = _ValueCells(columns, chosen)
    parsed = cells.parsed(columns.options.decimal)
    if parsed.is_bad.any():
        raise InputError(_about_bad_cells(cells, parsed))
    if parsed.ambiguous is not None:
        raise InputError(
            f"{cells.place(parsed.ambiguous)}: in '{cells.text(parsed.ambiguous)}' the mark may "
            "set off decimals or thousands, and no other cell settles it. Set decimal=point or "
            "decimal=comma."
        )
    if parsed.decimal == ",":
        columns.notes.append("Read commas as decimal marks.")
    if parsed.has_currency:
        columns.notes.append("Dropped currency signs.")
    values = _without_codes(columns, parsed.values).reshape(-1, len(chosen))
    if columns.options.percent:
        columns.notes.append("Divided the values by 100.")
        return values / 100
    if parsed.is_percent is not None:
        return _from_percent(cells, values, parsed.is_percent.reshape(values.shape))
    return values


def _about_bad_cells(cells: _ValueCells, parsed: ParsedNumbers) -> str:
    """The message for cells that are no numbers, with the keys that would mend all of them."""
    columns, grid = cells.columns, cells.columns.surveyed.grid
    is_bad = parsed.is_bad.reshape(-1, len(cells.chosen))
    faulty = [cells.chosen[position] for position in np.flatnonzero(is_bad.any(axis=0))]
    bad_cells = grid.take(columns.table.rows, cells.chosen).take(np.flatnonzero(parsed.is_bad))
    texts = bad_cells.unique().to_pylist()
    ways = ["Correct it"]
    if len(faulty) < len(cells.chosen) and len(faulty) <= _MAX_LISTED:
        drop = list_key_text("drop", [*columns.options.drop, *map(columns.drop_name, faulty)])
        ways.append(f"leave the series out with {drop}")
    if not is_bad.all(axis=0).any() and len(texts) <= _MAX_LISTED:
        na_values = list_key_text("na_values", [*columns.options.na_values, *texts])
        ways.append(f"read it as a gap with {na_values}")
    other_mark = "point" if parsed.decimal == "," else "comma"
    if re.search("[.,]", texts[0]) and not cells.parsed(other_mark).is_bad.any():
        ways.append(f"set decimal={other_mark} if that is the mark")
    first, count = int(parsed.is_bad.argmax()), int(parsed.is_bad.sum())
    others = f" (the first of {count:,} such cells)" if count > 1 else ""
    return f"{cells.place(first)}: '{texts[0]}' is not a number{others}. {', or '.join(ways)}."


def _without_codes(columns: TableColumns, values: Floats) -> Floats:
    """NaN in place of the numbers that the file or `na_values` declares to be gaps."""
    given = [text for text in columns.options.na_values if re.fullmatch(r"-?\d+(\.\d+)?", text)]
    codes = [*columns.gap_codes, *map(float, given)]
    if not codes or not (is_code := np.isin(values, codes)).any():
        return values
    found = some_of(map(short_number, np.unique(values[is_code]).tolist()))
    columns.notes.append(f"Read {found} as missing, in {counted(is_code.sum(), 'cell')}.")
    return np.where(is_code, np.nan, values)


def _from_percent(cells: _ValueCells, values: Floats, is_percent: Flags) -> Floats:
    is_bare = is_percent.any(axis=0) & ~is_percent & (np.abs(values) > 0)
    if is_bare.any():
        first = int(is_bare.argmax())
        raise InputError(
            f"{cells.place(first)}: '{cells.text(first)}' has no percent sign, unlike other cells "
            "of its column. Correct it, or set percent=true if all values are percentages."
        )
    cells.columns.notes.append("Divided the values with a percent sign by 100.")
    return np.where(is_percent, values / 100, values)


# Columns that pass for series, but only tell the time again or count the rows.

# In fewer rows, a series could rise by 1 each time.
_MIN_ROWS = 10
_SECONDS_IN_A_DAY = 86_400
_EXCEL_DAY_OF_1970 = 25_569


def without_clocks(raw: RawPanel, notes: list[str]) -> RawPanel:
    """The panel without the series that repeat its dates or number its rows."""
    frame, values = raw.frame, raw.frame.to_numpy()
    is_clock = _values_count_rows(values)
    if isinstance(frame.index, pd.DatetimeIndex):
        is_clock |= _tells_time(values, frame.index.tz_localize(None))
    if not is_clock.any() or is_clock.all():
        return raw
    names = some_of(frame.columns[is_clock])
    notes.append(f"Dropped what only counts the time or the rows: {names}.")
    return raw.without(is_clock)


def _values_count_rows(values: Floats) -> Flags:
    counts: Flags = np.abs(values[-1] - values[0]) == len(values) - 1
    counts &= len(values) >= _MIN_ROWS
    counts[counts] = (np.abs(np.diff(values[:, counts], axis=0)) == 1).all(axis=0)
    return counts


def _tells_time(values: Floats, dates: pd.DatetimeIndex) -> Flags:
    days = (dates.to_numpy() - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
    digits = np.asarray(dates.year * 10**4 + dates.month * 100 + dates.day)
    # Each way of writing the time as a number, and how far off it may be: a day, for the zone.
    clocks = [(days + _EXCEL_DAY_OF_1970, 1), (digits, 0), (digits // 100, 0)]
    for ticks_in_a_second in (1, 10**3, 10**6, 10**9):
        day = _SECONDS_IN_A_DAY * ticks_in_a_second
        clocks.append((days * day, day))
    tells_time = np.zeros(values.shape[1], dtype=bool)
    for times, leeway in clocks:
        near = np.flatnonzero(np.abs(values[0] - times[0]) <= leeway)
        tells_time[near] |= (np.abs(values[:, near] - times[:, None]) <= leeway).all(axis=0)
    return tells_time
