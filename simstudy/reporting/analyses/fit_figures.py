"""The figures of a fitted panel, legible at ten series and at thousands."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from simstudy.analysis.result import Analysis
from simstudy.reporting.charts import Picture
from simstudy.reporting.figures import can_draw, panels, plain_log_ticks, save, series_style
from simstudy.text import label_text

MAX_FACTORS_DRAWN = 8
_Z = 1.96
_SCREE_LENGTH = 20
_ALL_NAMED_UP_TO = 32
_NAMED = 12
_MAP_SIDE = 400
_BLUE, _ORANGE = (series_style(position)["color"] for position in (0, 1))


class Names:
    """Series' names for figures. One that the font lacks, or that is cut, is numbered in `key`."""

    def __init__(self, series: "pd.Index[Any]") -> None:
        self._series = series
        self.key: dict[int, str] = {}

    def __call__(self, position: int) -> str:
        name = label_text(self._series[position])
        if can_draw(name) and len(name) <= 24:
            return name
        self.key[position + 1] = name
        return f"{name[:17]}… #{position + 1}" if can_draw(name) else f"#{position + 1}"

    def caption(self) -> str:
        """The key to the numbers drawn since the last call."""
        key, self.key = self.key, {}
        return "".join(f" #{number} is {name}." for number, name in sorted(key.items()))


def time_axis(index: "pd.Index[Any]") -> Any:
    return index if index.dtype.kind in "Mif" else np.arange(len(index))


def draw_loadings(analysis: Analysis, folder: Path) -> Picture:
    loadings = analysis.fit.loadings.to_numpy()[:, :MAX_FACTORS_DRAWN]
    reach = _Z * analysis.errors.loadings.to_numpy() if analysis.errors else 0 * loadings
    (p, m), names = loadings.shape, Names(analysis.panel.columns)
    is_short = p <= _ALL_NAMED_UP_TO
    if is_short:
        figure, axes = panels(m, 2, 0.8 + 0.135 * p)
    else:
        figure, axes = panels(2 * m, 2, 2.1)
    for factor in range(m):
        own, band = loadings[:, factor], reach[:, factor]
        order = np.argsort(own)[: np.count_nonzero(~np.isnan(own))]
        if not is_short:
            ax, ranks = axes[2 * factor], np.arange(1, len(order) + 1)
            down = order[::-1]
            ax.fill_between(
                ranks, (own - band)[down], (own + band)[down], color=_BLUE, alpha=0.25, lw=0
            )
            ax.plot(ranks, own[down], color=_BLUE)
            ax.axhline(0, color="black", linewidth=0.6)
            ax.set(
                title=f"Factor {factor + 1}: all series, sorted", xlabel="Rank", ylabel="Loading"
            )
            order = order[np.sort(np.argsort(-np.abs(own[order]))[:_NAMED])]
        ax = axes[factor if is_short else 2 * factor + 1]
        _draw_bars(ax, own[order], band[order] if analysis.errors else None, [*map(names, order)])
        ax.set_title(f"Factor {factor + 1}" + f": the {_NAMED} largest" * (not is_short))
    caption = "Loadings, sorted" + ", with 95% intervals that take this rotation as given" * bool(
        analysis.errors
    )
    return save(figure, folder, "loadings", f"{caption}.{_left_out(analysis)}{names.caption()}")


def draw_scores(analysis: Analysis, folder: Path) -> Picture:
    drawn = analysis.fit.scores.iloc[:, :MAX_FACTORS_DRAWN]
    times = time_axis(drawn.index)
    figure, axes = panels(drawn.shape[1], 1, 2.2 if drawn.shape[1] == 1 else 1.3, share_x=True)
    for number, (ax, name) in enumerate(zip(axes, drawn, strict=True), start=1):
        if analysis.errors:
            reach = _Z * analysis.errors.scores[name]
            ax.fill_between(
                times, drawn[name] - reach, drawn[name] + reach, color=_ORANGE, alpha=0.5, lw=0
            )
        ax.plot(times, drawn[name], color=_BLUE, linewidth=0.9 if len(drawn) < 300 else 0.45)
        ax.set_ylabel(f"Factor {number}")
    caption = "Scores over time" + ", with 95% bands" * bool(analysis.errors)
    return save(figure, folder, "scores", f"{caption}.{_left_out(analysis)}")


