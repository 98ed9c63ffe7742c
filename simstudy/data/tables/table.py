"""Within one block: which rows are header, which are data, and which column holds the dates."""

import itertools
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from simstudy.base.arrays import Indices
from simstudy.data.cells.dates import to_datetime
from simstudy.data.cells.numbers import CellKind, CellSurvey
from simstudy.data.options import Options
from simstudy.data.tables.blocks import RowBlock
from simstudy.errors import InputError, suggestion

DATE_NAME = re.compile(
    r"(?i)(.*[\W_])?(sasdate|date|dates|datetime|datum|fecha|data|time|timestamp|period|yyyymm(dd)?)"
    r"|year|quarter|month|week|day|t|caldt|yyyyq"
)
_COMPACT_DATE = re.compile(r"(1[6-9]|2[01])\d\d((0[1-9]|1[0-2])(\d\d)?)?(\.0)?")
_TIME_AS_NUMBER = r"\d+(\.0)?|\d{4,5}\.\d+"
_INTEGER = re.compile(r"\d+")
_DECIMAL = re.compile(r"[-+]?\d*[.,]\d+")
# Without a heading that says so, numbers are taken for dates only this far left.
_LEADING_COLUMNS = 3
# A column with this share of dates has damaged ones, to be reported, rather than other numbers.
_MOSTLY_DATES = 0.8
_SAMPLED_DATES = 2000
_SAMPLED_ROWS = 200
_NAMES_SUGGESTED = 200
_ROWS_SEARCHED_FOR_NUMBERS = 50
_ROWS_SEARCHED_FOR_DECIMALS = 6


@dataclass(frozen=True)
class TableRegion:
    """A table's header rows, rows of data and columns, as positions in its grid.

    `headers` maps each row that may name the columns to its cells, lined up with the data.
    `spanning` lists those of them that reach across the table.
    """

    headers: dict[int, list[str]]
    spanning: list[int]
    rows: Indices
    columns: list[int]
    date_column: int | None


def cut_table(surveyed: CellSurvey, block: RowBlock, options: Options) -> TableRegion:
    """Sort a block's rows into header and data, and find its columns."""
    grid = surveyed.grid
    if options.header_row is not None:
        block = _below_given_header(surveyed, block, options.header_row)
    date_column = _date_column(surveyed, block, options.date_column)
    if grid.n_header_rows is None:
        block = _without_ends(surveyed, block, date_column, options)
    above, rows = block.words_above, block.rows
    headers = {row: _aligned(surveyed, row, rows) for row in above if options.header is not False}
    spanning = [row for row in headers if _spans(surveyed, row, rows)]
    if options.header_row is not None:
        spanning = above[:1]
    is_used = grid.is_filled[rows].any(axis=0)
    if spanning:
        is_used |= np.array(headers[spanning[-1]], dtype=bool)
    return TableRegion(headers, spanning, rows, np.flatnonzero(is_used).tolist(), date_column)


def _without_ends(
    surveyed: CellSurvey, block: RowBlock, date_column: int | None, options: Options
) -> RowBlock:
    """Move the leading rows that are no data to the header, and leave out the trailing ones."""
    if date_column is None and options.header is None:
        block = _with_damaged_first_rows(surveyed, block)
    rows = block.rows
    n_leading, n_trailing = undated_ends(surveyed, rows, date_column)
    is_headed = _has_header(surveyed, block.words_above, rows)
    lacks_header = date_column is None and not is_headed and not n_leading
    if lacks_header and _first_row_is_header(surveyed, rows, options.header):
        n_leading = 1
    data = rows[n_leading : len(rows) - n_trailing]
    if not len(data):
        raise InputError("the table has a header but no rows of data.")
    if n_leading and options.header is None and (is_headed or n_leading > 1):
        refuse_stray_date(surveyed, np.append(rows[n_leading - 1], data), date_column)
    leading = [row for row in range(rows[0], data[0]) if not surveyed.is_blank[row]]
    if surveyed.grid.is_transposed and not block.words_above and not leading:
        # The names stand to the right of the values.
        leading = (data[-1] + 1 + np.flatnonzero(~surveyed.is_blank[data[-1] + 1 :])).tolist()
    return RowBlock(block.words_above + leading, data)


def _with_damaged_first_rows(surveyed: CellSurvey, block: RowBlock) -> RowBlock:
    """Count as data the rows below the header that have decimals among their words.

    Their words are then reported like those of any later row, and not skipped as a title.
    """
    above, rows = block.words_above, block.rows
    is_numeric = (surveyed.kinds[rows[:_SAMPLED_ROWS]] == CellKind.NUMBER).any(axis=0)
    numeric = list(itertools.compress(surveyed.columns, is_numeric))
    while not surveyed.grid.is_transposed and _has_header(surveyed, above[:-1], rows):
        cells = surveyed.grid.row(above[-1])
        if not any(_DECIMAL.fullmatch(cells[column]) for column in numeric):
            break
        above, rows = above[:-1], np.append(above[-1], rows)
    return RowBlock(above, rows)


