"""From a chart's data to its PNG and PDF files."""

import re
import textwrap
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator

from simstudy.render.charts import WIDTH, Box, Chart, Intervals, Line, Panel, stubs_width
from simstudy.render.house_style import (
    add_legend,
    house_style,
    panels,
    plain_log_ticks,
    save,
    series_style,
)
from simstudy.render.maths import for_matplotlib, has_formula
from simstudy.render.ticks import lay_out_without_overlaps

_CHARACTERS_PER_INCH = 96 / WIDTH
_SMALL_TYPE = 7.5
# In inches: what the labels on the left take, and a line of a title.
_MARGIN = 0.5
_LINE_HEIGHT = 0.14
_POINTS_PER_INCH = 72
# In points.
_STUB_GAP = 6
# A comma that is inside neither parentheses nor a formula.
_BETWEEN_PARTS = re.compile(", (?![^(]*[)])(?![^\ue000]*\ue001)")
_FORMS: dict[str, dict[str, Any]] = {
    "both": {},
    "line": {"marker": ""},
    "points": {"linestyle": "none", "alpha": 0.8},
    "dots": {"linestyle": "none", "markersize": 2, "markeredgewidth": 0},
}
# Between the rows of a panel with stubs, and between their groups.
_RULES = "#E4E4E4", "#999999"
_TONES = {"pale": "#A9C7DE", "dark": "#8A2B00"}
# The share of a panel's height that is kept free for the flags above its boxes.
_ROOM_FOR_FLAGS = 0.24
# A panel narrower than this, in inches, gets fewer ticks.
_NARROW_PANEL = 1.5
_ROUND_STEPS = [1, 2, 2.5, 5, 10]


def draw(chart: Chart, folder: Path) -> None:
    with house_style():
        save(figure_of(chart), folder, chart.name, chart.caption)


def figure_of(chart: Chart) -> Figure:
    """Laid out for good."""
    # All of a user's text passes `for_matplotlib`, which escapes the dollars outside formulas.
    with house_style(), matplotlib.rc_context({"text.parse_math": True}):
        columns = min(chart.columns, len(chart.panels))
        figure, axes = panels(
            len(chart.panels), columns, chart.height, chart.shares_y, chart.shares_x,
            chart.width, chart.heights,
        )  # fmt: skip
        margin = max(_MARGIN, stubs_width(chart.panels[0].stubs))
        for ax, panel in zip(axes, chart.panels, strict=True):
            _draw_panel(ax, panel, (chart.width - margin) / columns)
        for start in range(0, len(axes), columns):
            _draw_row_title(axes[start : start + columns], chart.panels[start], chart.width)
            _draw_stubs(axes[start], chart.panels[start].stubs)
        _make_room_for_titles(figure, axes, columns)
        flagged = [ax for ax in axes if ax.texts and chart.panels[0].boxes]
        for ax in flagged[:1] if chart.shares_y else flagged:
            _make_room_for_flags(ax)
        for number, (ax, panel) in enumerate(zip(axes, chart.panels, strict=True)):
            if panel.log_y:
                plain_log_ticks(ax.yaxis)
            if chart.shares_y and number % columns:
                ax.set_ylabel("")
            if chart.shares_x and number < len(axes) - columns:
                ax.set_xlabel("")
        _draw_surroundings(figure, chart)
        lay_out_without_overlaps(figure)
        return figure


def _draw_row_title(row: list[Axes], first: Panel, inches: float) -> None:
    if first.row_title:
        text = for_matplotlib(_wrapped(first.row_title, inches - 2 * _MARGIN))
        n_below = max(len(ax.get_title().splitlines()) for ax in row)
        # A blank title keeps the height free. The text itself would push the next panel aside.
        blank = "\n".join(" " * (len(text.splitlines()) + n_below))
        room = row[0].set_title(blank, loc="left", y=1, fontsize="medium", linespacing=1.5)
        row[0].annotate(text, (0, 1), xycoords=room, va="top", in_layout=False)