def draw_scree(analysis: Analysis, folder: Path) -> Picture:
    counts, hidden = analysis.counts, analysis.hidden_errors
    figure, axes = panels(1 + (hidden is not None), 2, 2.4)
    spectra = {"Kendall's tau matrix": counts.kendall, "Second moments": counts.covariance}
    for position, (label, shares) in enumerate(spectra.items()):
        leading = shares[:_SCREE_LENGTH]
        axes[0].semilogy(
            np.arange(1, len(leading) + 1), leading, label=label, **series_style(position)
        )
    axes[0].set(title="Leading eigenvalues", xlabel="Eigenvalue", ylabel="Share of the trace")
    axes[0].legend()
    plain_log_ticks(axes[0].yaxis)
    if hidden is not None:
        axes[1].plot(hidden.index, hidden, **series_style(0))
        axes[1].set(title="Error on hidden entries", xlabel="Factors")
        if hidden.max() > 1.5 * hidden[0]:  # a wild fit would flatten the rest
            axes[1].set_ylim(0.95 * hidden.min(), 1.5 * hidden[0])
    for ax in axes:
        ax.axvline(analysis.fit.loadings.shape[1] + 0.5, color="grey", linestyle=":", linewidth=1)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return save(figure, folder, "scree", "The factors left of the dotted line are fitted.")


def draw_gaps(analysis: Analysis, folder: Path) -> Picture:
    is_gap = analysis.panel.isna().to_numpy()
    counts = is_gap.sum(axis=0)
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    shares = is_gap[:, order].T.astype(float)
    for axis in (0, 1):  # averaged here, as the image would drop single gaps
        starts = np.unique(
            np.linspace(0, shares.shape[axis], _MAP_SIDE, endpoint=False).astype(int)
        )
        sizes = np.expand_dims(np.diff(starts, append=shares.shape[axis]), 1 - axis)
        shares = np.add.reduceat(shares, starts, axis) / sizes
    figure, (ax,) = panels(1, 1, min(3.6, 0.9 + 0.14 * len(order)))
    extent = (-0.5, len(is_gap) - 0.5, len(order) - 0.5, -0.5)
    ax.imshow(
        np.sqrt(shares),
        "Greys",
        aspect="auto",
        vmin=0,
        vmax=1.2,
        extent=extent,
        interpolation="nearest",
    )
    names = Names(analysis.panel.columns)
    rows = np.arange(0, len(order), -(-len(order) // 22))
    ax.set_yticks(rows, [*map(names, order[rows])], fontsize=7)
    places = np.unique(np.linspace(0, len(is_gap) - 1, 6).round().astype(int))
    times = [label_text(analysis.panel.index[at])[:16] for at in places]
    ax.set_xticks(places, times if can_draw("".join(times)) else map(str, places + 1), fontsize=7)
    ax.grid(visible=False)
    caption = f"Gaps, in black, of the {len(order):,} series that have any; most gaps first."
    return save(figure, folder, "gaps", caption + names.caption())


def _draw_bars(ax: Axes, values: Any, reach: Any, names: list[str]) -> None:
    colours = np.where(values >= 0, _BLUE, _ORANGE)
    ax.barh(range(len(values)), values, xerr=reach, color=colours, alpha=0.75, error_kw={"lw": 0.8})
    ax.axvline(0, color="black", linewidth=0.6)
    ax.set_yticks(range(len(values)), names, fontsize=7)
    ax.set_ylim(-0.7, len(values) - 0.3)
    ax.grid(axis="y", visible=False)
    ax.grid(axis="x", visible=True)


def _left_out(analysis: Analysis) -> str:
    is_cut = analysis.fit.loadings.shape[1] > MAX_FACTORS_DRAWN
    return f" Only the first {MAX_FACTORS_DRAWN} factors are drawn." if is_cut else ""
