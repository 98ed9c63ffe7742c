"""Exports with a layout of their own: SDMX-CSV and questionnaires."""

import itertools
import math
import re
from collections import Counter
from dataclasses import replace

import numpy as np

from simstudy.base.text import some_of
from simstudy.data.cells.dates import to_datetime
from simstudy.data.cells.grid import Grid
from simstudy.data.cells.numbers import GAPS, CellKind, CellSurvey, kinds_of
from simstudy.data.options import Options
from simstudy.data.remarks import list_key_text
from simstudy.data.rows import ID_NAME, id_columns
from simstudy.data.tables.columns import TableColumns
from simstudy.data.tables.table import TableRegion
from simstudy.errors import InputError

# SDMX-CSV, in which Eurostat, the ECB and the OECD publish: a long table with fixed headings.

# A heading may have its label after a colon.
_TIME = r"(?i)TIME_PERIOD(:.*)?"
_VALUE = r"(?i)OBS_VALUE(:.*)?"
_NO_DIMENSION = r"(?i)DATAFLOW|STRUCTURE\w*|ACTION|LAST.UPDATE|OBS_.*|CONF_STATUS.*"
_ROWS_SEARCHED = 5


def with_sdmx_periods(grid: Grid, options: Options) -> tuple[Options, list[int]]:
    """The keys with the column of periods set, and that column and the values', if there are such.

    The time of the file's last update would otherwise pass for the dates.
    """
    for row in range(min(_ROWS_SEARCHED, grid.n_rows)):
        cells = grid.row(row)
        times = [column for column, cell in enumerate(cells) if re.fullmatch(_TIME, cell)]
        if times and (values := [c for c, cell in enumerate(cells) if re.fullmatch(_VALUE, cell)]):
            date_column = options.date_column or cells[times[0]]
            return replace(options, date_column=date_column), [times[0], values[0]]
    return options, []


def with_sdmx_field(columns: TableColumns) -> TableColumns:
    """The table with its column of observations as the field, unless a key names another."""
    if columns.options.field is not None or not (values := columns.named(_VALUE)):
        return columns
    return replace(columns, options=replace(columns.options, field=columns.header.names[values[0]]))


def sdmx_keys(columns: TableColumns, words: list[int]) -> list[int]:
    """The dimensions that tell the series apart; none if this is no such table.

    They stand before the period, unless the columns were moved. One that is constant, or that
    only spells another out, adds nothing.
    """
    names, time = columns.header.names, columns.table.date_column
    if time is None or columns.options.series_column is not None:
        return []
    if not (re.fullmatch(_TIME, names[time]) and columns.named(_VALUE)):
        return []
    others = columns.named(_NO_DIMENSION)
    dimensions = [c for c in columns.table.columns if (c < time or c in words) and c not in others]
    keys: list[int] = []
    for column in dimensions:
        if _n_distinct(columns, [time, *keys, column]) > _n_distinct(columns, [time, *keys]):
            keys.append(column)
    return keys or dimensions[-1:]


def _n_distinct(columns: TableColumns, chosen: list[int]) -> int:
    return len(set(zip(*map(columns.texts, chosen), strict=True)))


# Exports of questionnaires, whose rows are respondents although each has a timestamp.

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


def with_short_names(table: TableRegion) -> TableRegion:
    """Under its row of names, Qualtrics has the questions' texts and its own identifiers."""
    for row, cells in table.headers.items():
        if _QUALTRICS_MARKS.issubset(cells):
            return replace(table, headers={row: cells})
    return table


def as_responses(columns: TableColumns) -> TableColumns:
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


def _without_bookkeeping(columns: TableColumns) -> TableColumns:
    table = columns.table
    bookkeeping = [c for c in table.columns if BOOKKEEPING.fullmatch(columns.header.names[c])]
    titles = some_of(map(columns.title, bookkeeping), len(bookkeeping))
    columns.notes.append(f"Dropped the survey's own bookkeeping: {titles}.")
    kept = [c for c in table.columns if c not in bookkeeping or c == table.date_column]
    return replace(columns, table=replace(table, columns=kept))


def _are_timestamps(columns: TableColumns, date_column: int) -> bool:
    """Whether the dates only say when each respondent answered."""
    dates = columns.texts(date_column)
    has_clock_times = any(_CLOCK_TIME.search(text) and not _MIDNIGHT.search(text) for text in dates)
    if has_clock_times:
        return _holds_answers(columns) and not _are_evenly_spaced(dates[:_SAMPLED_ROWS])
    if len(set(dates)) == len(dates) or not _holds_answers(columns):
        return False
    return any(len(set(columns.texts(column))) == len(dates) for column in id_columns(columns))


def _holds_answers(columns: TableColumns) -> bool:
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


# A questionnaire whose answers are words, which would leave only its background to be fitted.

_FEWEST_ITEMS = 3
_ROWS_SAMPLED_FOR_WORDS = 200
# So many rows at the top may be the header.
_HEADER_ROWS = 3
_MAX_LISTED = 10


def refuse_worded_answers(surveyed: CellSurvey, options: Options) -> None:
    """Stop if more columns hold worded answers than numbers, unless a key says what to read."""
    if options.columns or options.field or options.series_column or options.transpose:
        return
    words, numeric = _sorted_columns(surveyed, options)
    # The items of a scale share their words, as a region's and a sector's column do not.
    uses = Counter(word for _, column_words in words for word in column_words)
    items = {
        name: column_words
        for name, column_words in words
        if any(uses[word] > 1 for word in column_words)
    }
    if len(items) < _FEWEST_ITEMS or len(items) <= len(numeric):
        return
    answers = dict.fromkeys(word for column_words in items.values() for word in column_words)
    quoted = some_of((f"'{word}'" for word in answers), MOST_ANSWERS)
    message = (
        f"{len(items):,} columns hold worded answers ({some_of(items, 3)}), and factors need "
        f"numbers. Replace each of {quoted} by its place on the scale, from 1 for the lowest, or "
        "export the survey with numeric values."
    )
    if 1 < len(numeric) <= _MAX_LISTED and all(numeric):
        key = list_key_text("columns", numeric)
        message += f" To fit only the columns of numbers, set {key}."
    raise InputError(message)


def _sorted_columns(
    surveyed: CellSurvey, options: Options
) -> tuple[list[tuple[str, list[str]]], list[str]]:
    """The headings of the columns with a few words each, with those words; and those of numbers."""
    grid = surveyed.grid
    widths = grid.is_filled.sum(axis=1)
    rows = np.flatnonzero(widths > widths.max() / 2)
    body = rows[_HEADER_ROWS :: max(1, math.ceil(len(rows) / _ROWS_SAMPLED_FOR_WORDS))]
    if not (surveyed.kinds[body] == CellKind.TEXT).any():
        return [], []
    kinds = kinds_of(grid, body, list(range(grid.n_columns)), options.na_values)
    words, numeric = [], []
    for column, name in enumerate(grid.row(rows[0])):
        is_dropped = name in options.drop or str(column + 1) in options.drop
        if is_dropped or BOOKKEEPING.fullmatch(name) or ID_NAME.fullmatch(name):
            continue
        is_text = kinds[:, column] == CellKind.TEXT
        if is_text.sum() < (kinds[:, column] == CellKind.NUMBER).sum():
            numeric.append(name)
        elif is_text.any():
            distinct = list(dict.fromkeys(grid.column(body[is_text], column)))
            if 1 < len(distinct) <= min(MOST_ANSWERS, is_text.sum() / 2):
                words.append((name, distinct))
    return words, numeric
