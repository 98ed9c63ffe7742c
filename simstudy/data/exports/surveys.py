"""Exports of questionnaires, whose rows are respondents although each has a timestamp."""

import itertools
import math
import re
from collections import Counter
from dataclasses import replace

import numpy as np

from simstudy.base.text import some_of
from simstudy.data.cells.dates import to_datetime
from simstudy.data.cells.numbers import GAPS
from simstudy.data.rows.identity import id_columns
from simstudy.data.tables.columns import Columns
from simstudy.data.tables.table import Table

# A question has at most so many answers, as a scale from 0 to 10 does.
MOST_ANSWERS = 11
# What Qualtrics records about each response, and about the clicks on each page.
BOOKKEEPING = re.compile(
    r"StartDate|EndDate|RecordedDate|Status|IPAddress|Progress|Duration \(in seconds\)|Finished"
    r"|Recipient\w+|External(Data)?Reference|Location(Latitude|Longitude)|DistributionChannel"
    r"|UserLanguage|Q_(Recaptcha|RelevantID|Total|Ballot|Duplicate)\w*"
    r"|.*_(First Click|Last Click|Page Submit|Click Count|DO|DO_.*)"
)
_QUALTRICS_MARKS = {"StartDate", "EndDate", "ResponseId"}
_FEWEST_QUESTIONS = 3
_SAMPLED_ROWS = 100
_CLOCK_TIME = re.compile(r"\d:\d\d")
_MIDNIGHT = re.compile(r"[T ]00?:00(:00)?$")


def with_short_names(table: Table) -> Table:
    """Under its row of names, Qualtrics has the questions' texts and its own identifiers."""
    for row, cells in table.headers.items():
        if _QUALTRICS_MARKS.issubset(cells):
            return replace(table, headers={row: cells})
    return table


def as_responses(columns: Columns) -> Columns:
    """A questionnaire without its timestamps and bookkeeping. Any other table is as it was."""
    names, table, options = columns.header.names, columns.table, columns.options
    is_qualtrics = _QUALTRICS_MARKS.issubset(names.values())
    if is_qualtrics:
        columns = _without_bookkeeping(columns)
    is_settled = options.date_column or options.series_column or options.field
    if table.date_column is None or is_settled or options.duplicates != "error":
        return columns
    if not (is_qualtrics or _are_timestamps(columns, table.date_column)):
        return columns
    columns.notes.append(
        f"The rows are responses, so the times in column {columns.title(table.date_column)} do "
        "not make them a time series."
    )
    kept = [column for column in columns.table.columns if column != table.date_column]
    return replace(columns, table=replace(table, columns=kept, date_column=None))


def _without_bookkeeping(columns: Columns) -> Columns:
    table = columns.table
    own = [c for c in table.columns if BOOKKEEPING.fullmatch(columns.header.names[c])]
    titles = some_of(map(columns.title, own), len(own))
    columns.notes.append(f"Dropped the survey's own bookkeeping: {titles}.")
    kept = [c for c in table.columns if c not in own or c == table.date_column]
    return replace(columns, table=replace(table, columns=kept))


def _are_timestamps(columns: Columns, date_column: int) -> bool:
    """Whether the dates only say when each respondent answered."""
    dates = columns.texts(date_column)
    has_clock_times = any(_CLOCK_TIME.search(text) and not _MIDNIGHT.search(text) for text in dates)
    if has_clock_times:
        return _holds_answers(columns) and not _are_evenly_spaced(dates[:_SAMPLED_ROWS])
    if len(set(dates)) == len(dates) or not _holds_answers(columns):
        return False
    return any(len(set(columns.texts(column))) == len(dates) for column in id_columns(columns))


def _holds_answers(columns: Columns) -> bool:
    """Whether most columns of numbers hold a few small whole ones."""
    table = columns.table
    rows = table.rows[:: math.ceil(len(table.rows) / _SAMPLED_ROWS)]
    cells = np.array(columns.surveyed.grid.take(rows, table.columns).to_pylist(), dtype=object)
    n_numeric = n_answers = 0
    for texts in cells.reshape(len(rows), -1).T:
        distinct = set(texts) - {*GAPS, *columns.options.na_values}
        if distinct and all(re.fullmatch(r"-?[\d.,]+", text) for text in distinct):
            n_numeric += 1
            are_small = all(re.fullmatch(r"-?\d\d?(\.0)?", text) for text in distinct)
            n_answers += are_small and 1 < len(distinct) <= MOST_ANSWERS
    return n_answers >= _FEWEST_QUESTIONS and n_answers > n_numeric / 2


def _are_evenly_spaced(texts: list[str]) -> bool:
    """Whether one step leads from most times to the next, as in hourly counts."""
    moments = (to_datetime(text) or to_datetime(text, "mdy") for text in texts)
    times = [moment.replace(tzinfo=None) for moment in moments if moment]
    steps = Counter(later - earlier for earlier, later in itertools.pairwise(times))
    return any(step and count > steps.total() / 2 for step, count in steps.items())
