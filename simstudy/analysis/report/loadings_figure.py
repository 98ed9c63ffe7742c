"""The figure of the loadings, legible at ten series and at thousands."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.analysis.report.fit_figures import BLUE, ORANGE, Z_95, limits_with_bands
from simstudy.analysis.report.labels import MAX_FACTORS_DRAWN, Names, about_factors_left_out
from simstudy.analysis.result import Analysis
from simstudy.base.arrays import Floats, Indices
from simstudy.base.text import label_text
from simstudy.render.charts import Picture
from simstudy.render.house_style import panels, save

_ALL_NAMED_UP_TO = 32
_LARGEST_NAMED = 12
# Along a curve there is room for so many characters of names, and for so many upright names.
_CHARACTERS_ACROSS = 40
_NAMES_ACROSS = 16
# Series are in a meaningful order if the loadings of neighbours differ by less than this share
# of what those of any two do, in mean square. Among a handful of series, chance can do that.
_SMOOTH = 0.35
_FEWEST_FOR_SMOOTHNESS = 7
# A maturity, an age or a wavelength: a number, perhaps with a unit after it.
_MEASURE = re.compile(r"(\d+(?:\.\d+)?)\s*[^\W\d]*\+?")


@dataclass(frozen=True)
class _Factor:
    """`reach` is half of each loading's interval, and 0 where there are no standard errors."""

    title: str
    loadings: Floats
    reach: Floats

    def ascending(self) -> Indices:
        """The positions of the series that have a loading, the lowest first."""
        return np.argsort(self.loadings)[: np.count_nonzero(~np.isnan(self.loadings))]


def draw_loadings(analysis: Analysis, folder: Path) -> Picture:
    loadings = analysis.fit.loadings.to_numpy()
    reach = Z_95 * analysis.errors.loadings.to_numpy() if analysis.errors else 0 * loadings
    factors = [
        _Factor(f"Factor {column + 1}", loadings[:, column], reach[:, column])
        for column in range(min(loadings.shape[1], MAX_FACTORS_DRAWN))
    ]
    names = Names(analysis.panel.columns)
    if is_ordered(analysis.fit.loadings):
        figure, caption = _as_curves(factors, names), "Loadings, in the order of the series"
    elif len(loadings) <= _ALL_NAMED_UP_TO:
        figure, caption = _as_bars(factors, names), "Loadings, sorted"
    else:
        figure, caption = _as_ranks_and_largest(factors, names), "Loadings, sorted"
    if analysis.errors:
        caption += ", with 95% intervals that take this rotation as given"
    caption += f".{about_factors_left_out(loadings.shape[1])}{names.key()}"
    return save(figure, folder, "loadings", caption)


def is_ordered(loadings: pd.DataFrame) -> bool:
    """Whether the series lie along a scale: by their names, or as neighbours load alike."""
    measures = [_MEASURE.fullmatch(label_text(name)) for name in loadings.index]
    numbers = pd.Series([float(measure[1]) for measure in measures if measure])
    is_monotonic = numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing
    if isinstance(loadings.index[0], str) and all(measures) and is_monotonic:
        return True
    if len(loadings := loadings.dropna()) < _FEWEST_FOR_SMOOTHNESS:
        return False
    steps = loadings.diff().dropna().to_numpy()
    squares = (steps**2).sum(axis=1)
    # The largest steps are cut back, since a few series that are off the scale must not hide it.
    typical_square = np.minimum(squares, np.quantile(squares, 0.95)).mean()
    are_alike = typical_square < _SMOOTH * 2 * loadings.var().sum()
    # Along a curve one step goes the way of the last. Within a group of like series, it goes back.
    goes_on = np.median((steps[1:] * steps[:-1]).sum(axis=1)) > 0
    return bool(are_alike and goes_on)


def _as_curves(factors: list[_Factor], names: Names) -> Figure:
    p = len(factors[0].loadings)
    places = np.arange(p)
    named = places[:: math.ceil(p / _NAMES_ACROSS)]
    labels = names.of(named)
    is_crowded = len(labels) * max(map(len, labels)) > _CHARACTERS_ACROSS
    height = 1.8 + (0.055 * max(map(len, labels)) if is_crowded else 0)
    figure, axes = panels(len(factors), 2, height)
    for ax, factor in zip(axes, factors, strict=True):
        _draw_curve(ax, places, factor, places, marker="o" if p <= _ALL_NAMED_UP_TO else "")
        ax.set_xticks(named, labels, fontsize=7, rotation=90 if is_crowded else 0)
        ax.set_title(factor.title)
    return figure


def _as_bars(factors: list[_Factor], names: Names) -> Figure:
    figure, axes = panels(len(factors), 2, 0.8 + 0.135 * len(factors[0].loadings))
    for ax, factor in zip(axes, factors, strict=True):
        _draw_bars(ax, factor, factor.ascending(), names)
        ax.set_title(factor.title)
    return figure


def _as_ranks_and_largest(factors: list[_Factor], names: Names) -> Figure:
    figure, axes = panels(2 * len(factors), 2, 2.1)
    for left, right, factor in zip(axes[::2], axes[1::2], factors, strict=True):
        order = factor.ascending()
        _draw_curve(left, np.arange(1, len(order) + 1), factor, order[::-1], marker="")
        left.set(title=f"{factor.title}: all series, sorted", xlabel="Rank")
        largest = np.argsort(-np.abs(factor.loadings[order]))[:_LARGEST_NAMED]
        _draw_bars(right, factor, order[np.sort(largest)], names)
        right.set_title(f"{factor.title}: the {_LARGEST_NAMED} largest")
    return figure


def _draw_curve(ax: Axes, places: Any, factor: _Factor, order: Indices, marker: str) -> None:
    values, reach = factor.loadings[order], factor.reach[order]
    ax.fill_between(places, values - reach, values + reach, color=BLUE, alpha=0.25, linewidth=0)
    ax.plot(places, values, color=BLUE, marker=marker, markersize=2.5)
    ax.axhline(0, color="black", linewidth=0.6)
    ax.set(ylabel="Loading", ylim=limits_with_bands(values, reach))


def _draw_bars(ax: Axes, factor: _Factor, order: Indices, names: Names) -> None:
    values, reach, places = factor.loadings[order], factor.reach[order], np.arange(len(order))
    ax.barh(places, values, color=np.where(values >= 0, BLUE, ORANGE), alpha=0.75)
    ax.hlines(places, values - reach, values + reach, color="black", linewidth=0.8)
    ax.axvline(0, color="black", linewidth=0.6)
    ax.set_yticks(places, names.of(order), fontsize=7)
    ax.set(xlim=limits_with_bands(values, reach), ylim=(-0.7, len(order) - 0.3))
    ax.grid(axis="y", visible=False)
    ax.grid(axis="x", visible=True)
