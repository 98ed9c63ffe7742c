"""A panel as it is handed in, and all that an analysis asks of the reader's package.

What `read_panel` knows of a panel travels in its `attrs`. They are read here and nowhere else.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from simstudy.analysis.preparing import without_attrs
from simstudy.analysis.trends import SeriesKind, kind_of, move_as_in_time
from simstudy.base.text import label_text
from simstudy.config.schema import as_list
from simstudy.data.gaps import about_gap_codes
from simstudy.data.options import matching
from simstudy.data.reader import apply_transform
from simstudy.data.rows import ID_NAME, has_time_axis, refuse_correlations, total_rows
from simstudy.data.transforms import CHANGES
from simstudy.errors import InputError, suggestion


@dataclass(frozen=True)
class InputPanel:
    """A frame of floats, whether its rows follow one another in time, and its history.

    `notes` say what has been done to it since it was handed in.
    """

    frame: pd.DataFrame
    has_time: bool
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Self:
        """The signs of time are dates, FRED's codes, changes that were asked for, and walks."""
        given = cls(frame, has_time_axis(frame))
        if given.has_time or given.has_fred_codes or given.holds_changes:
            return replace(given, has_time=True)
        refuse_correlations(frame)
        return replace(given, has_time=move_as_in_time(given.values))

    @property
    def values(self) -> pd.DataFrame:
        return without_attrs(self.frame)

    @property
    def transform(self) -> str:
        return str(self.frame.attrs.get("transform", "none"))

    @property
    def holds_changes(self) -> bool:
        return self.transform in CHANGES

    @property
    def has_fred_codes(self) -> bool:
        return bool(self.frame.attrs.get("has_fred_codes"))

    def about_order(self) -> list[str]:
        """What to do if cases that look ordered are periods after all."""
        if self.has_time or self.transform != "none" or kind_of(self.values) is SeriesKind.STEADY:
            return []
        return ["The rows look ordered; if they are periods, set transform=differences"]

    def warnings(self) -> list[str]:
        """Those of `read_panel`, or for a panel from elsewhere its checks that still apply."""
        if "warnings" in self.frame.attrs:
            return list(self.frame.attrs["warnings"])
        found = [
            f"{text} That is a key of read_panel; in a frame or array, put NaN."
            for text in about_gap_codes(self.frame)
        ]
        for name in self.frame.columns:
            if ID_NAME.fullmatch(str(name)) and _are_ids(self.frame[name]):
                found.append(
                    f"'{name}' looks like the rows' ids, but is fitted as a series. Make it the "
                    f"index, with set_index({name!r})."
                )
        return found

    def with_series(self, columns: Any, drop: Any) -> Self:
        """Only the series that match `columns`, less those that `drop` names."""
        frame, notes = self.frame, list(self.notes)
        if names := [] if drop is None else as_list("drop", drop, may_be_empty=True):
            _check_names(names, frame)
            frame = frame.drop(columns=names)
        if patterns := list(map(str, as_list("columns", columns, may_be_empty=True))):
            frame = frame.loc[:, matching(list(map(label_text, frame.columns)), patterns, notes)]
        if frame is self.frame:
            return self
        # A column that only counted the rows may have hidden that the others are walks.
        has_time = self.has_time or self.of(frame).has_time
        return replace(self, frame=frame, has_time=has_time, notes=tuple(notes))

    def without_total(self) -> Self:
        notes = list(self.notes)
        if self.has_time or not (is_total := total_rows(self.frame, notes)).any():
            return self
        return replace(self, frame=self.frame.loc[~is_total], notes=tuple(notes))

    def transformed(self, transform: str) -> Self:
        if transform == "none":
            return self
        frame = apply_transform(self.frame, transform)
        told = self.frame.attrs.get("notes", [])
        notes = [note for note in frame.attrs["notes"] if note not in told]
        has_time = self.has_time or transform in CHANGES
        return replace(self, frame=frame, has_time=has_time, notes=(*self.notes, *notes))


def _are_ids(series: "pd.Series[float]") -> bool:
    return bool(series.is_unique and (series % 1 == 0).all())


def _check_names(names: list[Any], frame: pd.DataFrame) -> None:
    for name in names:
        if name not in frame.columns:
            hint = suggestion(name, map(label_text, frame.columns))
            raise InputError(f"drop has {name!r}, which is no series of the panel. {hint}")
