"""The figures of a fitted panel's scores, eigenvalues, gaps and loadings, and their labels."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from simstudy.analysis.result import Analysis
from simstudy.base.arrays import Flags, Floats, Indices
from simstudy.base.text import label_text
from simstudy.render.charts import Picture
from simstudy.render.house_style import can_draw, panels, plain_log_ticks, save, series_style

# The names of series and the places of rows, as a figure can show them.

MAX_FACTORS_DRAWN = 8
_LONGEST_NAME = 24
_CUT_TO = 17


class FigureNames:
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


# The figures of a fitted panel's scores, eigenvalues and gaps.

Z_95 = 1.96
BLUE, ORANGE = (series_style(position)["color"] for position in (0, 1))
# Bands may stretch an axis by this share of the values' range on each side, and are cut there.
_ROOM_FOR_BANDS = 0.25
# With more rows, lines are thinner, and a PDF file holds the bands as an image.
_MANY_ROWS = 300
_SCREE_LENGTH = 20
# An error on hidden entries above this multiple of the median's would flatten the others.
_WILD_ERROR = 1.5
_MAP_SIDE = 400
_NAMES_ON_MAP = 22
_DATES_ON_MAP = 6


def limits_with_bands(values: Floats, reach: Floats) -> tuple[float, float]:
    """An axis' limits, which show 0 and every value but are not set by a wide band."""
    low, high = min(np.nanmin(values), 0.0), max(np.nanmax(values), 0.0)
    span = (high - low) or 1.0
    reach = np.nan_to_num(reach)
    low = np.clip(np.nanmin(values - reach), low - _ROOM_FOR_BANDS * span, low)
    high = np.clip(np.nanmax(values + reach), high, high + _ROOM_FOR_BANDS * span)
    return float(low - 0.04 * span), float(high + 0.04 * span)


def draw_scores(analysis: Analysis, folder: Path) -> Picture:
    scores = analysis.fit.scores.to_numpy()
    reach = Z_95 * analysis.errors.scores.to_numpy() if analysis.errors else 0 * scores
    places = row_places(analysis.panel.index)
    is_dated, is_long = isinstance(places, pd.DatetimeIndex), len(scores) > _MANY_ROWS
    n_drawn = min(scores.shape[1], MAX_FACTORS_DRAWN)
    figure, axes = panels(n_drawn, 1, 2.2 if n_drawn == 1 else 1.3, share_x=True)
    for column, ax in enumerate(axes):
        factor_scores, half = scores[:, column], reach[:, column]
        band = {"color": ORANGE, "alpha": 0.5, "rasterized": is_long}
        if is_dated:
            ax.fill_between(places, factor_scores - half, factor_scores + half, linewidth=0, **band)
            ax.plot(places, factor_scores, color=BLUE, linewidth=0.45 if is_long else 0.9)
        else:  # a line would suggest that one row leads to the next
            ax.fill_between(
                places, factor_scores - half, factor_scores + half, step="mid", linewidth=0, **band
            )
            ax.plot(
                places, factor_scores, ".", color=BLUE, ms=1 if is_long else 3, rasterized=is_long
            )
        ax.set(ylabel=f"Factor {column + 1}", ylim=limits_with_bands(factor_scores, half))
    if not is_dated:
        axes[-1].set_xlabel("Row")
    caption = "Scores over time" if is_dated else "Scores by row"
    if analysis.errors:
        caption += ", with 95% bands that take this rotation as given"
    return save(figure, folder, "scores", f"{caption}.{about_factors_left_out(scores.shape[1])}")


def draw_scree(analysis: Analysis, folder: Path) -> Picture:
    counts, hidden = analysis.counts, analysis.counts.hidden_errors
    figure, axes = panels(1 if hidden is None else 2, 2, 2.4)
    spectra = {"Kendall's tau matrix": counts.kendall, "Second moments": counts.covariance}
    for position, (label, shares) in enumerate(spectra.items()):
        leading = shares[:_SCREE_LENGTH]
        numbers = np.arange(1, len(leading) + 1)
        axes[0].semilogy(numbers, leading, label=label, **series_style(position))
    axes[0].set(title="Leading eigenvalues", xlabel="Eigenvalue", ylabel="Share of the trace")
    axes[0].legend()
    plain_log_ticks(axes[0].yaxis)
    if hidden is not None:
        axes[1].plot(hidden.index, hidden, **series_style(0))
        axes[1].set(title="Error on hidden entries", xlabel="Factors")
        if hidden.max() > _WILD_ERROR * hidden[0]:
            axes[1].set_ylim(0.95 * hidden.min(), _WILD_ERROR * hidden[0])
    for ax in axes:
        ax.axvline(analysis.fit.loadings.shape[1] + 0.5, color="grey", linestyle=":", linewidth=1)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return save(figure, folder, "scree", "The factors left of the dotted line are fitted.")


