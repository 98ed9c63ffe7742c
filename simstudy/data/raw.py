"""A panel as it stands in the file, before any transform."""

from dataclasses import dataclass, field, replace
from typing import Self

import pandas as pd

from simstudy.base.arrays import Flags, Indices


@dataclass(frozen=True)
class RawPanel:
    """The values, with what a later message or transform needs to know about them.

    `row_numbers` gives each value's row in the file, or is None if the panel came from no file.
    In a file whose series are rows (`is_transposed`), it gives the column instead. `codes` has
    each series' FRED code. `has_time` says that the rows are dates or periods, and not cases.
    """

    frame: pd.DataFrame
    row_numbers: Indices | None = None
    codes: dict[str, str] = field(default_factory=dict)
    is_transposed: bool = False
    has_time: bool = True

    def without(self, is_dropped: Flags) -> Self:
        """The panel without the flagged series."""
        row_numbers = None if self.row_numbers is None else self.row_numbers[:, ~is_dropped]
        return replace(self, frame=self.frame.loc[:, ~is_dropped], row_numbers=row_numbers)

    def without_rows(self, is_dropped: Flags) -> Self:
        """The panel without the flagged rows."""
        if not is_dropped.any():
            return self
        row_numbers = None if self.row_numbers is None else self.row_numbers[~is_dropped]
        return replace(self, frame=self.frame.loc[~is_dropped], row_numbers=row_numbers)


@dataclass(frozen=True)
class Assembled:
    """A table's panel, and what became of the table's columns.

    `used` are the columns in the panel or its labels, and the fields that were knowingly left.
    `other_fields` names the columns that only a guess at the field has left out.
    `named_as_labels` are the columns left out for a heading such as "month" or "code".
    """

    raw: RawPanel
    used: list[int]
    other_fields: dict[int, str]
    named_as_labels: list[int] = field(default_factory=list)

    def with_labels(self, used: list[int], named_as_labels: list[int]) -> Self:
        """The same panel, with the columns that labelled its rows or series accounted for."""
        return replace(self, used=self.used + used, named_as_labels=named_as_labels)
