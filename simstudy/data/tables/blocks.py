"""Finding the tables in a grid, among titles, notes and footers."""

import re
from dataclasses import dataclass

import numpy as np

from simstudy.base.arrays import Flags, Indices
from simstudy.data.cells.dates import to_datetime
from simstudy.data.cells.numbers import CellKind, CellSurvey

_MAX_HEADER_ROWS = 8
_MAX_METADATA_ROWS = 30
_ROWS_FOR_WIDTH = 100
_MIN_DATES_ACROSS = 3
# Numbers across the top are taken for dates only if this share of the rows starts with a name.
_NAMED_ROWS = 0.6
_YEAR = r"(1[6-9]|2[01])\d\d"


@dataclass(frozen=True)
class RowBlock:
    """Rows that look like data, and the other rows just above them."""

    words_above: list[int]
    rows: Indices


def row_of_dates(surveyed: CellSurvey) -> int | None:
    """The header of a table whose dates run across, or None if the table is not of that kind."""
    dates = surveyed.count(CellKind.DATE)
    row = int(dates.argmax())
    most_in_a_column = (surveyed.kinds == CellKind.DATE).sum(axis=0).max(initial=0)
    runs_across = dates[row] >= _MIN_DATES_ACROSS and dates[row] > most_in_a_column
    if runs_across and not surveyed.count(CellKind.NUMBER)[row]:
        return row
    return _row_of_numeric_dates(surveyed)


def _row_of_numeric_dates(surveyed: CellSurvey) -> int | None:
    """The first row of numbers, if they are years, YYYYMM or YYYYMMDD above named rows."""
    if not _has_named_rows(surveyed):
        return None
    with_numbers = np.flatnonzero(surveyed.count(CellKind.NUMBER) >= _MIN_DATES_ACROSS)
    if not len(with_numbers):
        return None
    row = int(with_numbers[0])
    cells = [cell for cell in surveyed.grid.row(row) if cell[:1].isdigit()]
    return row if len(cells) >= _MIN_DATES_ACROSS and _run_like_dates(cells) else None


def _has_named_rows(surveyed: CellSurvey) -> bool:
    """Whether most rows start with a name, perhaps after a row number or an identifier."""
    kinds = surveyed.kinds[~surveyed.is_blank, :2]
    is_text = kinds == CellKind.TEXT
    is_named = is_text.any(axis=1) & ~(kinds[:, :1] == CellKind.DATE).any(axis=1)
    return bool(is_named.sum() >= _NAMED_ROWS * len(kinds))


def _run_like_dates(cells: list[str]) -> bool:
    """Whether numbers are years that follow one another, or months or days in order."""
    if all(re.fullmatch(_YEAR, cell) for cell in cells):
        return set(np.diff([int(cell) for cell in cells])) in ({1}, {-1})
    for form in (rf"{_YEAR}\d\d", rf"{_YEAR}\d{{4}}"):
        if all(re.fullmatch(form, cell) and to_datetime(cell) for cell in cells):
            return set(np.sign(np.diff([int(cell) for cell in cells]))) in ({1}, {-1})
    return False


def find_blocks(surveyed: CellSurvey) -> list[RowBlock]:
    """The grid's tables, from the top down."""
    grid = surveyed.grid
    if grid.n_header_rows is not None:
        return [
            RowBlock(list(range(grid.n_header_rows)), np.arange(grid.n_header_rows, grid.n_rows))
        ]
    is_data = _data_rows(surveyed)
    blocks = []
    after = 0
    for rows in _without_metadata(surveyed, _runs(surveyed, is_data)):
        above = after + np.flatnonzero(~surveyed.is_blank[after : rows[0]])
        blocks.append(RowBlock(above[-_MAX_HEADER_ROWS:].tolist(), _with_strays(surveyed, rows)))
        after = rows[-1] + 1
    return blocks


def _data_rows(surveyed: CellSurvey) -> Flags:
    """Flag the rows with a date or with enough numbers, and the rows that continue those."""
    numbers, words = surveyed.count(CellKind.NUMBER), surveyed.count(CellKind.TEXT)
    has_date = surveyed.count(CellKind.DATE) > 0
    is_data: Flags = ~surveyed.is_blank & (has_date | (numbers >= np.minimum(words, 2)))
    if surveyed.grid.is_transposed:
        return is_data
    # A header can have a number among its names, so a stray word counts only below a header.
    widest_header = np.maximum.accumulate(np.where(numbers == 0, words, 0))
    is_below_header = widest_header >= numbers + words
    rows = np.flatnonzero(~surveyed.is_blank)
    for order in (rows, rows[::-1]):
        is_data[order] |= _continue_data(surveyed, order, is_data[order], is_below_header[order])
    return is_data


