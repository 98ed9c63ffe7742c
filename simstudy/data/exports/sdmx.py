"""SDMX-CSV, in which Eurostat, the ECB and the OECD publish: a long table with fixed headings."""

import re
from dataclasses import replace

from simstudy.data.cells.grid import Grid
from simstudy.data.options import Options
from simstudy.data.tables.columns import Columns

# A heading may have its label after a colon.
_TIME = r"TIME_PERIOD(:.*)?"
_VALUE = r"OBS_VALUE(:.*)?"
_ABOUT_THE_FILE = re.compile(r"DATAFLOW|STRUCTURE\w*|ACTION|LAST UPDATE")
_ROWS_SEARCHED = 5


def with_sdmx_keys(grid: Grid, options: Options) -> tuple[Options, list[int]]:
    """The keys that the standard settles, and the columns of the periods and the values."""
    for row in range(min(_ROWS_SEARCHED, grid.n_rows)):
        cells = grid.row(row)
        times = [column for column, cell in enumerate(cells) if re.fullmatch(_TIME, cell)]
        values = [column for column, cell in enumerate(cells) if re.fullmatch(_VALUE, cell)]
        if times and values:
            date_column = options.date_column or cells[times[0]]
            field = options.field or cells[values[0]]
            return replace(options, date_column=date_column, field=field), [times[0], values[0]]
    return options, []


def sdmx_keys(columns: Columns) -> list[int]:
    """The dimensions that tell the series apart; none if this is no such table.

    They stand before the period. One that is constant, or only spells another out, adds nothing.
    """
    names, date_column = columns.header.names, columns.table.date_column
    if date_column is None or columns.options.series_column is not None:
        return []
    if not (re.fullmatch(_TIME, names[date_column]) and columns.named(_VALUE)):
        return []
    before = (column for column in columns.table.columns if column < date_column)
    dimensions = [column for column in before if not _ABOUT_THE_FILE.fullmatch(names[column])]
    keys: list[int] = []
    n_series = 1
    for column in dimensions:
        n_with_it = len(set(zip(*map(columns.texts, [*keys, column]), strict=True)))
        if n_with_it > n_series:
            keys, n_series = [*keys, column], n_with_it
    return keys or dimensions[-1:]
