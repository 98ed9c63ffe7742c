"""Rows at a table's ends that hold numbers but are no data, such as codes and totals."""

import itertools
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from simstudy.base.arrays import Indices
from simstudy.data.cells.dates import to_datetime
from simstudy.data.cells.kinds import Survey
from simstudy.errors import InputError

CODE_ROW = re.compile(r"(?i)(transform(ation)?s?|t_?codes?)\W*")
_SUMMARY = re.compile(r"(?i)(total|sum|mean|average|median|count|min|max|std|sd|source|note)\b.*")
_FRACTION = re.compile(r"[.,]\d")
# A date has a digit within so many characters of one of its ends.
_DATE_END = 4
_ROWS_COMPARED = 20
_MOSTLY_WITHIN = 0.6


@dataclass(frozen=True)
class _Rows:
    """A block's rows, with the texts of its column of dates, or else of its first column."""

    surveyed: Survey
    rows: Indices
    labels: list[str]
    has_dates: bool

    def is_header(self, position: int) -> bool:
        """Whether a row has a word or nothing for its date, as rows of codes and units do."""
        cells = self.surveyed.grid.row(self.rows[position])
        if not self.has_dates:  # a rule under the names, or units that are all "-"
            return not "".join(cells).strip("-–—")
        if self.labels[position]:
            return not re.search(r"\d", self.labels[position])
        return not any(map(_FRACTION.search, cells))

    def is_footer(self, position: int) -> bool:
        """Whether a row is a total, a remark or a stray cell, and no observation."""
        label, row = self.labels[position], self.rows[position]
        filled = [cell for cell in self.surveyed.grid.row(row) if cell]
        is_set_apart = bool(self.surveyed.is_blank[row - 1])
        is_short = len(filled) <= 2 < len(self.surveyed.columns)
        # A date with nothing beside it is the file's time stamp.
        is_dated = to_datetime(label) is not None and len(filled) > 1
        if _SUMMARY.fullmatch(filled[0]) or (is_set_apart and is_short and not is_dated):
            return True
        if not self.has_dates:
            return False
        if label:
            return not re.search(r"\d", label[:_DATE_END] + label[-_DATE_END:])
        # A row that is filled like the others has lost its date, which is a fault to report.
        return is_set_apart or len(filled) < self._usual_width() / 2

    def _usual_width(self) -> float:
        """How many cells beside the date are filled in a typical row."""
        return float(np.median(self.surveyed.grid.is_filled[self.rows].sum(axis=1))) - 1


def undated_ends(surveyed: Survey, rows: Indices, date_column: int | None) -> tuple[int, int]:
    """How many rows at the start, and how many at the end, have no date and are no data."""
    labels = surveyed.grid.column(rows, surveyed.columns[0] if date_column is None else date_column)
    block = _Rows(surveyed, rows, labels, date_column is not None)
    headers = list(itertools.takewhile(block.is_header, range(len(rows))))
    footers = list(itertools.takewhile(block.is_footer, range(len(rows) - 1, 0, -1)))
    return len(headers), len(footers)


def refuse_stray_date(surveyed: Survey, rows: Indices, date_column: int | None) -> None:
    """Refuse a first row that has a word for its date, but numbers like those of the next rows.

    Rows of codes or units under the names also have a word there, but other numbers.
    """
    grid = surveyed.grid
    if date_column is None or len(rows) < 3:
        return
    label = grid.row(rows[0])[date_column]
    if not label or CODE_ROW.fullmatch(label) or _SUMMARY.fullmatch(label) or label.endswith(":"):
        return
    texts = pd.DataFrame([grid.row(row) for row in rows[:_ROWS_COMPARED]])
    values = texts.apply(lambda cells: pd.to_numeric(cells.str.replace(",", "."), errors="coerce"))
    first, below = values.iloc[0].dropna(), values.iloc[1:]
    below = below[first.index]
    reach = (below.max() - below.min()) / 2
    is_within = first.between(below.min() - reach, below.max() + reach)
    is_whole_alike = (first % 1 == 0).all() == (below.fillna(0) % 1 == 0).all(axis=None)
    is_one_code = len(first) > 1 and first.nunique() == 1
    if is_within.mean() > _MOSTLY_WITHIN and is_whole_alike and not is_one_code:
        raise InputError(
            f"{grid.place(rows[0])}: '{label}' is not a date, but the numbers beside it look like "
            "data. Mend it; or, if it belongs to the header, give the number of the "
            f"{grid.along} with the names as header=NUMBER."
        )
