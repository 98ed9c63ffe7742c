"""A panel as it stands in the file, before any transform."""

from dataclasses import dataclass, field

import pandas as pd

from simstudy.arrays import Indices


@dataclass(frozen=True)
class RawPanel:
    """The values, with what a later message or transform needs to know about them.

    `row_numbers` gives each value's row in the file, or is None if the panel came from no file.
    In a file whose series are rows (`is_transposed`), it gives the column instead. `codes` has
    each series' FRED code.
    """

    frame: pd.DataFrame
    row_numbers: Indices | None = None
    codes: dict[str, str] = field(default_factory=dict)
    is_transposed: bool = False
