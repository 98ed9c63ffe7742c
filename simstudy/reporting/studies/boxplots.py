"""Boxplots of the three errors, on a log scale so that heavy tails stay readable."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simstudy.arrays import Floats
from simstudy.reporting.figures import (
    Picture,
    add_legend,
    panels,
    plain_log_ticks,
    save,
    series_style,
)
from simstudy.reporting.studies.labels import (
    distribution_labels,
    method_labels,
    setting_text,
    size_label,
)
from simstudy.reporting.studies.summary import by_replication, present
from simstudy.store.results import StoredRun

ERROR_TITLES = {
    "cc_error": "Common-component error",
    "loading_error": "Loading error",
    "score_error": "Score error",
}
_ROWS_PER_FIGURE = 4
_MAX_PANELS = 32
_MAX_DISTRIBUTIONS = 8
_HOW_TO_READ = (
    "Boxes span the quartiles, with a marker at the median; whiskers reach 1.5 box lengths on "
    "the log scale, and dots lie beyond."
)

Facet = tuple[str, list[int]]


def draw_boxplots(run: StoredRun, folder: Path) -> list[Picture]:
    """For each error, a panel per size and setting."""
    facets = _facets(run)
    widest = max(len(cells) for _, cells in facets) * len(run.manifest.labels("estimator"))
    columns = 2 if widest <= 18 else 1
    per_figure = _ROWS_PER_FIGURE * columns
    shown = facets[:_MAX_PANELS]
    left_out = f" Only the first {len(shown)} of {len(facets):,} panels are drawn."
    pictures = []
    for column, title in ERROR_TITLES.items():
        errors = by_replication(run, column)
        for number, start in enumerate(range(0, len(shown), per_figure), start=1):
            page = shown[start : start + per_figure]
            figure, axes = panels(len(page), columns, 2.1 if len(page) > 2 else 2.8, share_y=True)
            for ax, (heading, cells) in zip(axes, page, strict=True):
                _draw_panel(ax, run, errors, cells, is_narrow=min(columns, len(page)) == 2)
                ax.set_title(heading)
            for ax in axes[::columns]:
                ax.set_ylabel(title)
            _finish(figure, axes, run)
            name = f"boxplot_{column}" + (f"_{number}" if number > 1 else "")
            caption = f"{title}. {_HOW_TO_READ}" + left_out * (len(shown) < len(facets))
            pictures.append(save(figure, folder, name, caption))
    return pictures


def draw_figure1(run: StoredRun, folder: Path) -> list[Picture]:
    """The paper's Figure 1: loading and score errors side by side, a row per size and setting."""
    facets = _facets(run)[: 2 * _ROWS_PER_FIGURE]
    figure, axes = panels(2 * len(facets), 2, 2.8)
    for side, column in enumerate(("loading_error", "score_error")):
        errors = by_replication(run, column)
        for ax, (heading, cells) in zip(axes[side::2], facets, strict=True):
            _draw_panel(ax, run, errors, cells, is_narrow=True)
            ax.set(title=heading, ylabel=ERROR_TITLES[column])
    _finish(figure, axes, run)
    return [save(figure, folder, "figure1", f"Loading and score errors. {_HOW_TO_READ}")]


def _facets(run: StoredRun) -> list[Facet]:
    by_heading: dict[str, list[int]] = {}
    for number, cell in enumerate(run.manifest.cells):
        parts = [setting_text(cell.setting), size_label(cell.model["p"], cell.model["n"]).text]
        by_heading.setdefault(", ".join(filter(None, parts)), []).append(number)
    return [
        (heading, cells[start : start + _MAX_DISTRIBUTIONS])
        for heading, cells in by_heading.items()
        for start in range(0, len(cells), _MAX_DISTRIBUTIONS)
    ]


def _draw_panel(
    ax: Axes, run: StoredRun, errors: Floats, cells: list[int], is_narrow: bool
) -> None:
    ax.set_yscale("log")
    n_estimators = errors.shape[1]
    step = min(0.3, 0.8 / n_estimators)
    for position in range(n_estimators):
        places = np.arange(len(cells)) + (position - (n_estimators - 1) / 2) * step
        samples = [present(errors[cell, position]) for cell in cells]
        _draw_boxes(ax, places, samples, 0.82 * step, position)
        for place, sample in zip(places, samples, strict=True):
            if len(sample) < run.manifest.replications:
                ax.text(
                    place, 0.99, f"† {len(sample)}", transform=ax.get_xaxis_transform(),
                    rotation=90, ha="center", va="top", fontsize=6.5,
                    bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
                )  # fmt: skip
    laws = distribution_labels(run.manifest)
    names = [laws[run.manifest.cells[cell].distribution].text for cell in cells]
    names = [name.replace("Skewed ", "Skewed\n") for name in names]
    longest = max(len(line) for name in names for line in name.splitlines())
    is_crowded = longest * len(names) > (50 if is_narrow else 100)
    slanted: dict[str, Any] = {"rotation": 30, "ha": "right"} if is_crowded else {}
    ax.set_xticks(range(len(cells)), names, fontsize=7.5, **slanted)
    ax.set_xlim(-0.6, len(cells) - 0.4)


def _draw_boxes(
    ax: Axes, places: Floats, samples: list[Floats], width: float, position: int
) -> None:
    style = series_style(position)
    colour = style["color"]
    boxes, far_places, far_values = [], [], []
    for place, sample in zip(places, samples, strict=True):
        if len(sample):
            logs = np.log(np.maximum(sample, 1e-35))  # a noise-free panel can give exactly 0
            low, median, high = np.quantile(logs, [0.25, 0.5, 0.75])
            is_far = np.abs(logs - (low + high) / 2) > 2 * (high - low)
            near = np.append(logs[~is_far], median)
            boxes.append([place, *np.exp([near.min(), low, median, high, near.max()])])
            far_values += list(np.exp(logs[is_far]))
            far_places += [place] * int(is_far.sum())
    if not boxes:
        return
    x, bottom, low, median, high, top = np.array(boxes).T
    ax.vlines([*x, *x], [*bottom, *high], [*low, *top], color=colour, linewidth=0.8)
    bars = ax.bar(
        x, high - low, width, low, color=to_rgba(colour, 0.4), edgecolor=colour, linewidth=0.8
    )
    for bar in bars:
        bar.sticky_edges.y.clear()  # or the axis would end at the lowest box
    ax.plot(x, median, style["marker"], color=colour, markersize=3.2, mec="black", mew=0.4)
    ax.plot(far_places, far_values, ".", color=colour, markersize=2.2, mew=0, alpha=0.6)


def _finish(figure: Figure, axes: list[Axes], run: StoredRun) -> None:
    for ax in axes:
        plain_log_ticks(ax.yaxis)
    labels = [label.text for label in method_labels(run.manifest).values()]
    handles = [
        Line2D([], [], **series_style(position, linestyle="-"), mec="black", mew=0.4, ms=5)
        for position in range(len(labels))
    ]
    add_legend(figure, handles, labels)
    if any(ax.texts for ax in axes):
        figure.supxlabel(
            f"After †: the replications, of {run.manifest.replications:,}, that a box rests on. "
            "The others failed or are not computed yet.",
            fontsize=7.5,
        )