def _draw_stubs(ax: Axes, stubs: list[list[str]]) -> None:
    """Left of the panel, each as wide as its longest text."""
    offset = 0.0
    for heading, *names in reversed(stubs):
        style: dict[str, Any] = {"xytext": (0, 0), "textcoords": "offset points"}
        style |= {"fontsize": _SMALL_TYPE, "annotation_clip": False}
        texts = [
            ax.annotate(
                for_matplotlib(name), (0, at), xycoords=ax.get_yaxis_transform(), va="center",
                **style,
            )
            for at, name in enumerate(names)
        ]  # fmt: skip
        texts.append(
            ax.annotate(
                for_matplotlib(heading), (0, 1), xycoords="axes fraction", va="bottom",
                fontstyle="italic", **style,
            )
        )  # fmt: skip
        pixels = max(text.get_window_extent().width for text in texts)
        offset += _STUB_GAP + pixels * _POINTS_PER_INCH / ax.figure.dpi
        for text in texts:
            text.set_x(-offset)


def _make_room_for_titles(figure: Figure, axes: list[Axes], columns: int) -> None:
    """A panel's height allows for a title of one line."""
    breaks = [max(ax.get_title(side).count("\n") for side in ("left", "center")) for ax in axes]
    n_lines = sum(max(breaks[start : start + columns]) for start in range(0, len(axes), columns))
    figure.set_figheight(figure.get_figheight() + _LINE_HEIGHT * n_lines)


def _draw_surroundings(figure: Figure, chart: Chart) -> None:
    if chart.legend:
        solid = {"linestyle": "-"} if chart.panels[0].boxes or chart.panels[0].intervals else {}
        styles = (series_style(at, **solid) for at in range(len(chart.legend)))
        handles = [Line2D([], [], **style, ms=5) for style in styles]
        add_legend(figure, handles, [for_matplotlib(label) for label in chart.legend])
    footnote = _wrapped(chart.footnote, chart.width, at_commas=False)
    if below := for_matplotlib("\n".join(filter(None, (chart.x_label, footnote)))):
        figure.supxlabel(below, fontsize="medium" if chart.x_label else _SMALL_TYPE)
    if chart.y_label:
        figure.supylabel(for_matplotlib(chart.y_label), fontsize="medium")


def _draw_panel(ax: Axes, panel: Panel, inches: float) -> None:
    if panel == Panel():
        ax.set_axis_off()
    ax.set(xlabel=for_matplotlib(panel.x_label), ylabel=for_matplotlib(panel.y_label))
    # A given height spares matplotlib the search for one.
    ax.set_title(for_matplotlib(_wrapped(panel.title, inches)), y=1)
    if inches < _NARROW_PANEL or panel.stubs:
        ax.title.set_fontsize(8)
        ax.xaxis.set_major_locator(MaxNLocator(3, steps=_ROUND_STEPS))
        ax.tick_params(labelsize=_SMALL_TYPE)
    if panel.log_x:
        ax.set_xscale("log")
    if panel.log_y:
        ax.set_yscale("log")
    for intervals in panel.intervals:
        _draw_intervals(ax, intervals)
    handles = [_draw_line(ax, line) for line in panel.lines]
    if labels := [f" {for_matplotlib(line.label)}" for line in panel.lines if line.label]:
        ax.legend(handles, labels, fontsize=7, loc="upper center", bbox_to_anchor=(0.5, -0.24))
    for style in dict.fromkeys(box.style for box in panel.boxes):
        _draw_boxes(ax, [box for box in panel.boxes if box.style == style])
    for text in panel.texts:
        ax.text(text.x, text.y, for_matplotlib(text.text), fontsize=_SMALL_TYPE, va="bottom")
    _draw_ticks(ax, panel)
    if panel.x_limits:
        ax.set_xlim(panel.x_limits)
    if panel.y_limits:
        ax.set_ylim(panel.y_limits)


