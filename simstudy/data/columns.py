"""A table's columns as an index, labels and numbers, with faults named by row and column."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from simstudy.arrays import Floats
from simstudy.data.blocks import Kind, Survey, kinds_of
from simstudy.data.names import Names
from simstudy.data.numbers import USUAL_GAP_CODES, Numbers, parse_numbers
from simstudy.data.options import Options
from simstudy.data.remarks import Remarks
from simstudy.data.table import Table, given_column, is_row_numbers
from simstudy.errors import InputError
from simstudy.text import counted, short_number, some_of

ROW_NUMBER_NAME = r"(?i)|unnamed: ?\d+(\.\d+)?|x|\.\.\.\d+|index|level_0|row(names?)?|obs|no\.?|#"


@dataclass(frozen=True)
class Columns:
    surveyed: Survey
    table: Table
    header: Names
    options: Options
    gap_codes: list[float]
    remarks: Remarks

    @property
    def notes(self) -> list[str]:
        return self.remarks.notes

    def title(self, column: int) -> str:
        name = self.header.names[column]
        return f"'{name}'" if name else str(column + 1)

    def place(self, position: int, column: int) -> str:
        grid = self.surveyed.grid
        across = "row" if grid.is_transposed else "column"
        return f"{grid.place(self.table.rows[position])}, {across} {self.title(column)}"

    def texts(self, column: int) -> list[str]:
        return self.surveyed.grid.column(self.table.rows, column)

    def of_kind(self, kind: Kind) -> list[int]:
        """The columns, but for the dates', whose filled cells are nearly all of this kind."""
        grid, rows, gaps = self.surveyed.grid, self.table.rows, self.options.na_values
        others = np.array([c for c in self.table.columns if c != self.table.date_column], dtype=int)
        sampled = kinds_of(grid, rows[:: -(-len(rows) // 20)], others.tolist(), gaps)
        likely = others[(sampled == kind).any(axis=0) | np.isin(others, self.surveyed.columns)]
        kinds = kinds_of(grid, rows, likely.tolist(), gaps)
        counts = (kinds == kind).sum(axis=0)
        return list(
            likely[(counts > 0) & (counts >= 0.9 * (kinds > Kind.GAP).sum(axis=0))].tolist()
        )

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
        headings = [self.header.names.get(c, "") for c in range(self.surveyed.grid.n_columns)]
        column = given_column(key, name, [headings])
        if column not in self.table.columns:
            raise InputError(f"{key}={name} is an empty column. Give another.")
        return column

    def without_dropped(self) -> Self:
        """Less the columns that `drop` names; a name may head several, one for each field."""
        drop = self.options.drop
        dropped = {self.given("drop", name) for name in drop}
        dropped |= {column for column, name in self.header.names.items() if name in drop}
        if dropped:
            self.notes.append(
                f"Dropped column {some_of(map(self.title, sorted(dropped)))}, as asked."
            )
        kept = [column for column in self.table.columns if column not in dropped]
        return replace(self, table=replace(self.table, columns=kept))

    def named(self, pattern: str) -> list[int]:
        """The columns, but for the dates', whose heading matches."""
        others = (column for column in self.table.columns if column != self.table.date_column)
        return [c for c in others if re.fullmatch(pattern, self.header.names[c], re.IGNORECASE)]

    def numbers(self, columns: list[int]) -> Floats:
        """Rows × columns, with NaN for gaps."""
        grid, rows = self.surveyed.grid, self.table.rows
        parsed = parse_numbers(grid, rows, columns, self.options)

        def describe(position: int) -> tuple[str, str]:
            row, column = divmod(position, len(columns))
            return self.place(row, columns[column]), grid.row(rows[row])[columns[column]]

        if parsed.is_bad.any():
            place, text = describe(first := int(parsed.is_bad.argmax()))
            is_bad, count = parsed.is_bad.reshape(len(rows), -1), parsed.is_bad.sum()
            ways = ["Mend it"]
            if not is_bad.any(axis=0).all():
                ways.append(f"leave the column out with drop=[{columns[first % len(columns)] + 1}]")
            if not is_bad[:, first % len(columns)].all():
                ways.append(f"read it as a gap with \"na_values=['{text}']\"")
            if re.fullmatch(r"[-+\d., ]*\d[.,]\d[\d., ]*", text):
                ways.append(
                    f"set decimal={'point' if parsed.decimal == ',' else 'comma'} if "
                    "that is the mark"
                )
            others = f" (the first of {count:,} such cells)" * int(count > 1)
            raise InputError(f"{place}: '{text}' is not a number{others}. {', or '.join(ways)}.")
        if parsed.ambiguous is not None:
            place, text = describe(parsed.ambiguous)
            raise InputError(
                f"{place}: in '{text}' the mark may set off decimals or thousands, and no other "
                "cell settles it. Set decimal=point or decimal=comma."
            )
        self._note_forms(parsed)
        values = self._without_codes(parsed.values).reshape(len(rows), len(columns))
        is_percent = (
            parsed.is_percent.reshape(values.shape) if parsed.is_percent is not None else None
        )
        if self.options.percent:
            self.notes.append("Divided the values by 100.")
            return values / 100
        if is_percent is None:
            return values
        if (is_bare := is_percent.any(axis=0) & ~is_percent & (np.abs(values) > 0)).any():
            place, text = describe(int(is_bare.argmax()))
            raise InputError(
                f"{place}: '{text}' has no percent sign, unlike other cells of its "
                "column. Mend it, or set percent=true if all values are percentages."
            )
        self.notes.append("Divided the values with a percent sign by 100.")
        return np.where(is_percent, values / 100, values)

    def _rises(self, column: int, texts: list[str]) -> bool:
        """Row numbers keep their gaps after filtering, and repeat after concatenating."""
        return self.header.names[column].lower() != "x" or texts == sorted(set(texts), key=int)

    def _note_forms(self, parsed: Numbers) -> None:
        if parsed.decimal == ",":
            self.notes.append("Read commas as decimal marks.")
        if parsed.has_currency:
            self.notes.append("Dropped currency signs.")

    def _without_codes(self, values: Floats) -> Floats:
        given = [
            float(text) for text in self.options.na_values if re.fullmatch(r"-?\d+(\.\d+)?", text)
        ]
        codes = [*self.gap_codes, *given]
        if codes and (is_code := np.isin(values, codes)).any():
            found = some_of(map(short_number, np.unique(values[is_code]).tolist()))
            self.notes.append(f"Read {found} as missing, in {counted(is_code.sum(), 'cell')}.")
            values = np.where(is_code, np.nan, values)
        suspects = values[values <= max(USUAL_GAP_CODES)]
        for code in (code for code in USUAL_GAP_CODES if (suspects == code).any()):
            self.remarks.warnings.append(
                f"{code:g} is kept as a value in "
                f"{counted((suspects == code).sum(), 'cell')}. "
                f"If it stands for a gap, set na_values=[{code:g}]."
            )
        return values


def _counts_rows(texts: list[str]) -> bool:
    return len(texts) > 2 and (is_row_numbers(texts) or is_row_numbers(texts[::-1]))
