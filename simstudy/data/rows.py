"""What a table's rows are: their labels, whether they follow in time, and which are no data."""

import datetime
import itertools
import re
from typing import Any

import numpy as np
import pandas as pd

from simstudy.base.arrays import Flags
from simstudy.base.text import counted, label_text, some_of
from simstudy.data.cells.dates import DATE, to_datetime
from simstudy.data.remarks import ROWS_NAMED
from simstudy.data.tables.columns import TableColumns
from simstudy.data.tables.table import DATE_NAME
from simstudy.errors import InputError

# What labels the rows of a table without dates: the file's own ids, or else each row's place.

_UNIT = r"respondent|response|participant|subject|person|patient|student|household|case|record"
ID_NAME = re.compile(
    rf"(?i:(.*[\W_])?id|id[\W_].*|({_UNIT})[\W_]?(id|no\.?|nr|num|number|code)?"
    r"|(user|p|u|hh|geo)id|seqn|fips|zip|identifier|(.*[\W_])?code)|.*[a-z](Id|ID)"
)
# With more such headings than this, they are the names of series.
_MOST_ID_COLUMNS = 3
# In fewer rows, a series could rise by 1 each time.
_MIN_RUN = 10
_NEARLY_ALL = 0.9
_LONGEST_NAME = 40
# Only such a text comes out of a number as it went in. "007" stays text.
_PLAIN_INTEGER = re.compile(r"0|[1-9]\d{0,17}")
_WHOLE = re.compile(r"\d+(\.0+)?")


def id_columns(columns: TableColumns) -> list[int]:
    """The columns of whole numbers that identify something, by their heading or by counting up."""
    named = [column for column in _named_as_ids(columns) if _holds_ids(columns.texts(column))]
    first = columns.table.columns[0]
    if (
        columns.table.date_column is None
        and first not in named
        and _counts_up(columns.texts(first))
    ):
        named.append(first)
    return named


def row_labels(
    columns: TableColumns, ids: list[int], words: list[int], counters: list[int]
) -> tuple["pd.Index[Any]", list[int]]:
    """The index of a table without dates, and the column that it is made of, if any."""
    leading_words = [column for column in words[:1] if column in columns.table.columns[:2]]
    for column in leading_words:
        _refuse_unknown_dates(columns, column)
    named = [column for column in _named_as_ids(columns) if column in ids or column in words]
    # Further right, only short words in every row are names, and not remarks.
    names = (c for c in words if all(0 < len(text) <= _LONGEST_NAME for text in columns.texts(c)))
    for column in itertools.chain(named, leading_words, ids, counters, names):
        labels = pd.Index(columns.texts(column), name=columns.header.names[column] or None)
        if labels.is_unique:
            columns.notes.append(
                f"Found no dates; {columns.surveyed.grid.across} {columns.title(column)} labels "
                "the rows, in the file's order."
            )
            return labels, [column]
    return _places(columns), []


def with_whole_numbers(index: "pd.Index[Any]") -> "pd.Index[Any]":
    """Ids as numbers where all of them are, as pandas and R read them from the same file."""
    if index.dtype.kind != "O":
        return index
    texts = [label.removesuffix(".0") for label in index]
    if not all(map(_PLAIN_INTEGER.fullmatch, texts)) or len(set(texts)) < len(texts):
        return index
    return pd.Index(list(map(int, texts)), name=index.name)


def _named_as_ids(columns: TableColumns) -> list[int]:
    names = {c: columns.header.names[c] for c in columns.table.columns}
    names.pop(columns.table.date_column, None)  # type: ignore[arg-type]
    named = [column for column, name in names.items() if ID_NAME.fullmatch(name)]
    # Among the codes of states or countries, ID is Idaho or Indonesia.
    n_codes = sum(bool(re.fullmatch("[A-Z]{2}", name)) for name in names.values())
    if n_codes > len(names) / 2:
        named = [column for column in named if names[column] != "ID"]
    return named if len(named) <= _MOST_ID_COLUMNS else []


def _holds_ids(texts: list[str]) -> bool:
    """Ids may repeat, as a household's does, but far less than the answers to a question."""
    whole = [text for text in texts if _WHOLE.fullmatch(text)]
    n_filled = sum(map(bool, texts))
    return len(whole) >= _NEARLY_ALL * n_filled > 0 and len(set(whole)) > min(
        _MIN_RUN, n_filled - 1
    )


def _counts_up(texts: list[str]) -> bool:
    """Whether whole numbers rise, mostly by 1. The other steps are rows that were deleted."""
    if len(texts) < _MIN_RUN or not all(map(_PLAIN_INTEGER.fullmatch, texts)):
        return False
    steps = np.diff(list(map(int, texts)))
    return bool((steps > 0).all() and (steps == 1).mean() > 0.5)