def _continue_data(surveyed: CellSurvey, rows: Indices, is_data: Flags, may_stray: Flags) -> Flags:
    """Flag the rows that go on in the form of the last row of data before them.

    "Spain, ESP, 2005" has more words than numbers, but among rows such as "Spain, ESP, 2004, 1.5"
    it is data with a gap. With a word in place of the value, it is data with a fault.
    """
    last_data = np.maximum.accumulate(np.where(is_data, np.arange(len(rows)), 0))
    kinds, model = surveyed.kinds[rows], surveyed.kinds[rows[last_data]]
    is_compared = (kinds > CellKind.GAP) & (model > CellKind.GAP)
    n_alike = (is_compared & (kinds == model)).sum(axis=1)
    n_unlike = (is_compared & (kinds != model)).sum(axis=1)
    shares_a_number = ((kinds == CellKind.NUMBER) & (model == CellKind.NUMBER)).any(axis=1)
    fits = shares_a_number & ((n_unlike == 0) | (may_stray & (n_unlike < n_alike)))
    n_breaks = np.cumsum(~fits & ~is_data)
    return np.asarray(is_data[last_data] & (n_breaks == n_breaks[last_data]))


def _runs(surveyed: CellSurvey, is_data: Flags) -> list[Indices]:
    """The rows of data, split wherever a new table's heading stands between them."""
    data_rows = np.flatnonzero(is_data)
    is_words = ~surveyed.is_blank & ~is_data
    interrupted = np.flatnonzero(np.diff(np.cumsum(is_words)[data_rows])) + 1
    starts = []
    if not surveyed.grid.is_transposed:
        starts = [i for i in interrupted if _starts_table(surveyed, data_rows[i - 1], data_rows[i])]
    runs = [_without_preamble(surveyed, rows) for rows in np.split(data_rows, starts) if len(rows)]
    return [rows for rows in runs if (surveyed.kinds[rows] == CellKind.NUMBER).any()]


def _with_strays(surveyed: CellSurvey, rows: Indices) -> Indices:
    """The rows of data, and those amid them that are no remarks but data with stray words."""
    inside = np.arange(rows[0], rows[-1] + 1)
    is_stray = surveyed.count(CellKind.NUMBER)[inside] > 0
    if not surveyed.grid.is_transposed:  # where a row full of words was a column of text
        is_stray |= surveyed.count(CellKind.TEXT)[inside] >= max(1, _width(surveyed, rows))
    return np.union1d(rows, inside[is_stray])


def _without_preamble(surveyed: CellSurvey, rows: Indices) -> Indices:
    """Leave out leading rows such as "Updated, 2024-01-01" that are set apart from a table."""
    kinds = surveyed.kinds[rows[:_MAX_METADATA_ROWS]]
    is_pair = (kinds[:, 0] == CellKind.TEXT) & ((kinds != CellKind.EMPTY).sum(axis=1) <= 2)
    count = int(is_pair.argmin())
    return rows[count:] if count and rows[count] > rows[count - 1] + 1 else rows


def _width(surveyed: CellSurvey, rows: Indices) -> int:
    return int(np.median((surveyed.kinds[rows[:_ROWS_FOR_WIDTH]] != CellKind.EMPTY).sum(axis=1)))


def _starts_table(surveyed: CellSurvey, last: int, first: int) -> bool:
    """Whether the words between two rows of data are a new table's heading."""
    between = np.arange(last + 1, first)
    before, following = surveyed.kinds[last], surveyed.kinds[first]
    n_before, n_following = (before != CellKind.EMPTY).sum(), (following != CellKind.EMPTY).sum()
    if before[0] != following[0] or n_before <= 2 < n_following:
        return True
    is_set_apart = surveyed.is_blank[between].any() or len(between) > 1
    return _has_heading(surveyed, between, n_following) and bool(
        is_set_apart or CellKind.DATE in following
    )


def _has_heading(surveyed: CellSurvey, rows: Indices, width: int) -> bool:
    """Whether one of these rows is wide enough to name the columns of a table of this width."""
    filled = (surveyed.kinds[rows] != CellKind.EMPTY).sum(axis=1).max(initial=0)
    return bool(filled > 1 and filled >= width / 2)


def _without_metadata(surveyed: CellSurvey, runs: list[Indices]) -> list[Indices]:
    """The runs that are tables, or all of them if none is."""
    widest = max((_width(surveyed, rows) for rows in runs), default=0)
    tables = []
    for number, rows in enumerate(runs):
        above = np.arange(runs[number - 1][-1] + 1 if number else 0, rows[0])
        n_following = len(runs[number + 1]) if number + 1 < len(runs) else 0
        width = _width(surveyed, rows)
        has_keys = (surveyed.kinds[rows, 0] == CellKind.TEXT).all()
        # As in "Observations, 120".
        is_summary = len(rows) <= _MAX_METADATA_ROWS and width < widest
        # As in "months, 3, 6, 9", with no header of its own and a longer table below.
        is_header = len(rows) < min(_MAX_HEADER_ROWS, n_following) and not _has_heading(
            surveyed, above, width
        )
        if len(rows) > 1 and not (has_keys and (is_summary or is_header)):
            tables.append(rows)
    return tables or runs
