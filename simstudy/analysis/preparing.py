"""A panel made ready to fit: without gross values and thin parts, centred and scaled."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError, check_choice
from simstudy.estimators.fitting.observed import fittable
from simstudy.estimators.numerics.panels import as_matrix
from simstudy.estimators.numerics.regressions import MAD_OF_NORMAL
from simstudy.frames import is_frame, through_pandas
from simstudy.text import counted, label_text, some_of

CENTRES = ("median", "mean", "none")
SCALES = ("none", "mad", "sd")
_ENOUGH_ENTRIES = 10


@dataclass(frozen=True)
class Standardised:
    """`values` is (panel − center) / scale."""

    values: pd.DataFrame
    center: "pd.Series[Any]"
    scale: "pd.Series[Any]"


def as_frame(panel: Any) -> pd.DataFrame:
    panel = through_pandas(panel)
    values = as_matrix(panel, gaps=True)
    if not is_frame(panel):
        return pd.DataFrame(
            values, columns=[f"series_{number + 1}" for number in range(values.shape[1])]
        )
    for kind, labels in (("series", panel.columns), ("row", panel.index)):
        if labels.has_duplicates:
            raise InputError(
                f"the {kind} {some_of(labels[labels.duplicated()].unique())} is repeated. Give "
                "each its own label."
            )
    frame = pd.DataFrame(values, panel.index, panel.columns)
    frame.attrs = panel.attrs
    return frame


def is_outlying(panel: pd.DataFrame, ranges: float) -> pd.DataFrame:
    """Over so many interquartile ranges from the series' median, as McCracken and Ng have it.

    A series that stands still half of the time has no range to measure by, and no outliers.
    """
    low, median, high = np.nanquantile(panel, [0.25, 0.5, 0.75], axis=0, method="hazen")
    limits = np.where(high > low, ranges * (high - low), np.inf)
    return pd.DataFrame((panel - median).abs() > limits)


def without_thin(panel: pd.DataFrame, n_factors: int, notes: list[str]) -> pd.DataFrame:
    is_seen = panel.notna().to_numpy(copy=True)
    is_seen[:, is_seen.sum(axis=0) < min(_ENOUGH_ENTRIES, is_seen.sum(axis=0).max() / 2)] = False
    rows, series = fittable(is_seen, n_factors)
    if rows.sum() < 3 or series.sum() < 2:
        raise InputError(
            f"too few entries are left for {counted(n_factors, 'factor')}: a row needs "
            f"{n_factors + 1}. Ask for fewer factors, or give a fuller panel."
        )
    if not series.all():
        names = some_of(panel.columns[~series], 20)
        notes.append(f"Left out {(~series).sum():,} series with too few entries: {names}.")
    if not rows.all():
        dates = some_of(map(label_text, panel.index[~rows]))
        notes.append(
            f"Left out {counted(int((~rows).sum()), 'row')} with too few entries: {dates}."
        )
    return panel.loc[rows, series]


def standardised(panel: pd.DataFrame, center: str, scale: str) -> Standardised:
    ones = pd.Series(1.0, panel.columns)
    centres = 0 * ones if check_choice("center", center, CENTRES) == "none" else panel.agg(center)
    if check_choice("scale", scale, SCALES) == "none":
        return Standardised(panel - centres, centres, ones)
    spreads = (
        panel.std() if scale == "sd" else (panel - panel.median()).abs().median() / MAD_OF_NORMAL
    )
    is_constant = panel.max() == panel.min()
    if is_constant.any():
        raise InputError(
            f"scale={scale} cannot scale a constant series: {some_of(panel.columns[is_constant])}. "
            "Leave it out with drop, or set scale=none."
        )
    if not spreads.all():
        raise InputError(
            f"scale={scale} is zero for {some_of(panel.columns[spreads == 0])}, constant in more "
            "than half of the rows. Set scale=sd or scale=none."
        )
    return Standardised((panel - centres) / spreads, centres, spreads)
