"""A table's columns of values as numbers, with each fault named by its row and column."""

import re
from dataclasses import dataclass, replace

import numpy as np

from simstudy.base.arrays import Flags, Floats
from simstudy.base.text import counted, short_number, some_of
from simstudy.data.cells.numbers import Numbers, parse_numbers
from simstudy.data.tables.columns import Columns
from simstudy.data.wording import list_key_text
from simstudy.errors import InputError

# A key that would have to list more words or columns than this is no way out.
_MAX_LISTED = 5


@dataclass(frozen=True)
class _Cells:
    """Some columns of a table. A position counts their cells row by row."""

    columns: Columns
    chosen: list[int]

    def place(self, position: int) -> str:
        row, column = divmod(position, len(self.chosen))
        return self.columns.place(row, self.chosen[column])

    def text(self, position: int) -> str:
        row, column = divmod(position, len(self.chosen))
        return self.columns.surveyed.grid.row(self.columns.table.rows[row])[self.chosen[column]]

    def parsed(self, decimal: str | None) -> Numbers:
        options = replace(self.columns.options, decimal=decimal)
        grid, rows = self.columns.surveyed.grid, self.columns.table.rows
        return parse_numbers(grid, rows, self.chosen, options)


def read_values(columns: Columns, chosen: list[int]) -> Floats:
    """The numbers in the chosen columns, as rows × columns with NaN for gaps."""
    cells = _Cells(columns, chosen)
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


def _about_bad_cells(cells: _Cells, parsed: Numbers) -> str:
    """The message for cells that are no numbers, with the keys that would mend all of them."""
    columns, grid = cells.columns, cells.columns.surveyed.grid
    is_bad = parsed.is_bad.reshape(-1, len(cells.chosen))
    faulty = [cells.chosen[position] for position in np.flatnonzero(is_bad.any(axis=0))]
    bad_cells = grid.take(columns.table.rows, cells.chosen).take(np.flatnonzero(parsed.is_bad))
    texts = bad_cells.unique().to_pylist()
    ways = ["Mend it"]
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


def _without_codes(columns: Columns, values: Floats) -> Floats:
    """NaN in place of the numbers that the file or `na_values` declares to be gaps."""
    given = [text for text in columns.options.na_values if re.fullmatch(r"-?\d+(\.\d+)?", text)]
    codes = [*columns.gap_codes, *map(float, given)]
    if not codes or not (is_code := np.isin(values, codes)).any():
        return values
    found = some_of(map(short_number, np.unique(values[is_code]).tolist()))
    columns.notes.append(f"Read {found} as missing, in {counted(is_code.sum(), 'cell')}.")
    return np.where(is_code, np.nan, values)


def _from_percent(cells: _Cells, values: Floats, is_percent: Flags) -> Floats:
    is_bare = is_percent.any(axis=0) & ~is_percent & (np.abs(values) > 0)
    if is_bare.any():
        first = int(is_bare.argmax())
        raise InputError(
            f"{cells.place(first)}: '{cells.text(first)}' has no percent sign, unlike other cells "
            "of its column. Mend it, or set percent=true if all values are percentages."
        )
    cells.columns.notes.append("Divided the values with a percent sign by 100.")
    return np.where(is_percent, values / 100, values)