def is_row_numbers(texts: list[str]) -> bool:
    """Whether the texts count up from 0 or from 1."""
    start = 1 if texts[0] == "1" else 0
    return all(text == str(number) for number, text in enumerate(texts, start=start))


def _below_given_header(surveyed: CellSurvey, block: RowBlock, number: int) -> RowBlock:
    """The header rows from the one with this number on, and the rows of data below them."""
    grid = surveyed.grid
    found = np.flatnonzero((grid.row_numbers == number) & ~surveyed.is_blank).tolist()
    if not found or found[0] >= block.rows[-1]:
        raise InputError(f"header={number} is no filled row above the data. Rows count from 1.")
    below = [row for row in block.words_above if row > found[0]]
    return RowBlock([*found, *below], block.rows[block.rows > found[0]])


def _date_column(surveyed: CellSurvey, block: RowBlock, given: str | int | None) -> int | None:
    grid, rows = surveyed.grid, block.rows
    if given is not None:
        return _given_date_column(surveyed, block, given)
    headers = [_aligned(surveyed, row, rows) for row in (*block.words_above, rows[0])]
    for column in surveyed.columns:
        if (surveyed.of(rows, column) == CellKind.DATE).mean() >= 0.5:
            return column
    names = {column: [header[column].lower() for header in headers] for column in surveyed.columns}
    for column in sorted(surveyed.columns, key=lambda column: "year" not in names[column]):
        is_named = any(map(DATE_NAME.fullmatch, names[column]))
        kinds = surveyed.of(rows, column)
        if is_named and (kinds == CellKind.DATE).any():
            return column
        if is_named or column in surveyed.columns[:_LEADING_COLUMNS]:
            texts = grid.column(rows[kinds == CellKind.NUMBER], column)
            is_first = column == surveyed.columns[0]
            if len(texts) >= len(rows) / 2 and _holds_dates(texts, is_named, is_first):
                return column
    return None


def _given_date_column(surveyed: CellSurvey, block: RowBlock, given: str | int) -> int | None:
    """The column that `date_column` names. A value of 1 must not pass for a heading "1"."""
    if given == "none":
        return None
    if surveyed.grid.is_transposed and given == 1:
        return 0
    above, rows = block.words_above, block.rows
    headers = [_aligned(surveyed, row, rows) for row in (*above, rows[0])]
    starts_with_data = (
        _has_header(surveyed, above, rows) or CellKind.DATE in surveyed.kinds[rows[0]]
    )
    if starts_with_data and str(given).isdecimal():
        headers[-1] = [""] * len(headers[-1])
    return given_column("date_column", str(given), headers)


def find_column(given: str, headers: list[list[str]]) -> int | None:
    """The column with this heading, or else with this number from 1."""
    for header in headers:
        if given in header:
            return header.index(given)
    if given.isdecimal() and 1 <= int(given) <= len(headers[0]):
        return int(given) - 1
    return None


def given_column(key: str, given: str, headers: list[list[str]]) -> int:
    """The column that a key names."""
    column = find_column(given, headers)
    if column is None:
        names = [name for row in headers for name in row[:_NAMES_SUGGESTED] if name[:1].isalpha()]
        raise InputError(f"{key}={given} is no column's name or number. {suggestion(given, names)}")
    return column


def _holds_dates(texts: list[str], is_named: bool, is_first: bool) -> bool:
    """Whether a column of numbers is time: by its name, or as YYYYMM or YYYYMMDD."""
    sample = texts[:_SAMPLED_DATES]
    if is_named and _are_times(sample):
        return True
    compact = [text for text in sample if _COMPACT_DATE.fullmatch(text) and to_datetime(text)]
    if len(compact) < _MOSTLY_DATES * len(sample):
        return False
    has_months = len(compact[0].removesuffix(".0")) > len("YYYY")
    if has_months:
        return True
    # A share can cost 1990 too, so years must follow one another.
    steps = {float(later) - float(earlier) for earlier, later in itertools.pairwise(compact)}
    return is_first and len(compact) > 2 and steps in ({1}, {-1})


def _are_times(texts: list[str]) -> bool:
    """Whether numbers under a heading such as "year" can be times. Some may be before our era."""
    n_negative = sum(text.startswith("-") for text in texts)
    are_numbers = all(re.fullmatch(_TIME_AS_NUMBER, text.removeprefix("-")) for text in texts)
    return are_numbers and n_negative < len(texts) / 2


