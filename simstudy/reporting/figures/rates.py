"""Theorems 1 to 3: how fast the errors fall as the panel grows."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from simstudy.base.arrays import Floats
from simstudy.render.charts import Chart, Line, Panel
from simstudy.render.maths import as_typed
from simstudy.render.table import MINUS
from simstudy.reporting.view import View

# The theorems are about the squared distances.
POWERS = {"loading_error": 2, "score_error": 2, "cc_error": 1}
# The bounds are 1/n + 1/p², 1/p + 1/n² and 1/n + 1/p.
THEORY_SLOPE = -1.0
_MAX_ROWS = 6
_COLUMNS = ["distribution", "setting", "estimator", "error", "against", "slope", "mcse", "theory"]


@dataclass(frozen=True)
class _Curve:
    distribution: str
    setting: str
    method: int
    error: str
    against: str
    sizes: Floats
    medians: Floats
    mcses: Floats


def log_log_fit(sizes: Floats, medians: Floats, mcses: Floats) -> tuple[float, float]:
    """The least-squares slope, and its Monte Carlo standard error; the cells are independent."""
    centred = np.log(sizes) - np.log(sizes).mean()
    weights = centred / (centred @ centred)
    return float(weights @ np.log(medians)), float(np.linalg.norm(weights * mcses / medians))


def fitted_rates(view: View) -> pd.DataFrame:
    methods = view.study.methods
    rows = [
        (
            curve.distribution,
            as_typed(curve.setting).replace(MINUS, "-"),
            methods[curve.method].full_label,
            curve.error,
            curve.against,
            *log_log_fit(curve.sizes, curve.medians, curve.mcses),
            THEORY_SLOPE,
        )
        for curve in _curves(view)
    ]
    return pd.DataFrame(rows, columns=_COLUMNS)


def rate_charts(view: View) -> list[Chart]:
    curves = _curves(view)
    rows = list(dict.fromkeys((curve.distribution, curve.setting) for curve in curves))[:_MAX_ROWS]
    errors = list(dict.fromkeys(curve.error for curve in curves))
    laws = {name: label.text for name, label in view.labels.distributions().items()}
    panels = []
    for row, error in ((row, error) for row in rows for error in errors):
        drawn = [c for c in curves if (c.distribution, c.setting, c.error) == (*row, error)]
        if not drawn:
            panels.append(Panel())
            continue
        lines = []
        for curve in drawn:
            slope, mcse = log_log_fit(curve.sizes, curve.medians, curve.mcses)
            label = f"{view.labels.methods()[curve.method].text}: {slope:.3f} ± {mcse:.3f}"
            lines.append(
                Line(curve.sizes.tolist(), curve.medians.tolist(), curve.method, label=label)
            )
        lowest = min(drawn, key=lambda curve: curve.medians[0])
        guide = 0.6 * lowest.medians[0] * (lowest.sizes / lowest.sizes[0]) ** THEORY_SLOPE
        lines.append(
            Line(lowest.sizes.tolist(), guide.tolist(), None, label=f"Theory: {THEORY_SLOPE:.0f}")
        )
        title = ", ".join(filter(None, (laws.get(row[0]), row[1])))
        ticks = [(size, f"{size:g}") for size in lowest.sizes.tolist()]
        panels.append(
            Panel(
                title, lowest.against, error.capitalize(), lines, [], ticks, log_x=True, log_y=True
            )
        )
    caption = (
        "Median errors on log-log axes, with fitted slopes ± their Monte Carlo standard errors."
    )
    height = 2.3 + 0.15 * len(view.methods)
    return [Chart("rates", caption, panels, len(errors), height)] if panels else []


def _curves(view: View) -> list[_Curve]:
    """Along n at the commonest p, along p at the commonest n, and along n = p."""
    study = view.study
    p, n = (np.array([cell.model[side] for cell in study.cells]) for side in "pn")
    fixed_p, fixed_n = (Counter(side).most_common(1)[0][0] for side in (p, n))
    sweeps = [
        ("squared loading distance", "loading_error", f"n (p = {fixed_p})", n, p == fixed_p),
        ("squared score distance", "score_error", f"p (n = {fixed_n})", p, n == fixed_n),
        ("common-component error", "cc_error", "n = p", n, n == p),
    ]
    groups: dict[tuple[str, str], list[int]] = {}
    for number in view.cells:
        cell = study.cells[number]
        groups.setdefault((cell.distribution, view.labels.setting(cell.setting)), []).append(number)
    curves = []
    for error, column, against, sizes, is_on_path in sweeps:
        for group, cells in groups.items():
            for method in view.methods:
                points = sorted(
                    (sizes[cell], *view.summary.samples.medians[cell, method, column])
                    for cell in cells
                    if is_on_path[cell] and (cell, method, column) in view.summary.samples.medians
                )
                if len(points) > 1 and min(point[1] for point in points) > 0:
                    curves.append(_Curve(*group, method, error, against, *np.array(points).T))
    return curves
