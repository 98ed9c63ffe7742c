"""The figures of a fitted panel's scores, eigenvalues and gaps."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from simstudy.analysis.report.labels import (
    MAX_FACTORS_DRAWN,
    Names,
    about_factors_left_out,
    row_places,
)
from simstudy.analysis.result import Analysis
from simstudy.base.arrays import Flags, Floats
from simstudy.base.text import label_text
from simstudy.render.charts import Picture
from simstudy.render.house_style import can_draw, panels, plain_log_ticks, save, series_style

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
        own, half = scores[:, column], reach[:, column]
        band = {"color": ORANGE, "alpha": 0.5, "rasterized": is_long}
        if is_dated:
            ax.fill_between(places, own - half, own + half, linewidth=0, **band)
            ax.plot(places, own, color=BLUE, linewidth=0.45 if is_long else 0.9)
        else:  # a line would suggest that one row leads to the next
            ax.fill_between(places, own - half, own + half, step="mid", linewidth=0, **band)
            ax.plot(places, own, ".", color=BLUE, ms=1 if is_long else 3, rasterized=is_long)
        ax.set(ylabel=f"Factor {column + 1}", ylim=limits_with_bands(own, half))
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
    names = Names(analysis.panel.columns)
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
