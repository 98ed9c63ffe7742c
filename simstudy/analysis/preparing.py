"""A panel made ready to fit: without gross values and thin parts, centred and scaled."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from simstudy.base.frames import is_frame, through_pandas
from simstudy.base.text import counted, label_text, some_of
from simstudy.data.wording import some_rows
from simstudy.errors import InputError, check_choice
from simstudy.estimators.fitting.observed import fittable
from simstudy.estimators.numerics.panels import as_matrix
from simstudy.estimators.numerics.regressions import MAD_OF_NORMAL

CENTRES = ("median", "mean", "none")
SCALES = ("none", "mad", "sd")
_ENOUGH_ENTRIES = 10
_NAMES_LISTED = 20


@dataclass(frozen=True)
class Standardised:
    """`values` is (panel − center) / scale."""

    values: pd.DataFrame
    center: "pd.Series[Any]"
    scale: "pd.Series[Any]"

    def less(self, levels: "pd.Series[float]") -> Self:
        """The same panel with its centres moved by `levels`, which are in the values' units."""
        return type(self)(self.values - levels, self.center + levels * self.scale, self.scale)


def as_frame(panel: Any) -> pd.DataFrame:
    """Any panel as a frame of floats with distinct labels, and with the panel's own `attrs`."""
    panel = through_pandas(panel)
    values = as_matrix(panel, gaps=True)
    if not is_frame(panel):
        names = [f"series_{number + 1}" for number in range(values.shape[1])]
        return pd.DataFrame(values, columns=names)
    for kind, labels in (("series", panel.columns), ("row", panel.index)):
        if labels.has_duplicates:
            raise InputError(
                f"the {kind} {some_of(labels[labels.duplicated()].unique())} is repeated. Give "
                "each its own label."
            )
    frame = pd.DataFrame(values, panel.index, panel.columns)
    frame.attrs = panel.attrs
    return frame


def without_attrs(panel: pd.DataFrame) -> pd.DataFrame:
    """pandas copies a frame's `attrs` at every operation, which takes time."""
    return pd.DataFrame(panel.to_numpy(), panel.index, panel.columns)


def check_size(panel: pd.DataFrame) -> None:
    n, p = panel.shape
    if n < 3 or p < 2:
        raise InputError(
            f"the panel has {counted(n, 'row')} and {p} series; a factor model needs at least 3 "
            "rows and 2 series. Put several series in one file, a column each."
        )


def is_outlying(panel: pd.DataFrame, ranges: float) -> pd.DataFrame:
    """Over so many interquartile ranges from the series' median, as McCracken and Ng have it.

    A series that stands still half of the time has no range to measure by, and no outliers.
    """
    low, median, high = np.nanquantile(panel, [0.25, 0.5, 0.75], axis=0, method="hazen")
    limits = np.where(high > low, ranges * (high - low), np.inf)
    return pd.DataFrame((panel - median).abs() > limits)


def fittable_part(panel: pd.DataFrame, n_factors: int, notes: list[str]) -> pd.DataFrame:
    """The panel without thin rows and series, and without the series that are then constant."""
    while True:
        panel = without_thin(panel, n_factors, notes)
        is_constant = panel.max() == panel.min()
        if not is_constant.any():
            return panel
        names = some_of(map(label_text, panel.columns[is_constant]), _NAMES_LISTED)
        if (~is_constant).sum() < 2:
            raise InputError(
                f"a factor model needs at least 2 series that vary, and these are constant: "
                f"{names}. Give a panel with more series."
            )
        notes.append(
            f"Left out {is_constant.sum():,} constant series, with nothing to explain: {names}."
        )
        panel = panel.loc[:, ~is_constant]


def without_thin(panel: pd.DataFrame, n_factors: int, notes: list[str]) -> pd.DataFrame:
    """The panel without the rows and series that have too few entries for so many factors."""
    is_seen = panel.notna().to_numpy(copy=True)
    counts = is_seen.sum(axis=0)
    is_seen[:, counts < min(_ENOUGH_ENTRIES, counts.max() / 2)] = False
    rows, series = fittable(is_seen, n_factors)
    if rows.sum() < 3 or series.sum() < 2:
        raise InputError(
            f"too few entries are left for {counted(n_factors, 'factor')}: a row needs "
            f"{n_factors + 1}. Ask for fewer factors, or give a fuller panel."
        )
    if not series.all():
        names = some_of(map(label_text, panel.columns[~series]), _NAMES_LISTED)
        notes.append(f"Left out {(~series).sum():,} series with too few entries: {names}.")
    if not rows.all():
        dates = some_rows(panel.index[~rows])
        notes.append(
            f"Left out {counted(int((~rows).sum()), 'row')} with too few entries: {dates}."
        )
    return panel.loc[rows, series]


def standardised(panel: pd.DataFrame, center: str, scale: str) -> Standardised:
    centres = pd.Series(0.0, panel.columns)
    if check_choice("center", center, CENTRES) != "none":
        centres = panel.median() if center == "median" else panel.mean()
    spreads = pd.Series(1.0, panel.columns)
    if check_choice("scale", scale, SCALES) == "sd":
        spreads = panel.std()
    elif scale == "mad":
        spreads = (panel - panel.median()).abs().median() / MAD_OF_NORMAL
    if not spreads.all():
        names = some_of(map(label_text, panel.columns[spreads == 0]))
        raise InputError(
            f"scale={scale} is zero for {names}, constant in more than half of the rows. Set "
            "scale=sd or scale=none."
        )
    return Standardised((panel - centres) / spreads, centres, spreads)
