"""SDMX-CSV, in which Eurostat, the ECB and the OECD publish: a long table with fixed headings."""

import re
from dataclasses import replace

from simstudy.data.cells.grid import Grid
from simstudy.data.options import Options
from simstudy.data.tables.columns import Columns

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


def with_sdmx_field(columns: Columns) -> Columns:
    """The table with its column of observations as the field, unless a key names another."""
    if columns.options.field is not None or not (values := columns.named(_VALUE)):
        return columns
    return replace(columns, options=replace(columns.options, field=columns.header.names[values[0]]))


def sdmx_keys(columns: Columns, words: list[int]) -> list[int]:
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


def _n_distinct(columns: Columns, chosen: list[int]) -> int:
    return len(set(zip(*map(columns.texts, chosen), strict=True)))