def _refuse_unknown_dates(columns: TableColumns, column: int) -> None:
    if DATE_NAME.fullmatch(columns.header.names[column]) and columns.options.date_column is None:
        raise InputError(
            f"{columns.place(0, column)}: '{columns.texts(column)[0]}' is in no known form of "
            "date. Write dates as 2020-01-31, or set date_column=none if the rows are oldest first."
        )


def _places(columns: TableColumns) -> "pd.Index[Any]":
    """Each row's place below the header, from 0. Rows that were left out keep theirs.

    A line without even a delimiter is no row, so that the places are those of pandas and R.
    """
    surveyed, table, header = columns.surveyed, columns.table, columns.header
    first = max([*table.spanning, *header.name_rows, *header.code_rows], default=-1) + 1
    if not first:
        first = max(table.headers, default=-1) + 1
    rows = np.arange(first, table.rows[-1] + 1)
    if (field_counts := surveyed.grid.field_counts) is not None:
        rows = rows[~surveyed.is_blank[rows] | (field_counts[rows] > 1)]
    is_kept = np.isin(rows, table.rows)
    columns.notes.append("Found no dates; the rows keep the file's order.")
    if is_kept.all():
        return pd.RangeIndex(len(rows))
    left_out = np.flatnonzero(~is_kept)
    columns.notes.append(
        f"The rows are labelled by their place below the header, from 0. Left out "
        f"{counted(len(left_out), 'row')} without data: {some_of(left_out, ROWS_NAMED)}."
    )
    return pd.Index(np.flatnonzero(is_kept))


# Whether a frame's labels say that its rows follow one another in time.

_LABELS_SAMPLED = 50


def has_time_axis(frame: pd.DataFrame) -> bool:
    """By what `read_panel` found, or else by the kind, the name or the text of the labels."""
    index = frame.index
    levels = (index.get_level_values(level) for level in range(index.nlevels))
    return bool(frame.attrs.get("has_time")) or any(map(_are_times, levels))


def _are_times(labels: "pd.Index[Any]") -> bool:
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return True
    if DATE_NAME.fullmatch(str(labels.name)):
        return True
    if labels.dtype.kind in "iu":  # years or YYYYMM, unless they are named as something else
        ends = map(str, (labels.min(), labels.max()))
        return (
            labels.name is None and labels.is_monotonic_increasing and all(map(to_datetime, ends))
        )
    return all(
        isinstance(label, datetime.date) or re.match(DATE, str(label))
        for label in labels[:_LABELS_SAMPLED]
    )


# Rows without dates that are no observations: a row of totals, and a matrix of correlations.

# Rounded numbers miss their total by up to this share of it.
_ROUNDING = 2e-3
# Among fewer rows, one could be the sum of the others by chance.
_MIN_ROWS = 5
_MIN_SIDE = 3
_SYMMETRY = 1e-6


def total_rows(frame: pd.DataFrame, notes: list[str]) -> Flags:
    """Flag, and note, a row that is the sum of all others in most series.

    The other series may be rates or averages, which do not add up.
    """
    values = np.nan_to_num(frame.to_numpy())
    is_total = np.zeros(len(values), dtype=bool)
    # Where only one other row has a value, an equal value is no sign of a sum.
    values = values[:, np.count_nonzero(values, axis=0) >= _MIN_ROWS]
    if values.shape[1] < 2:
        return is_total
    is_sum = np.abs(values.sum(axis=0) - 2 * values) < _ROUNDING * np.abs(values)
    for row in np.flatnonzero(is_sum.mean(axis=1) > 0.5)[:1]:
        is_total[row] = True
        notes.append(
            f"Left out the row '{label_text(frame.index[row])}', which is the sum of the others."
        )
    return is_total


def refuse_correlations(frame: pd.DataFrame) -> None:
    """Refuse a square table that is symmetric, or only a triangle, and largest on its diagonal."""
    values = frame.to_numpy()
    if len(values) != values.shape[1] or len(values) < _MIN_SIDE:
        return
    diagonal = np.diag(values)
    whole = np.where(np.isnan(values), values.T, values)
    if not (diagonal > 0).all() or not np.allclose(whole, whole.T, _SYMMETRY, 0):
        return
    spreads = np.sqrt(diagonal)
    if (np.abs(whole) <= (1 + _SYMMETRY) * np.outer(spreads, spreads)).all():
        kind = "correlation" if np.allclose(diagonal, 1) else "covariance"
        raise InputError(
            f"this is a {kind} matrix, so its rows are not observations. Scores, outliers and "
            "standard errors all need those. Give the table that it was computed from, with a "
            "row for each case or date."
        )