def draw_gaps(analysis: Analysis, folder: Path) -> Picture:
    is_gap = analysis.panel.isna().to_numpy()
    counts = is_gap.sum(axis=0)
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    figure, (ax,) = panels(1, 1, min(3.6, 0.9 + 0.14 * len(order)))
    ax.imshow(
        np.sqrt(_shares_of_gaps(is_gap[:, order].T)),  # the root makes a single gap visible
        "Greys",
        aspect="auto",
        vmin=0,
        vmax=1.2,
        extent=(-0.5, len(is_gap) - 0.5, len(order) - 0.5, -0.5),
        interpolation="nearest",
    )
    names = FigureNames(analysis.panel.columns)
    named = np.arange(0, len(order), math.ceil(len(order) / _NAMES_ON_MAP))
    ax.set_yticks(named, names.of(order[named]), fontsize=7)
    places = np.unique(np.linspace(0, len(is_gap) - 1, _DATES_ON_MAP).round().astype(int))
    labels = [label_text(analysis.panel.index[place])[:16] for place in places]
    ax.set_xticks(places, labels if can_draw("".join(labels)) else map(str, places + 1), fontsize=7)
    ax.grid(visible=False)
    caption = f"Gaps, in black, of the {len(order):,} series that have any; most gaps first."
    return save(figure, folder, "gaps", caption + names.key())


def _shares_of_gaps(is_gap: Flags) -> Floats:
    """The map averaged down to its size on the page, where the image would drop single gaps."""
    shares = is_gap.astype(float)
    for axis in (0, 1):
        length = shares.shape[axis]
        starts = np.unique(np.linspace(0, length, _MAP_SIDE, endpoint=False).astype(int))
        sizes = np.expand_dims(np.diff(starts, append=length), 1 - axis)
        shares = np.add.reduceat(shares, starts, axis) / sizes
    return shares


# The figure of the loadings, legible at ten series and at thousands.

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
class _FactorLoadings:
    """One factor's loadings, as they are drawn.

    `reach` is half of each loading's interval, and 0 where there are no standard errors.
    """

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
        _FactorLoadings(f"Factor {column + 1}", loadings[:, column], reach[:, column])
        for column in range(min(loadings.shape[1], MAX_FACTORS_DRAWN))
    ]
    names = FigureNames(analysis.panel.columns)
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


def _as_curves(factors: list[_FactorLoadings], names: FigureNames) -> Figure:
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


def _as_bars(factors: list[_FactorLoadings], names: FigureNames) -> Figure:
    figure, axes = panels(len(factors), 2, 0.8 + 0.135 * len(factors[0].loadings))
    for ax, factor in zip(axes, factors, strict=True):
        _draw_bars(ax, factor, factor.ascending(), names)
        ax.set_title(factor.title)
    return figure


def _as_ranks_and_largest(factors: list[_FactorLoadings], names: FigureNames) -> Figure:
    figure, axes = panels(2 * len(factors), 2, 2.1)
    for left, right, factor in zip(axes[::2], axes[1::2], factors, strict=True):
        order = factor.ascending()
        _draw_curve(left, np.arange(1, len(order) + 1), factor, order[::-1], marker="")
        left.set(title=f"{factor.title}: all series, sorted", xlabel="Rank")
        largest = np.argsort(-np.abs(factor.loadings[order]))[:_LARGEST_NAMED]
        _draw_bars(right, factor, order[np.sort(largest)], names)
        right.set_title(f"{factor.title}: the {_LARGEST_NAMED} largest")
    return figure


def _draw_curve(
    ax: Axes, places: Any, factor: _FactorLoadings, order: Indices, marker: str
) -> None:
    values, reach = factor.loadings[order], factor.reach[order]
    ax.fill_between(places, values - reach, values + reach, color=BLUE, alpha=0.25, linewidth=0)
    ax.plot(places, values, color=BLUE, marker=marker, markersize=2.5)
    ax.axhline(0, color="black", linewidth=0.6)
    ax.set(ylabel="Loading", ylim=limits_with_bands(values, reach))


def _draw_bars(ax: Axes, factor: _FactorLoadings, order: Indices, names: FigureNames) -> None:
    values, reach, places = factor.loadings[order], factor.reach[order], np.arange(len(order))
    ax.barh(places, values, color=np.where(values >= 0, BLUE, ORANGE), alpha=0.75)
    ax.hlines(places, values - reach, values + reach, color="black", linewidth=0.8)
    ax.axvline(0, color="black", linewidth=0.6)
    ax.set_yticks(places, names.of(order), fontsize=7)
    ax.set(xlim=limits_with_bands(values, reach), ylim=(-0.7, len(order) - 0.3))
    ax.grid(axis="y", visible=False)
    ax.grid(axis="x", visible=True)
