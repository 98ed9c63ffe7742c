"""The zip plot of Morris, White and Crowther (2019): which intervals miss the truth, and how."""

from dataclasses import replace

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.measures.definitions import Z
from simstudy.measures.measure import with_term
from simstudy.measures.samples import MOST_INTERVALS, Answers
from simstudy.render.charts import Chart, Intervals, Line, Panel
from simstudy.reporting.figures.settings import (
    Limits,
    Setting,
    first_settings,
    grid_chart,
    shared_limits,
)
from simstudy.reporting.view import View

_PERCENT = 100
_POINTS_OF_HEIGHT = 85
# The axis holds all but this share of the intervals, so that a wild one does not squash the rest.
_BEYOND_AXIS = 0.005


def zip_charts(view: View) -> list[Chart]:
    settings = first_settings(view, len(view.methods))
    rows = [_panels(view, setting) for setting in settings.shown]
    if not any(panel.intervals for row in rows for panel in row.values()):
        return []
    caption = (
        "Each method's intervals, less the true value, ranked by |estimate − truth| over the "
        "standard error. Those that miss the truth are dark. The two level lines bound the 95% "
        "Monte Carlo interval of the coverage."
    )
    if view.study.replications > MOST_INTERVALS:
        caption += f" Each panel has {MOST_INTERVALS} intervals, of evenly spaced ranks."
    chart = grid_chart(view, "zip", caption, settings, rows)
    return [replace(chart, x_label="Interval − true value", y_label="Centile of |z|")]


def _panels(view: View, setting: Setting) -> dict[int, Panel]:
    limits = {method: _limits(setting.drawn[method].ranked) for method in view.methods}
    axes = shared_limits([_needed_axis(*pair) for pair in limits.values()])
    table = view.summary.tables["estimator"]
    is_coverage = (table["measure"] == with_term("coverage", setting.term)) & (
        table["cell"] == setting.cell
    )
    rows = table[is_coverage]
    bounds = {
        method: _PERCENT * np.clip([value - Z * mcse, value + Z * mcse], 0, 1)
        for method, value, mcse in zip(rows["method"], rows["value"], rows["mcse"], strict=True)
    }
    panels = {}
    for (method, (lower, upper)), axis in zip(limits.items(), axes, strict=True):
        guides = [Line([*axis], [at, at], None, form="line") for at in bounds.get(method, [])]
        panels[method] = Panel(
            lines=[Line([0, 0], [0, _PERCENT], None), *guides],
            intervals=_strokes(
                np.nan_to_num(lower, neginf=axis[0]), np.nan_to_num(upper, posinf=axis[1])
            ),
            x_limits=axis,
            y_limits=(0, _PERCENT + 1),
        )
    return panels


def _needed_axis(lower: Floats, upper: Floats) -> Limits | None:
    """A one-sided interval has an infinite limit, and runs to the end of the axis."""
    ends = np.abs(np.concatenate([lower, upper]))
    ends = ends[np.isfinite(ends) & (ends > 0)]
    if not len(ends):
        return None
    reach = 1.1 * float(np.quantile(ends, 1 - _BEYOND_AXIS))
    return -reach, reach


def _limits(answers: Answers) -> tuple[Floats, Floats]:
    """Less the truth. They are empty for a method without intervals."""
    lower, upper = answers.lower - answers.truth, answers.upper - answers.truth
    return lower[~np.isnan(lower)], upper[~np.isnan(lower)]


def _strokes(lower: Floats, upper: Floats) -> list[Intervals]:
    if not len(lower):
        return []
    centiles = _PERCENT * (np.arange(len(lower)) + 0.5) / len(lower)
    misses = (lower > 0) | (upper < 0)
    thickness = min(1.5, max(0.4, _POINTS_OF_HEIGHT / len(lower)))
    pale, dark = (
        (lower[chosen].tolist(), upper[chosen].tolist(), centiles[chosen].tolist())
        for chosen in (~misses, misses)
    )
    return [Intervals(*pale, "pale", thickness), Intervals(*dark, "dark", thickness)]
