"""A long table, which has a row for each date and series, as a panel."""

from typing import Any

import numpy as np
import pandas as pd

from simstudy.data.cells.values import read_values
from simstudy.data.limits import check_cells
from simstudy.data.patterns import matching
from simstudy.data.raw import Assembled, RawPanel
from simstudy.data.tables.columns import Columns
from simstudy.data.tables.fields import choose_field, left_by_guess
from simstudy.data.tables.repeats import MANY_REPEATS, first_or_last
from simstudy.data.wording import list_key_text
from simstudy.errors import InputError

# Identifiers that outlast a change of name, and then names.
_PERMANENT_KEY = r"permno|gvkey|cusip|isin"
SERIES_KEY = (
    rf"{_PERMANENT_KEY}|tickers?|symbols?|tic|ric|(series|asset"
    r"|stock|security|firm|company)(.?id)?|variable|id|code|name"
)
# With more distinct dates for each row than this, a table is wide unless a heading says otherwise.
_DATES_PER_ROW = 0.75
# A number that names the series, as an age or a firm's code does, stands this far left.
_LEADING_VALUES = 3


def series_key(
    columns: Columns, index: "pd.Index[Any]", words: list[int], values: list[int]
) -> int | None:
    """The column that says which series a row belongs to, or None if the table is wide."""
    given = columns.options.series_column
    is_repetitive = index.nunique() <= _DATES_PER_ROW * len(index)
    named = [c for c in columns.named(SERIES_KEY) if c in words or (is_repetitive and c in values)]
    if columns.table.date_column is None:
        _refuse_if_long(columns, named)
        return None
    if given is not None:
        return columns.given("series_column", str(given))

    candidates = sorted(named, key=lambda column: column not in words)
    if is_repetitive:
        candidates += words
    if is_repetitive and not candidates:
        candidates = [c for c in values[:_LEADING_VALUES] if _is_code(index, columns.texts(c))]
    if not candidates:
        return None
    best = candidates[0]
    if len(set(candidates)) > 1:
        best = min(candidates, key=lambda column: _n_repeats(index, columns.texts(column)))
    return _permanent_if_needed(columns, best)


def _refuse_if_long(columns: Columns, named: list[int]) -> None:
    """A table without dates cannot be long, since nothing would line its series up."""
    if columns.options.series_column is not None:
        raise InputError(
            "series_column is set, but the table has no dates. Set date_column=NAME too."
        )
    for column in named:
        names = columns.texts(column)
        if 1 < len(set(names)) <= _DATES_PER_ROW * len(names):
            drop = list_key_text("drop", [*columns.options.drop, columns.drop_name(column)])
            raise InputError(
                "this looks like a long table, but has no dates. Set date_column=NAME; or, if "
                f"column {columns.title(column)} names no series, {drop}."
            )


def _n_repeats(index: "pd.Index[Any]", names: list[str]) -> int:
    return int(pd.MultiIndex.from_arrays([index, names]).duplicated().sum())


def _is_code(index: "pd.Index[Any]", texts: list[str]) -> bool:
    """Whether a column of numbers names the series: they recur, but never on the same date."""
    n_series = len(set(texts))
    if 2 * n_series > len(texts) or _n_repeats(index, texts):
        return False
    # Rounded values can do that by chance, but they would leave most of the panel empty.
    is_half_full = 2 * len(texts) >= n_series * index.nunique()
    return is_half_full or all(map(str.isdecimal, texts))


def _permanent_if_needed(columns: Columns, key: int) -> int:
    """A ticker can pass from one firm to another, and a firm can change its ticker."""
    permanent = columns.named(_PERMANENT_KEY)
    if not permanent:
        return key
    firms, names = columns.texts(permanent[0]), columns.texts(key)
    is_one_to_one = len(set(firms)) == len(set(names)) == len(set(zip(firms, names, strict=True)))
    return key if is_one_to_one and "" not in names else permanent[0]


def with_second_key(
    columns: Columns, index: "pd.Index[Any]", key: int, words: list[int]
) -> list[int]:
    """The key, and a second one if only the pair tells the series apart, as country and sex do."""
    others = [column for column in words if column != key]
    if not others or columns.options.duplicates != "error":
        return [key]
    if _n_repeats(index, columns.texts(key)) < MANY_REPEATS * len(index):
        return [key]
    for other in others:
        pairs = _series_names(columns, [key, other])
        # A column with another word in every row, such as a remark, would split all series.
        if not _n_repeats(index, pairs) and 2 * len(set(pairs)) <= len(pairs):
            return sorted((key, other))
    return [key]


def _series_names(columns: Columns, keys: list[int]) -> list[str]:
    if len(keys) == 1:
        return columns.texts(keys[0])
    return [" ".join(parts).strip() for parts in zip(*map(columns.texts, keys), strict=True)]


def from_long(
    columns: Columns, index: "pd.Index[Any]", keys: list[int], values: list[int]
) -> Assembled:
    """The panel of one of the columns `values`, with its series named in the columns `keys`."""
    is_filled = columns.surveyed.grid.is_filled[columns.table.rows]
    values = [column for column in values if is_filled[:, column].any()]
    if not values:
        raise InputError("the table has no column of numbers.")
    wanted = columns.options.field
    place = " and ".join(f"column {columns.title(key)}" for key in keys)
    columns.notes.append(f"Read a long table, with the series named in {place}.")
    fields = _field_names(columns, values)
    field = choose_field(list(fields.values()), wanted, columns.notes)
    column = next(column for column, name in fields.items() if name == field)
    other_fields = left_by_guess(fields, field, wanted)
    used = [*keys, *(c for c in values if c not in other_fields)]
    raw = _pivoted(columns, index, keys, column)
    is_kept = matching(list(raw.frame.columns), columns.options.columns, columns.notes)
    return Assembled(raw if is_kept.all() else raw.without(~is_kept), used, other_fields)


def _field_names(columns: Columns, values: list[int]) -> dict[int, str]:
    """Each column's heading, with the column's number where the heading is empty or repeated."""
    headings = [columns.header.names[column] for column in values]
    fields = {}
    for column, heading in zip(values, headings, strict=True):
        is_own = heading and headings.count(heading) == 1
        fields[column] = heading if is_own else f"{heading} {column + 1}".strip()
    return fields


def _pivoted(columns: Columns, index: "pd.Index[Any]", keys: list[int], column: int) -> RawPanel:
    key, series = keys[0], _series_names(columns, keys)
    if "" in series:
        raise InputError(f"{columns.place(series.index(''), key)} names no series. Mend that row.")
    pairs = pd.MultiIndex.from_arrays([index, series])
    is_kept = first_or_last(columns, pairs, "date and series", lambda row: columns.place(row, key))
    at_date, dates = pd.factorize(index[is_kept], sort=True)
    at_series, names = pd.factorize(pd.Index(series))
    places = at_date, at_series[is_kept]
    check_cells(len(dates), len(names))
    matrix = np.full((len(dates), len(names)), np.nan)
    matrix[places] = read_values(columns, [column])[is_kept, 0]
    row_numbers = np.zeros(matrix.shape, dtype=np.intp)
    row_numbers[places] = columns.surveyed.grid.row_numbers[columns.table.rows[is_kept]]
    return RawPanel(pd.DataFrame(matrix, pd.Index(dates, name=index.name), names), row_numbers)
