"""Whether a frame's labels say that its rows follow one another in time."""

import datetime
import re
from typing import Any

import pandas as pd

from simstudy.data.cells.dates import DATE, to_datetime
from simstudy.data.tables.table import DATE_NAME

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
