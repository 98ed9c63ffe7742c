"""Dates or names that stand in a table twice."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from simstudy.base.arrays import Flags
from simstudy.base.text import counted, label_text
from simstudy.data.tables.columns import Columns
from simstudy.errors import InputError

# With this share of repeated dates, the rows probably belong to several series.
MANY_REPEATS = 0.4


def first_or_last(
    columns: Columns, labels: "pd.Index[Any]", what: str, place: Callable[[int], str]
) -> Flags:
    """Flag the labels to keep, by the `duplicates` key. `place` words a label's position."""
    rule = columns.options.duplicates
    is_repeat = np.asarray(labels.duplicated(keep="last" if rule == "last" else "first"))
    if not is_repeat.any():
        return ~is_repeat
    if rule != "error":
        repeats = counted(is_repeat.sum(), "repeat")
        columns.notes.append(f"Dropped {repeats} of a {what}, keeping the {rule}.")
        return ~is_repeat
    again = int(is_repeat.argmax())
    first = int(np.flatnonzero(labels.isin([labels[again]]))[0])
    ways = "Mend it, or keep one with duplicates=first or duplicates=last."
    has_room_for_names = len(columns.table.columns) > 2
    if what == "date" and is_repeat.mean() >= MANY_REPEATS and has_room_for_names:
        ways = (
            "If rows belong to different series, name their column with "
            "series_column=NAME; if they are copies, set duplicates=first."
        )
    if what == "date":
        ways += " If each row is a case of its own, date_column=none keeps them all."
    raise InputError(
        f"{place(again)}: the {what} {label_text(labels[again])} stands already at "
        f"{place(first)}. {ways}"
    )
