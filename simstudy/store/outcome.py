"""Rows of results, and the names of their columns."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

# A metric's values are in the column KEY, or in KEY.PART for each entry of its dict.
PART = "."
# The entries of its vector are in the columns KEY..TERM.
TERM = ".."
# Its other columns are KEY with one of these endings.
FAILURE = "!"
WARNING = "?"
WARNINGS = "#"
READ_NON_FINITE = "~"
_KEY = re.compile(r"[^.!?#~]*")
# FIT_CHECK.NAME has the checksum of an output that is not stored. In formats 3 and 4, some rows
# have one of the whole answer in FIT_CHECK.
FIT_CHECK = "fit_check"
# The start of a message that is the model's, and not the method's.
IN_THE_MODEL = "in the model: "

# Columns of one length, by name. A row is a method's result in one replication.
ResultRows = dict[str, list[Any]]
# One row's values, by their columns.
ResultRow = dict[str, Any]


def joined(lots: Iterable[ResultRows]) -> ResultRows:
    """One after another, with None where a lot lacks a column."""
    rows: ResultRows = {}
    n_rows = 0
    for lot in lots:
        for name, values in lot.items():
            column = rows.setdefault(name, [])
            column += [None] * (n_rows - len(column)) + values
        n_rows += len(lot["replication"])
    for column in rows.values():
        column += [None] * (n_rows - len(column))
    return rows


def as_columns(rows: list[ResultRow]) -> ResultRows:
    """With None where a row lacks a column."""
    names = dict.fromkeys(name for layout in dict.fromkeys(map(tuple, rows)) for name in layout)
    return {name: [row.get(name) for row in rows] for name in names}


def each_row(rows: ResultRows) -> Iterator[ResultRow]:
    """Each row's values that are not None."""
    for values in zip(*rows.values(), strict=True):
        yield {name: value for name, value in zip(rows, values, strict=True) if value is not None}


def metric_of(column: str) -> str:
    """The result key of the metric to which a column belongs."""
    match = _KEY.match(column)
    return match[0] if match else column


def holds_values(column: str) -> bool:
    return column.partition(PART)[0] == metric_of(column)


def holds_text(column: str) -> bool:
    return column.removeprefix(metric_of(column)) in (FAILURE, WARNING)