def _draw_ticks(ax: Axes, panel: Panel) -> None:
    for axis, ticks in ((ax.xaxis, panel.ticks), (ax.yaxis, panel.y_ticks)):
        if ticks is not None:
            names = [for_matplotlib(name) for _, name in ticks]
            axis.set_ticks([place for place, _ in ticks], names, fontsize=_SMALL_TYPE)
            axis.set_minor_locator(NullLocator())
    if not panel.has_y_numbers:
        ax.tick_params(labelleft=False)
    if panel.ticks and panel.boxes:
        ax.set_xlim(-0.6, len(panel.ticks) - 0.4)
    if panel.ticks is None and panel.log_x:
        plain_log_ticks(ax.xaxis)
    if panel.y_ticks is not None:
        ax.grid(visible=False)
        ax.spines["left"].set_visible(False)
        ax.spines["bottom"].set_visible(panel.ticks != [])
    for place in range(1, len(panel.stubs[0]) - 1) if panel.stubs else ():
        starts_group = len(panel.stubs) > 1 and panel.stubs[0][place + 1]
        ax.axhline(place - 0.5, color=_RULES[bool(starts_group)], linewidth=0.6, zorder=0)


def _wrapped(title: str, inches: float, at_commas: bool = True) -> str:
    """A title in lines that fit its panel, broken after commas if it has any."""
    room = round(_CHARACTERS_PER_INCH * inches)
    lines: list[str] = []
    for paragraph in title.splitlines():
        first, *others = _BETWEEN_PARTS.split(paragraph) if at_commas else [paragraph]
        lines.append(first)
        for part in others:
            fits = len(lines[-1]) + len(", ") + len(part) <= room
            lines[-1:] = [f"{lines[-1]}, {part}"] if fits else [f"{lines[-1]},", part]
    return "\n".join(line if has_formula(line) else textwrap.fill(line, room + 1) for line in lines)


def _draw_intervals(ax: Axes, intervals: Intervals) -> None:
    tone = intervals.tone
    colour = _TONES[tone] if isinstance(tone, str) else series_style(tone)["color"]
    ax.hlines(intervals.y, intervals.low, intervals.high, colour, linewidth=intervals.thickness)


def _draw_line(ax: Axes, line: Line) -> Artist:
    if line.flagged:
        middles = np.add(line.x[:-1], line.x[1:]) / 2 if line.form == "steps" else np.array(line.x)
        places = middles[line.flagged], np.array(line.y)[line.flagged]
        ax.plot(*places, "o", markersize=7, mfc="none", mec="black", mew=0.6, zorder=3)
        ax.margins(y=0.08)
    if line.form == "steps":
        return _draw_steps(ax, line)
    if line.style is None and line.form == "line":
        return ax.plot(line.x, line.y, color="black", linewidth=0.4)[0]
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


def _draw_steps(ax: Axes, line: Line) -> Artist:
    """With a marker in the middle of each, or of some where they are many."""
    x, y = np.array(line.x), np.array(line.y)
    places = np.column_stack([x[:-1], (x[:-1] + x[1:]) / 2, x[1:]]).ravel()
    if line.style is None:
        return ax.plot(places, y.repeat(3), color="#555555", linewidth=0.9)[0]
    style = series_style(line.style, linewidth=1, markersize=3)
    return ax.plot(places, y.repeat(3), **style, markevery=(1, 3 * (1 + len(y) // 40)))[0]


def _make_room_for_flags(ax: Axes) -> None:
    """So that a flag covers no box and no dot."""
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    top = low + (high - low) / (1 - _ROOM_FOR_FLAGS)
    ax.set_ylim(top=float(scale.inverted().transform(np.array([top]))[0]))


def _draw_boxes(ax: Axes, boxes: list[Box]) -> None:
    """Of one style."""
    for box in (box for box in boxes if box.flag):
        ax.text(
            box.place, 0.99, box.flag, transform=ax.get_xaxis_transform(),
            rotation=90, ha="center", va="top", fontsize=7,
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
