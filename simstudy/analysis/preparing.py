"""A panel made ready to fit: without gross values and thin parts, centred and scaled."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from simstudy.base.arrays import Floats
from simstudy.base.frames import is_frame, through_pandas
from simstudy.base.text import counted, label_text, some_of
from simstudy.data.remarks import some_rows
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
    """A panel, centred and scaled. `values` is (panel − center) / scale."""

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


# Finding the series that are totals, averages or copies of others.
#
# Such a series has no noise of its own, so it passes for a factor and misleads every count.

# The smallest eigenvalues of the correlation matrix stand for relations if they are below the
# first of these, and the next eigenvalue is above the second and many times larger. That spares
# smooth curves, whose eigenvalues fade away.
_NEARLY_ZERO = 5e-3
_NOISE = 1e-2
_CLEAR_GAP = 10
# An eigenvalue below the first of these stands for an exact relation, if the next is above the
# second. Those of an interpolated curve pass through both in small steps.
_ROUNDING = 1e-12
_CLEAR_OF_ROUNDING = 1e-8
# Only the series that are observed in this share of the rows are searched.
_FULL_ENOUGH = 0.9
# With fewer rows for each series, chance alone gives small eigenvalues.
_ROWS_PER_SERIES = 2
# A series takes part in the relations if they have this much of their squared weight on it.
_TAKES_PART = 1e-4
# A series is a sum of others if its misfit is at most so many times the relations' own.
_SLACK = 20
# Misfits within this ratio are equal.
_TIE = 1.01
# Among more series than this, it takes too long to tell the totals from their parts.
_MOST_SORTED_OUT = 60


def combinations(panel: pd.DataFrame) -> list[Any]:
    """The series to leave out so that none is a linear combination of the others."""
    full = panel.loc[:, panel.notna().mean() >= _FULL_ENOUGH].dropna()
    full = full.loc[:, full.max() > full.min()]
    n, p = full.shape
    if p < 3 or n < _ROWS_PER_SERIES * p:
        return []
    correlations = np.atleast_2d(np.corrcoef(_rows_at_most_typical_length(full).T))
    values, vectors = np.linalg.eigh(correlations)
    n_relations = _number_of_relations(values)
    takes_part = (vectors[:, :n_relations] ** 2).sum(axis=1) > _TAKES_PART
    members = np.flatnonzero(takes_part)
    found = []
    for n_left in range(n_relations, 0, -1):
        position = _most_like_a_total(correlations[np.ix_(members, members)], n_left)
        found.append(members[position])
        members = np.delete(members, position)
    return list(full.columns[sorted(found)])


def _rows_at_most_typical_length(panel: pd.DataFrame) -> Floats:
    """A relation holds at any length of a row, and one wild row must not look like a relation."""
    deviations = (panel - panel.mean()).to_numpy()
    z = deviations / np.abs(deviations).mean(axis=0)
    lengths = np.linalg.norm(z, axis=1)
    weights = 1 / np.maximum(lengths, np.median(lengths) or 1.0)
    z -= np.average(z, axis=0, weights=weights**2)
    return np.asarray(z * weights[:, None])


def _number_of_relations(ascending: Floats) -> int:
    """Fewer than half as many as series. More would be a factor model with little noise."""
    values = ascending[: (len(ascending) + 1) // 2]
    current, following = values[:-1], values[1:]
    is_last = (current < _NEARLY_ZERO) & (following > np.maximum(_CLEAR_GAP * current, _NOISE))
    is_last |= (current < _ROUNDING) & (following > _CLEAR_OF_ROUNDING)
    return int(np.flatnonzero(is_last)[-1]) + 1 if is_last.any() else 0


def _most_like_a_total(correlations: Floats, n_relations: int) -> int:
    """The series that a sum of others with positive weights fits best, or else the most involved.

    Of a series and its copy, that is the later one.
    """
    values, vectors = np.linalg.eigh(correlations)
    if len(values) <= _MOST_SORTED_OUT:
        root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
        misfits = np.array(
            [nnls(np.delete(root, at, axis=1), root[:, at])[1] ** 2 for at in range(len(values))]
        )
        if misfits.min() < _SLACK * max(values[n_relations - 1], _ROUNDING):
            return int(np.flatnonzero(misfits <= _TIE * misfits.min() + _ROUNDING)[-1])
    return int(np.argmax((vectors[:, :n_relations] ** 2).sum(axis=1)))
