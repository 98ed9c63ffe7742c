"""From a grid of cells to a panel: the steps that find the table, its names and its values."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from simstudy.base.arrays import Indices
from simstudy.base.text import counted, some_of
from simstudy.data.cells.dates import DATE
from simstudy.data.cells.grid import Grid
from simstudy.data.cells.numbers import (
    NUMBER,
    CellKind,
    CellSurvey,
    declared_gap_codes,
    kinds_of,
    matches,
    plainer,
    survey,
)
from simstudy.data.exports import (
    as_responses,
    refuse_worded_answers,
    with_sdmx_periods,
    with_short_names,
)
from simstudy.data.options import Options
from simstudy.data.raw import Assembled, RawPanel
from simstudy.data.remarks import Remarks, key_text, list_key_text
from simstudy.data.tables.blocks import RowBlock, find_blocks, row_of_dates
from simstudy.data.tables.columns import TableColumns
from simstudy.data.tables.names import ColumnNames, read_names
from simstudy.data.tables.shapes import assemble
from simstudy.data.tables.table import TableRegion, cut_table
from simstudy.errors import InputError, suggestion

_ROWS_OF_PROSE = 200
_CHARACTERS_SHOWN = 40
_NAMES_SUGGESTED = 200


@dataclass(frozen=True)
class Unread:
    """Numbers that are in no series: how many, where, and what would read them."""

    count: int
    place: str
    way: str


def read_table(grid: Grid, options: Options, remarks: Remarks) -> RawPanel:
    """The panel in a grid, with notes on what was skipped and a warning if that was much."""
    options, of_sdmx = with_sdmx_periods(grid, options)
    surveyed = survey(plainer(grid, remarks.notes), options.na_values, of_sdmx)
    if not of_sdmx:
        refuse_worded_answers(surveyed, options)
    surveyed, options, unread = _with_time_down(surveyed, options, remarks.notes)
    grid = surveyed.grid
    blocks = find_blocks(surveyed)
    assert not isinstance(options.table, str)  # only the tables of an R file have names
    block = _choose_block(grid, blocks, options.table, remarks.notes)
    table = with_short_names(cut_table(surveyed, block, options))
    header = read_names(table, grid.is_transposed)
    _check_row_lengths(grid, table, header, remarks.warnings)
    skipped = _skipped_rows(surveyed, table, header, [b for b in blocks if b is not block])
    _note_skipped(surveyed, table, header, skipped, remarks.notes)

    prose = [" ".join(filter(None, grid.row(row))) for row in skipped[:_ROWS_OF_PROSE]]
    gap_codes = declared_gap_codes(prose)
    all_columns = TableColumns(surveyed, table, header, options, gap_codes, remarks.notes)
    columns, series_to_drop = all_columns.without_dropped()
    columns = as_responses(columns)
    assembled = assemble(columns)

    unread += unread_rows(grid, skipped, "if they are data, write them like the rest of the table")
    unread += _in_other_tables(grid, blocks, options)
    unread += unread_columns(columns, assembled)
    warn_of_unread(unread, assembled, remarks.warnings)
    return _without_series(assembled.raw, series_to_drop, all_columns)


def _with_time_down(
    surveyed: CellSurvey, options: Options, notes: list[str]
) -> tuple[CellSurvey, Options, list[Unread]]:
    """Turn the grid if its series are rows. That cuts off whatever stands above their header."""
    grid = surveyed.grid
    row = None if options.transpose is False else row_of_dates(surveyed)
    if row is None and options.transpose:
        row = int(grid.is_filled.sum(axis=1).argmax())
    if row is None:
        return surveyed, options, []
    notes.append(f"Time runs across {grid.place(row)}, so each row below it is a series.")
    has_times = surveyed.count(CellKind.TEXT)[row] < (surveyed.kinds[row] > CellKind.GAP).sum() - 1
    options = replace(options, date_column=options.date_column or (1 if has_times else "none"))
    way = "if they are data, put them in a file of their own"
    unread = list(unread_rows(grid, np.arange(row), way))
    end = max(_start_of_footer(surveyed), row + 1)
    if len(footer := end + np.flatnonzero(~surveyed.is_blank[end:])):
        notes.append(f"Skipped {grid.places(footer)} below the data.")
    return survey(grid.transposed(row, end), options.na_values), options, unread


def _start_of_footer(surveyed: CellSurvey) -> int:
    """Where a text file goes on in lines of words without a delimiter, which are no series."""
    grid = surveyed.grid
    if grid.field_counts is None:
        return grid.n_rows
    in_table = np.flatnonzero((grid.field_counts > 1) | (surveyed.count(CellKind.NUMBER) > 0))
    return int(in_table[-1]) + 1 if len(in_table) else grid.n_rows


def _choose_block(
    grid: Grid, blocks: list[RowBlock], wanted: int | None, notes: list[str]
) -> RowBlock:
    if not blocks:
        raise InputError(f"found no table: no row holds numbers. {_way_to_a_table(grid)}")
    number = wanted or 1
    if number > len(blocks):
        raise InputError(
            f"table={number} is set, but the file has {counted(len(blocks), 'table')}."
        )
    block = blocks[number - 1]
    if len(blocks) > 1:
        notes.append(
            f"The file has {len(blocks)} tables; took table {number}, {grid.places(block.rows)}. "
            "table=NUMBER picks another."
        )
    return block


def _way_to_a_table(grid: Grid) -> str:
    """Keys can help only in a text file whose numbers have not been split into cells."""
    has_unsplit = any((matches(c, r"\d\D+\d") & ~matches(c, DATE)).any() for c in grid.chunks)
    if grid.delimiter is not None and has_unsplit:
        return "If some do, set the delimiter or the encoding."
    return "Give a file with a column of numbers for each series."


def _check_row_lengths(
    grid: Grid, table: TableRegion, header: ColumnNames, warnings: list[str]
) -> None:
    """A row with a field too many has its values in the wrong columns."""
    if grid.field_counts is None:
        return
    counts = grid.field_counts[table.rows]
    expected = int(np.bincount(counts).argmax())
    if header.name_rows:
        named = [column for column, name in header.names.items() if name]
        expected = max(int(grid.field_counts[header.name_rows].max()), max(named) + 1)
    too_long = table.rows[grid.is_filled[table.rows, expected:].any(axis=1)]
    if len(too_long):
        raise InputError(
            f"{grid.place(too_long[0])} has {grid.field_counts[too_long[0]]} fields, and the table "
            f"has {expected} columns. Look for a comma inside a number, or set the delimiter."
        )
    if len(too_short := table.rows[counts <= max(table.columns)]):
        warnings.append(
            f"there are too few fields in {grid.places(too_short)}; the rest are read as gaps."
        )


def _skipped_rows(
    surveyed: CellSurvey, table: TableRegion, header: ColumnNames, others: list[RowBlock]
) -> Indices:
    """The filled rows that belong to no table, and gave neither names nor codes."""
    is_skipped = ~surveyed.is_blank
    is_skipped[[*header.name_rows, *header.code_rows]] = False
    for rows in (table.rows, *(other.rows for other in others)):
        is_skipped[rows] = False
    return np.flatnonzero(is_skipped)


def _note_skipped(
    surveyed: CellSurvey,
    table: TableRegion,
    header: ColumnNames,
    skipped: Indices,
    notes: list[str],
) -> None:
    grid = surveyed.grid
    first, last = table.rows[0], table.rows[-1]
    before, after = ("before", "after") if grid.is_transposed else ("above", "below")
    for where, rows in (
        (before, skipped[skipped < first]),
        ("amid", skipped[(first < skipped) & (skipped < last)]),
        (after, skipped[skipped > last]),
    ):
        if len(rows):
            start = " ".join(filter(None, grid.row(rows[0])))
            if len(start) > _CHARACTERS_SHOWN:
                start = start[: _CHARACTERS_SHOWN - 1] + "…"
            notes.append(f"Skipped {grid.places(rows)} {where} the data, starting '{start}'.")
    if len(blank := first + np.flatnonzero(surveyed.is_blank[first:last])):
        notes.append(f"Skipped the empty {grid.places(blank)}.")
    if not header.name_rows:
        notes.append("Found no header; the series are numbered.")
    elif grid.n_header_rows is None and (len(skipped) or len(header.name_rows) > 1):
        notes.append(f"Took the names from {grid.places(header.name_rows)}.")


def _without_series(raw: RawPanel, names: list[str], columns: TableColumns) -> RawPanel:
    """Leave out the series that `drop` names though they head no column, as in a long table."""
    if not names:
        return raw
    for name in names:
        if name not in raw.frame.columns:
            known = [*filter(None, columns.header.names.values()), *raw.frame.columns]
            hint = suggestion(name, known[:_NAMES_SUGGESTED])
            raise InputError(f"drop={name} is no series' name and no column's number. {hint}")
    is_dropped = raw.frame.columns.isin(names)
    if is_dropped.all():
        raise InputError("drop leaves no series. Keep at least one.")
    columns.notes.append(f"Dropped the series {some_of(names)}, as asked.")
    return raw.without(is_dropped)


# Accounting for a file's numbers: a warning where many of them are in no series.
#
# The rest of the reader guesses where the table is. This check only counts what those guesses left
# out, so it also catches the layouts that they get wrong.

_SMALL_SHARE = 0.02
# So many numbers for each series are no loss even in a short file: a total, or a place's position.
_NUMBERS_ABOUT_A_SERIES = 2
_PLACES_SHOWN = 3
_MAX_GAP_WORDS = 3


def _in_other_tables(grid: Grid, blocks: list[RowBlock], options: Options) -> Iterator[Unread]:
    """The numbers in the tables after the first, unless the user has chosen among them."""
    if options.table is not None or len(blocks) == 1:
        return
    choices = "table=2 reads them" if len(blocks) == 2 else f"table=2 to {len(blocks)} read them"
    rows = np.concatenate([block.rows for block in blocks[1:]])
    yield from unread_rows(grid, rows, f"{choices} instead, and table=1 confirms the first table")


def unread_rows(grid: Grid, rows: Indices, way: str) -> Iterator[Unread]:
    """The numbers in these rows, if they hold any."""
    cells = grid.take(rows, range(grid.n_columns))
    counts = matches(cells, NUMBER).reshape(len(rows), grid.n_columns).sum(axis=1)
    if counts.any():
        yield Unread(int(counts.sum()), grid.places(rows[counts > 0]), way)


def unread_columns(columns: TableColumns, assembled: Assembled) -> Iterator[Unread]:
    """The numbers in those of the table's columns that were not used."""
    used = set(assembled.used)
    left = [column for column in columns.table.columns if column not in used]
    grid, rows = columns.surveyed.grid, columns.table.rows
    kinds = dict(zip(left, kinds_of(grid, rows, left, columns.options.na_values).T, strict=True))
    counts = {column: int((kinds[column] == CellKind.NUMBER).sum()) for column in left}

    if fields := assembled.other_fields:
        names = list(dict.fromkeys(fields.values()))
        way = f"{key_text('field', names[0])} reads that field instead"
        yield Unread(sum(counts[column] for column in fields), f"the field {some_of(names)}", way)
    for column in (column for column in left if counts[column] and column not in fields):
        texts = columns.texts(column)
        place = f"{grid.across} {columns.title(column)}"
        if column not in assembled.named_as_labels:
            words = list(dict.fromkeys(itertools.compress(texts, kinds[column] > CellKind.NUMBER)))
            yield Unread(counts[column], place, _way_past_words(columns, words))
        elif _has_fractions(texts):
            yield Unread(counts[column], place, "if that is a series, give it another heading")