def _spans(surveyed: CellSurvey, row: int, rows: Indices) -> bool:
    """Whether a row stands over at least half of the columns of numbers, and is no mere title."""
    is_numeric = (surveyed.kinds[rows[:_SAMPLED_ROWS]] == CellKind.NUMBER).any(axis=0)
    is_filled = surveyed.kinds[row] != CellKind.EMPTY
    is_title = is_filled[0] and is_filled.sum() == 1 < len(is_filled)
    return bool(not is_title and is_filled[is_numeric].sum() >= is_numeric.sum() / 2)


def _has_header(surveyed: CellSurvey, above: list[int], rows: Indices) -> bool:
    return any(_spans(surveyed, row, rows) for row in above)


def _first_row_is_header(surveyed: CellSurvey, rows: Indices, header: int | None) -> bool:
    """Whether the first row of a table without dates holds numbers as names."""
    if header is not None or len(rows) < 3:
        return header is True
    grid = surveyed.grid
    cells = grid.row(rows[0])
    names = [cell for cell in cells if cell]
    kinds, below = surveyed.kinds[rows[0]], surveyed.kinds[rows[1:_ROWS_SEARCHED_FOR_NUMBERS]]
    numbers = [
        cells[c] for c, kind in zip(surveyed.columns, kinds, strict=True) if kind == CellKind.NUMBER
    ]
    if not all(map(_INTEGER.fullmatch, numbers)) or len(set(names)) < len(names) or not names:
        return False
    has_words = ((kinds == CellKind.TEXT) & (below == CellKind.NUMBER).any(axis=0)).any()
    has_corner = not cells[0] and grid.is_filled[rows[1:], 0].all()
    is_whole_below = all(
        re.fullmatch(r"-?\d*", cell)
        for row in rows[1:_ROWS_SEARCHED_FOR_DECIMALS]
        for cell in grid.row(row)[1:]
    )
    # Names 0 and 1 could be data only where the data are whole numbers too.
    is_numbered = is_row_numbers(names) and (len(names) > 2 or not is_whole_below)
    if has_words or has_corner or is_numbered:
        return True
    if is_whole_below or not numbers:
        return False
    raise InputError(
        f"{grid.place(rows[0])} holds whole numbers only, unlike the rows below it, so it may be "
        "names or data. Set header=true or header=false, or transpose=true if they are dates."
    )


def _aligned(surveyed: CellSurvey, row: int, rows: Indices) -> list[str]:
    """A header's cells over their columns: R's write.table leaves out the row names' heading."""
    grid = surveyed.grid
    cells = grid.row(row)
    if grid.field_counts is None or not cells[0]:
        return cells
    body = rows[rows != row]
    count = grid.field_counts[row]
    if (
        not len(body)
        or (grid.field_counts[body] != count + 1).any()
        or not grid.is_filled[body, count].any()
    ):
        return cells
    labels = surveyed.kinds[body, 0]
    has_dates_first = (labels == CellKind.DATE).all() and not DATE_NAME.fullmatch(cells[0])
    texts = grid.column(body, 0)
    are_numbered = all(map(str.isdecimal, texts)) and len(set(texts)) == len(texts)
    has_row_names = (labels == CellKind.TEXT).all() or are_numbered
    return ["", *cells[:-1]] if has_dates_first or has_row_names else cells


# Rows at a table's ends that hold numbers but are no data, such as codes and totals.

CODE_ROW = re.compile(r"(?i)(transform(ation)?s?|t_?codes?)\W*")
_SUMMARY = re.compile(r"(?i)(total|sum|mean|average|median|count|min|max|std|sd|source|note)\b.*")
_FRACTION = re.compile(r"[.,]\d")
# A date has a digit within so many characters of one of its ends.
_DATE_END = 4
_ROWS_COMPARED = 20
_MOSTLY_WITHIN = 0.6


@dataclass(frozen=True)
class _BlockRows:
    """A block's rows, with the texts of its column of dates, or else of its first column."""

    surveyed: CellSurvey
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


def undated_ends(surveyed: CellSurvey, rows: Indices, date_column: int | None) -> tuple[int, int]:
    """How many rows at the start, and how many at the end, have no date and are no data."""
    labels = surveyed.grid.column(rows, surveyed.columns[0] if date_column is None else date_column)
    block = _BlockRows(surveyed, rows, labels, date_column is not None)
    headers = list(itertools.takewhile(block.is_header, range(len(rows))))
    footers = list(itertools.takewhile(block.is_footer, range(len(rows) - 1, 0, -1)))
    return len(headers), len(footers)


def refuse_stray_date(surveyed: CellSurvey, rows: Indices, date_column: int | None) -> None:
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
            "data. Correct it; or, if it belongs to the header, give the number of the "
            f"{grid.along} with the names as header=NUMBER."
        )
