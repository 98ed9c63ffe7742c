"""Estimates against their standard errors, and each method's against the reference's."""

from dataclasses import replace

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.measures.samples import MOST_POINTS
from simstudy.render.charts import Chart, Line, Panel
from simstudy.reporting.figures.settings import (
    Setting,
    first_settings,
    panel_title,
    small_multiples,
)
from simstudy.reporting.view import View

_PANEL_HEIGHT = 1.3
_MARGIN = 0.06


def scatter_charts(view: View) -> list[Chart]:
    return [*_against_errors(view), *_against_reference(view)]


def _against_errors(view: View) -> list[Chart]:
    settings = first_settings(view, len(view.methods))
    rows = [_error_panels(view, setting) for setting in settings.shown]
    if not any(np.isfinite(panel.lines[0].y).any() for row in rows for panel in row):
        return []
    caption = f"Each replication's standard error against its estimate.{_about_points(view)}"
    chart = small_multiples("scatter", caption, settings, rows, _PANEL_HEIGHT)
    return [replace(chart, x_label="Estimate", y_label="Standard error")]


def _error_panels(view: View, setting: Setting) -> list[Panel]:
    answers = [setting.drawn[method].scattered for method in view.methods]
    errors = [kept.se for kept in answers]
    x_limits, y_limits = _limits([own.estimate for own in answers]), _limits(errors)
    return [
        Panel(
            panel_title(view, method, setting),
            lines=[Line(own.estimate.tolist(), se.tolist(), style, form="dots")],
            x_limits=x_limits,
            y_limits=y_limits,
        )
        for style, (method, own, se) in enumerate(zip(view.methods, answers, errors, strict=True))
    ]


def _against_reference(view: View) -> list[Chart]:
    assert view.summary.performance is not None
    reference = view.summary.performance.reference
    others = [method for method in view.methods if method != reference]
    settings = first_settings(view, len(others))
    rows = [[_pair_panel(view, own, at, reference) for at in others] for own in settings.shown]
    if not (view.summary.is_paired and any(panel.lines[0].x for row in rows for panel in row)):
        return []
    name = view.labels.methods()[reference].text
    caption = (
        f"Each method's estimates against those of {name}, on the same draws. They are equal on "
        f"the dotted line.{_about_points(view)}"
    )
    chart = small_multiples("scatter_methods", caption, settings, rows, _PANEL_HEIGHT)
    return [replace(chart, x_label=f"Estimate of {name}", y_label="Estimate")]


def _pair_panel(view: View, setting: Setting, method: int, reference: int) -> Panel:
    own, base = setting.drawn[method].scattered, setting.drawn[reference].scattered
    _, in_own, in_base = np.intersect1d(own.replication, base.replication, return_indices=True)
    points = Line(
        base.estimate[in_base].tolist(), own.estimate[in_own].tolist(),
        view.methods.index(method), form="dots",
    )  # fmt: skip
    shown = [setting.drawn[at].scattered.estimate for at in (*view.methods, reference)]
    limits = _limits(shown)
    lines = [points, Line(list(limits), list(limits), None)]
    return Panel(panel_title(view, method, setting), lines=lines, x_limits=limits, y_limits=limits)


def _limits(series: list[Floats]) -> tuple[float, float]:
    """Those that a setting's panels share."""
    values = np.concatenate(series)
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    margin = _MARGIN * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1.0)
    return low - margin, high + margin


def _about_points(view: View) -> str:
    if view.study.replications <= MOST_POINTS:
        return ""
    return f" The first {MOST_POINTS:,} replications are drawn, and the most extreme ones."
