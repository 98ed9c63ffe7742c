"""The zip plot of Morris, White and Crowther (2019): which intervals miss the truth, and how."""

from dataclasses import replace

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.measures.definitions import Z
from simstudy.measures.measure import with_term
from simstudy.measures.samples import MOST_INTERVALS, Answers
from simstudy.render.charts import Chart, Intervals, Line, Panel
from simstudy.reporting.figures.settings import (
    Setting,
    first_settings,
    panel_title,
    small_multiples,
)
from simstudy.reporting.view import View

_PERCENT = 100
_PANEL_HEIGHT = 1.5
_POINTS_OF_HEIGHT = 85
# The axis holds all but this share of the intervals, so that a wild one does not squash the rest.
_BEYOND_AXIS = 0.005


def zip_charts(view: View) -> list[Chart]:
    settings = first_settings(view, len(view.methods))
    rows = [_panels(view, setting) for setting in settings.shown]
    if not any(panel.intervals for row in rows for panel in row):
        return []
    caption = (
        "Each method's intervals, less the true value, ranked by |estimate − truth| over the "
        "standard error. Those that miss the truth are dark. The two level lines bound the 95% "
        "Monte Carlo interval of the coverage."
    )
    if view.study.replications > MOST_INTERVALS:
        caption += f" Each panel has {MOST_INTERVALS} intervals, of evenly spaced ranks."
    chart = small_multiples("zip", caption, settings, rows, _PANEL_HEIGHT)
    return [
        replace(chart, shares_y=True, x_label="Interval − true value", y_label="Centile of |z|")
    ]


def _panels(view: View, setting: Setting) -> list[Panel]:
    limits = {method: _limits(setting.drawn[method].ranked) for method in view.methods}
    ends = np.abs(np.concatenate([end for pair in limits.values() for end in pair]))
    ends = ends[np.isfinite(ends)]
    reach = 1.1 * float(np.quantile(ends, 1 - _BEYOND_AXIS)) if ends.any() else 1.0
    table = view.summary.tables["estimator"]
    is_own = (table["measure"] == with_term("coverage", setting.term)) & (
        table["cell"] == setting.cell
    )
    rows = table[is_own]
    bounds = {
        method: _PERCENT * np.clip([value - Z * mcse, value + Z * mcse], 0, 1)
        for method, value, mcse in zip(rows["method"], rows["value"], rows["mcse"], strict=True)
    }
    panels = []
    for method, (lower, upper) in limits.items():
        guides = [
            Line([-reach, reach], [at, at], None, form="line") for at in bounds.get(method, [])
        ]
        panels.append(
            Panel(
                panel_title(view, method, setting),
                lines=[Line([0, 0], [0, _PERCENT], None), *guides],
                intervals=_strokes(*np.clip([lower, upper], -2 * reach, 2 * reach)),
                x_limits=(-reach, reach),
                y_limits=(0, _PERCENT + 1),
            )
        )
    return panels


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
        (lower[own].tolist(), upper[own].tolist(), centiles[own].tolist())
        for own in (~misses, misses)
    )
    return [Intervals(*pale, "pale", thickness), Intervals(*dark, "dark", thickness)]