def _has_fractions(texts: list[str]) -> bool:
    """Months and codes are whole numbers."""
    return any(re.search(r"\d[.,]\d*[1-9]", text) for text in texts)


def _way_past_words(columns: TableColumns, words: list[str]) -> str:
    if len(words) > _MAX_GAP_WORDS:
        return "if that is a series, clear its cells of text"
    na_values = list_key_text("na_values", [*columns.options.na_values, *words])
    return f"if its words stand for gaps, set {na_values}"


def warn_of_unread(unread: list[Unread], assembled: Assembled, warnings: list[str]) -> None:
    """Add a warning if more than a small share of the file's numbers is in no series."""
    n_unread = sum(piece.count for piece in unread)
    frame = assembled.raw.frame
    if n_unread <= _NUMBERS_ABOUT_A_SERIES * frame.shape[1]:
        return
    n_read = int(frame.count().sum())
    if n_unread <= _SMALL_SHARE * (n_read + n_unread):
        return
    largest = sorted(unread, key=lambda piece: -piece.count)[:_PLACES_SHOWN]
    places = [f"{piece.count:,} are in {piece.place}: {piece.way}." for piece in largest]
    if len(unread) == 1:
        places = [f"They are in {unread[0].place}: {unread[0].way}."]
    warnings.append(
        f"{counted(n_unread, 'number')} of the file are in no series, beside the {n_read:,} that "
        f"were read. {' '.join(places)}"
    )
