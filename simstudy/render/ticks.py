"""Laying a figure out so that no two tick labels touch."""

import itertools
import re
import textwrap

from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator

_LEAST_GAP_IN_POINTS = 2
_POINTS_PER_INCH = 72
_NUMBER = re.compile(r"[−+\d.e-]*")
_MOST_LINES = 3


def lay_out_without_overlaps(figure: Figure) -> None:
    """Names are broken into lines, or else turned upright. Of numbers, some are left out.

    Each remedy changes the layout, so the labels are measured again after it.
    """
    layout = figure.get_layout_engine()
    if layout is None:
        return
    axes: list[Axis] = [axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)]
    layout.execute(figure)
    for remedy in (_break_names, _turn_names, _thin_out, _thin_out):
        crowded = [axis for axis in axes if _is_crowded(axis)]
        if not crowded:
            break
        if any([remedy(axis) for axis in crowded]):  # noqa: C419 (each of them is to be mended)
            if remedy is _turn_names:
                _make_room_for_upright_names(figure, crowded)
            layout.execute(figure)
    figure.set_layout_engine("none")


def _labels(axis: Axis) -> dict[float, Text]:
    """Those that are seen, by their places."""
    low, high = sorted(axis.get_view_interval())
    slack = 1e-9 * (high - low)
    pairs = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=False)
    return {
        at: label for at, label in pairs if low - slack <= at <= high + slack and label.get_text()
    }


def _extent(axis: Axis, label: Text) -> tuple[float, float]:
    """Along the axis, in pixels, with room around it."""
    box = label.get_window_extent()
    start, end = box.intervalx if axis is axis.axes.xaxis else box.intervaly
    is_across = axis is axis.axes.xaxis and not label.get_rotation()
    margin = is_across * _LEAST_GAP_IN_POINTS * axis.axes.figure.dpi / _POINTS_PER_INCH
    return start - margin, end + margin


def _is_crowded(axis: Axis) -> bool:
    extents = sorted(_extent(axis, label) for label in _labels(axis).values())
    return any(first[1] > second[0] for first, second in itertools.pairwise(extents))


def _has_names(axis: Axis) -> bool:
    texts = (label.get_text() for label in _labels(axis).values())
    return axis is axis.axes.xaxis and not all(map(_NUMBER.fullmatch, texts))


def _break_names(axis: Axis) -> bool:
    if not _has_names(axis):
        return False
    labels = _labels(axis)
    extents = [_extent(axis, label) for label in labels.values()]
    middles = sorted(sum(extent) / 2 for extent in extents)
    room = min(second - first for first, second in itertools.pairwise(middles))
    names = []
    for label, (start, end) in zip(labels.values(), extents, strict=True):
        text = label.get_text()
        if end - start > room and "$" not in text:
            length = max(1, int(max(map(len, text.splitlines())) * room / (end - start)))
            lines = textwrap.wrap(text, length, break_long_words=False)
            if len(lines) > _MOST_LINES or max(map(len, lines)) > length:
                return False
            text = "\n".join(lines)
        names.append(text)
    axis.set_ticks(list(labels), names)
    return True


def _turn_names(axis: Axis) -> bool:
    if has_names := _has_names(axis):
        axis.set_tick_params(labelrotation=90)
    return has_names


def _make_room_for_upright_names(figure: Figure, axes: list[Axis]) -> None:
    """The figure grows by the length of the names, in each row that has them."""
    by_row: dict[float, float] = {}
    for axis in axes:
        labels = [label for label in _labels(axis).values() if label.get_rotation()]
        row = round(axis.axes.get_position().y0, 3)
        heights = [label.get_window_extent().height / figure.dpi for label in labels]
        by_row[row] = max([by_row.get(row, 0), *heights])
    figure.set_figheight(figure.get_figheight() + sum(by_row.values()))


def _thin_out(axis: Axis) -> bool:
    labels = _labels(axis)
    kept: dict[float, str] = {}
    reached = -float("inf")
    for place in sorted(labels, key=lambda tick: _extent(axis, labels[tick])):
        start, end = _extent(axis, labels[place])
        if start >= reached:
            kept[place], reached = labels[place].get_text(), end
    if isinstance(axis.get_major_locator(), FixedLocator):
        axis.set_ticks(list(kept), list(kept.values()))
    else:
        axis.set_major_locator(FixedLocator(sorted(kept)))
    return True
