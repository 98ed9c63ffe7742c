"""The names of series and the places of rows, as a figure can show them."""

from typing import Any

import numpy as np
import pandas as pd

from simstudy.base.text import label_text
from simstudy.render.house_style import can_draw

MAX_FACTORS_DRAWN = 8
_LONGEST_NAME = 24
_CUT_TO = 17


class Names:
    """Series' names for a figure. One that the font lacks, or that is cut, gets a number."""

    def __init__(self, series: "pd.Index[Any]") -> None:
        self._series = series
        self._numbered: dict[int, str] = {}

    def of(self, positions: Any) -> list[str]:
        return [self._name(int(position)) for position in positions]

    def key(self) -> str:
        """Sentences for the caption, which say what each number stands for."""
        return "".join(f" #{number} is {name}." for number, name in sorted(self._numbered.items()))

    def _name(self, position: int) -> str:
        name, number = label_text(self._series[position]), position + 1
        if can_draw(name) and len(name) <= _LONGEST_NAME:
            return name
        self._numbered[number] = name
        return f"{name[:_CUT_TO]}… #{number}" if can_draw(name) else f"#{number}"


def row_places(index: "pd.Index[Any]") -> Any:
    """Dates and rising numbers stand for themselves. Rows with other labels are counted from 1."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    is_scale = index.dtype.kind == "M" or (
        index.dtype.kind in "if" and index.is_monotonic_increasing
    )
    return index if is_scale else np.arange(1, len(index) + 1)


def about_factors_left_out(n_factors: int) -> str:
    if n_factors > MAX_FACTORS_DRAWN:
        return f" Only the first {MAX_FACTORS_DRAWN} factors are drawn."
    return ""
