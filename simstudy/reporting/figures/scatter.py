"""Estimates against their standard errors, and each method's against the reference's."""

from dataclasses import replace

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.measures.samples import MOST_POINTS
from simstudy.render.charts import Chart, Line, Panel
from simstudy.reporting.figures.settings import (
    Limits,
    Setting,
    first_settings,
    grid_chart,
    shared_limits,
)
from simstudy.reporting.view import View

_MARGIN = 0.06


def scatter_charts(view: View) -> list[Chart]:
    return [*_against_errors(view), *_against_reference(view)]


def _against_errors(view: View) -> list[Chart]:
    settings = first_settings(view, len(view.methods))
    rows = [_error_panels(view, setting) for setting in settings.shown]
    if not _has_points(rows):
        return []
    caption = f"Each replication's standard error against its estimate.{_about_points(view)}"
    chart = grid_chart(view, "scatter", caption, settings, rows)
    return [replace(chart, x_label="Estimate", y_label="Standard error")]


def _error_panels(view: View, setting: Setting) -> dict[int, Panel]:
    answers = {method: setting.drawn[method].scattered for method in view.methods}
    return _panels(view, {method: (kept.estimate, kept.se) for method, kept in answers.items()})


def _against_reference(view: View) -> list[Chart]:
    assert view.summary.performance is not None
    reference = view.summary.performance.reference
    others = [method for method in view.methods if method != reference]
    if not (others and view.summary.is_paired):
        return []
    settings = first_settings(view, len(others))
    rows = [_pair_panels(view, setting, others, reference) for setting in settings.shown]
    if not _has_points(rows):
        return []
    name = view.labels.methods()[reference].text
    caption = (
        f"Each method's estimates against those of {name}, on the same draws. They are equal on "
        f"the dotted line.{_about_points(view)}"
    )
    chart = grid_chart(view, "scatter_methods", caption, settings, rows)
    return [replace(chart, x_label=f"Estimate of {name}", y_label="Estimate")]


def _pair_panels(
    view: View, setting: Setting, methods: list[int], reference: int
) -> dict[int, Panel]:
    base, points = setting.drawn[reference].scattered, {}
    for method in methods:
        kept = setting.drawn[method].scattered
        _, ours, theirs = np.intersect1d(kept.replication, base.replication, return_indices=True)
        points[method] = base.estimate[theirs], kept.estimate[ours]
    panels = _panels(view, points)
    for panel in panels.values():
        ends = list(panel.x_limits or ())
        panel.lines.append(Line(ends, ends, None))
    return panels


def _panels(view: View, points: dict[int, tuple[Floats, Floats]]) -> dict[int, Panel]:
    """A setting's row, from each method's x and y."""
    dots = {}
    for method, (x, y) in points.items():
        is_drawn = np.isfinite(x) & np.isfinite(y)
        style = view.methods.index(method)
        dots[method] = Line(x[is_drawn].tolist(), y[is_drawn].tolist(), style, form="dots")
    x_axes = shared_limits([_needed_axis(line.x) for line in dots.values()])
    y_axes = shared_limits([_needed_axis(line.y) for line in dots.values()])
    return {
        method: Panel(lines=[line], x_limits=x_axis, y_limits=y_axis)
        for (method, line), x_axis, y_axis in zip(dots.items(), x_axes, y_axes, strict=True)
    }


def _has_points(rows: list[dict[int, Panel]]) -> bool:
    return any(panel.lines[0].x for row in rows for panel in row.values())


def _needed_axis(values: list[float]) -> Limits | None:
    if not values:
        return None
    low, high = min(values), max(values)
    margin = _MARGIN * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1.0)
    return low - margin, high + margin


def _about_points(view: View) -> str:
    if view.study.replications <= MOST_POINTS:
        return ""
    return f" The first {MOST_POINTS:,} replications are drawn, and the most extreme ones."
