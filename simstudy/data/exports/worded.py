"""A questionnaire whose answers are words, which would leave only its background to be fitted."""

import math
from collections import Counter

import numpy as np

from simstudy.base.text import some_of
from simstudy.data.cells.kinds import Kind, Survey, kinds_of
from simstudy.data.exports.surveys import BOOKKEEPING, MOST_ANSWERS
from simstudy.data.options import Options
from simstudy.data.rows.identity import ID_NAME
from simstudy.data.wording import list_key_text
from simstudy.errors import InputError

_FEWEST_ITEMS = 3
_SAMPLED_ROWS = 200
# So many rows at the top may be the header.
_HEADER_ROWS = 3
_MAX_LISTED = 10


def refuse_worded_answers(surveyed: Survey, options: Options) -> None:
    """Stop if more columns hold worded answers than numbers, unless a key says what to read."""
    if options.columns or options.field or options.series_column or options.transpose:
        return
    words, numeric = _sorted_columns(surveyed, options)
    # The items of a scale share their words, as a region's and a sector's column do not.
    uses = Counter(word for _, own in words for word in own)
    items = {name: own for name, own in words if any(uses[word] > 1 for word in own)}
    if len(items) < _FEWEST_ITEMS or len(items) <= len(numeric):
        return
    answers = dict.fromkeys(word for own in items.values() for word in own)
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
    surveyed: Survey, options: Options
) -> tuple[list[tuple[str, list[str]]], list[str]]:
    """The headings of the columns with a few words each, with those words; and those of numbers."""
    grid = surveyed.grid
    widths = grid.is_filled.sum(axis=1)
    rows = np.flatnonzero(widths > widths.max() / 2)
    body = rows[_HEADER_ROWS :: max(1, math.ceil(len(rows) / _SAMPLED_ROWS))]
    if not (surveyed.kinds[body] == Kind.TEXT).any():
        return [], []
    kinds = kinds_of(grid, body, list(range(grid.n_columns)), options.na_values)
    words, numeric = [], []
    for column, name in enumerate(grid.row(rows[0])):
        is_dropped = name in options.drop or str(column + 1) in options.drop
        if is_dropped or BOOKKEEPING.fullmatch(name) or ID_NAME.fullmatch(name):
            continue
        is_text = kinds[:, column] == Kind.TEXT
        if is_text.sum() < (kinds[:, column] == Kind.NUMBER).sum():
            numeric.append(name)
        elif is_text.any():
            distinct = list(dict.fromkeys(grid.column(body[is_text], column)))
            if 1 < len(distinct) <= min(MOST_ANSWERS, is_text.sum() / 2):
                words.append((name, distinct))
    return words, numeric
