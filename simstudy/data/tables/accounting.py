"""Accounting for a file's numbers: a warning where many of them are in no series.

The rest of the reader guesses where the table is. This check only counts what those guesses left
out, so it also catches the layouts that they get wrong.
"""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

from simstudy.base.arrays import Indices
from simstudy.base.text import counted, some_of
from simstudy.data.cells.grid import Grid
from simstudy.data.cells.kinds import Kind, kinds_of
from simstudy.data.cells.numbers import NUMBER, matches
from simstudy.data.raw import Assembled
from simstudy.data.tables.columns import Columns
from simstudy.data.wording import key_text, list_key_text

_SMALL_SHARE = 0.02
# So many numbers for each series are no loss even in a short file: a total, or a place's position.
_NUMBERS_ABOUT_A_SERIES = 2
_PLACES_SHOWN = 3
_MAX_GAP_WORDS = 3


@dataclass(frozen=True)
class Unread:
    """Numbers that are in no series: how many, where, and what would read them."""

    count: int
    place: str
    way: str


def unread_rows(grid: Grid, rows: Indices, way: str) -> Iterator[Unread]:
    """The numbers in these rows, if they hold any."""
    cells = grid.take(rows, range(grid.n_columns))
    counts = matches(cells, NUMBER).reshape(len(rows), grid.n_columns).sum(axis=1)
    if counts.any():
        yield Unread(int(counts.sum()), grid.places(rows[counts > 0]), way)


def unread_columns(columns: Columns, assembled: Assembled) -> Iterator[Unread]:
    """The numbers in those of the table's columns that were not used."""
    used = set(assembled.used)
    left = [column for column in columns.table.columns if column not in used]
    grid, rows = columns.surveyed.grid, columns.table.rows
    kinds = dict(zip(left, kinds_of(grid, rows, left, columns.options.na_values).T, strict=True))
    counts = {column: int((kinds[column] == Kind.NUMBER).sum()) for column in left}

    if fields := assembled.other_fields:
        names = list(dict.fromkeys(fields.values()))
        way = f"{key_text('field', names[0])} reads that field instead"
        yield Unread(sum(counts[column] for column in fields), f"the field {some_of(names)}", way)
    for column in (column for column in left if counts[column] and column not in fields):
        texts = columns.texts(column)
        place = f"{grid.across} {columns.title(column)}"
        if column not in assembled.named_as_labels:
            words = list(dict.fromkeys(itertools.compress(texts, kinds[column] > Kind.NUMBER)))
            yield Unread(counts[column], place, _way_past_words(columns, words))
        elif _has_fractions(texts):
            yield Unread(counts[column], place, "if that is a series, give it another heading")


def _has_fractions(texts: list[str]) -> bool:
    """Months and codes are whole numbers."""
    return any(re.search(r"\d[.,]\d*[1-9]", text) for text in texts)


def _way_past_words(columns: Columns, words: list[str]) -> str:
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
