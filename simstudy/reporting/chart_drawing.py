"""From a chart's data to its PNG and PDF files."""

import re
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from simstudy.reporting.chart_data import Box, Chart, Line, Panel
from simstudy.reporting.house_style import (
    add_legend,
    house_style,
    panels,
    plain_log_ticks,
    save,
    series_style,
)
from simstudy.reporting.maths import for_matplotlib

_CHARACTERS_ACROSS = 96
# A comma that is inside neither parentheses nor a formula.
_BETWEEN_PARTS = re.compile(", (?![^(]*[)])(?![^\ue000]*\ue001)")
_FORMS: dict[str, dict[str, Any]] = {
    "both": {},
    "line": {"marker": ""},
    "points": {"linestyle": "none", "alpha": 0.8},
    "dots": {"linestyle": "none", "markersize": 2, "markeredgewidth": 0},
}


def draw(chart: Chart, folder: Path) -> None:
    # All of a user's text passes `for_matplotlib`, which escapes the dollars outside formulas.
    with house_style(), matplotlib.rc_context({"text.parse_math": True}):
        figure, axes = panels(
            len(chart.panels), chart.columns, chart.height, chart.shares_y, chart.shares_x
        )
        columns = min(chart.columns, len(chart.panels))
        for ax, panel in zip(axes, chart.panels, strict=True):
            _draw_panel(ax, panel, columns)
        for number, (ax, panel) in enumerate(zip(axes, chart.panels, strict=True)):
            if panel.log_y:
                plain_log_ticks(ax.yaxis)
            if chart.shares_y and number % columns:
                ax.set_ylabel("")
            if chart.shares_x and number < len(axes) - columns:
                ax.set_xlabel("")
        if chart.legend:
            solid = {"linestyle": "-"} if chart.panels[0].boxes else {}
            styles = (series_style(at, **solid) for at in range(len(chart.legend)))
            handles = [Line2D([], [], **style, ms=5) for style in styles]
            add_legend(figure, handles, [for_matplotlib(label) for label in chart.legend])
        if chart.footnote:
            figure.supxlabel(chart.footnote, fontsize=7.5)
        save(figure, folder, chart.name, chart.caption)


def _draw_panel(ax: Axes, panel: Panel, columns: int) -> None:
    ax.set(xlabel=for_matplotlib(panel.x_label), ylabel=for_matplotlib(panel.y_label))
    # A given height spares matplotlib the search for one.
    ax.set_title(for_matplotlib(_wrapped(panel.title, columns)), y=1)
    if panel.log_x:
        ax.set_xscale("log")
    if panel.log_y:
        ax.set_yscale("log")
    handles = [_draw_line(ax, line) for line in panel.lines]
    if labels := [f" {for_matplotlib(line.label)}" for line in panel.lines if line.label]:
        ax.legend(handles, labels, fontsize=7, loc="upper center", bbox_to_anchor=(0.5, -0.24))
    for style in dict.fromkeys(box.style for box in panel.boxes):
        _draw_boxes(ax, [box for box in panel.boxes if box.style == style])
    if panel.ticks:
        places, names = zip(*panel.ticks, strict=True)
        longest = max(len(line) for name in names for line in name.splitlines() or [""])
        is_crowded = longest * len(names) > _CHARACTERS_ACROSS / columns
        slanted: dict[str, Any] = {"rotation": 30, "ha": "right"} if is_crowded else {}
        ax.set_xticks(places, [for_matplotlib(name) for name in names], fontsize=7.5, **slanted)
        ax.xaxis.set_minor_locator(NullLocator())
        if panel.boxes:
            ax.set_xlim(-0.6, len(places) - 0.4)
    elif panel.log_x:
        plain_log_ticks(ax.xaxis)


def _wrapped(title: str, columns: int) -> str:
    """A title that is too long for its panel, broken after the comma nearest its middle."""
    commas = [match.end() for match in _BETWEEN_PARTS.finditer(title)]
    if len(title) <= _CHARACTERS_ACROSS / columns or not commas:
        return title
    middle = min(commas, key=lambda place: abs(place - len(title) / 2))
    return f"{title[:middle].rstrip()}\n{title[middle:]}"


def _draw_line(ax: Axes, line: Line) -> Artist:
    if line.style is None:
        return ax.plot(line.x, line.y, color="black", linestyle=":", linewidth=1)[0]
    if line.form == "bars":
        colour = series_style(line.style)["color"]
        return ax.stairs(line.y, line.x, fill=True, color=colour, alpha=0.3)
    style = series_style(line.style, **_FORMS[line.form])
    if line.reach is not None:
        y, reach = np.array(line.y), np.array(line.reach)
        ax.fill_between(line.x, y - reach, y + reach, color=style["color"], alpha=0.2, linewidth=0)
    return ax.plot(line.x, line.y, **style)[0]


def _draw_boxes(ax: Axes, boxes: list[Box]) -> None:
    """Of one style."""
    for box in (box for box in boxes if box.flag):
        ax.text(
            box.place, 0.99, box.flag, transform=ax.get_xaxis_transform(),
            rotation=90, ha="center", va="top", fontsize=6.5,
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.5},
        )  # fmt: skip
    if not (filled := [box for box in boxes if box.levels]):
        return
    style = series_style(filled[0].style)
    colour, half = style["color"], filled[0].width / 2
    x, bottom, low, median, high, top = np.array([[b.place, *b.levels] for b in filled]).T
    ax.vlines([*x, *x], [*bottom, *high], [*low, *top], color=colour, linewidth=0.8)
    corners = np.array([[x - half, low], [x + half, low], [x + half, high], [x - half, high]])
    bodies = PolyCollection(
        list(corners.transpose(2, 0, 1)),
        facecolor=to_rgba(colour, 0.4),
        edgecolor=colour,
        linewidth=0.8,
    )
    ax.add_collection(bodies, autolim=False)
    ax.plot(x, median, style["marker"], color=colour, markersize=3.2, mec="black", mew=0.4)
    places = [box.place for box in filled for _ in box.beyond]
    values = [value for box in filled for value in box.beyond]
    ax.plot(places, values, ".", color=colour, markersize=2.2, mew=0, alpha=0.6)
