"""Theorems 1 to 3: how fast the errors fall as the panel grows."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.ticker import NullLocator

from simstudy.arrays import Floats
from simstudy.reporting.figures import Picture, panels, plain_log_ticks, save, series_style
from simstudy.reporting.studies.labels import distribution_labels, method_labels, setting_text
from simstudy.reporting.studies.summary import by_replication, median_mcse, present
from simstudy.store.results import StoredRun

# The bounds are 1/n + 1/p², 1/p + 1/n² and 1/n + 1/p.
THEORY_SLOPE = -1.0
_MAX_ROWS = 6
_COLUMNS = ["distribution", "setting", "estimator", "error", "against", "slope", "mcse", "theory"]


@dataclass(frozen=True)
class _Curve:
    distribution: str
    setting: str
    estimator: str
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


def fitted_rates(run: StoredRun) -> pd.DataFrame:
    rows = [
        (
            *(curve.distribution, curve.setting, curve.estimator, curve.error, curve.against),
            *log_log_fit(curve.sizes, curve.medians, curve.mcses),
            THEORY_SLOPE,
        )
        for curve in _curves(run)
    ]
    return pd.DataFrame(rows, columns=_COLUMNS)


def draw_rates(run: StoredRun, folder: Path) -> list[Picture]:
    curves = _curves(run)
    if not curves:
        return []
    rows = list(dict.fromkeys((curve.distribution, curve.setting) for curve in curves))[:_MAX_ROWS]
    errors = list(dict.fromkeys(curve.error for curve in curves))
    laws, methods = distribution_labels(run.manifest), method_labels(run.manifest)
    figure, axes = panels(len(rows) * len(errors), len(errors), 2.3 + 0.15 * len(methods))
    for ax, (row, error) in zip(axes, ((r, e) for r in rows for e in errors), strict=True):
        drawn = [c for c in curves if (c.distribution, c.setting, c.error) == (*row, error)]
        if not drawn:
            continue
        handles, texts = [], []
        for curve in drawn:
            style = series_style(list(methods).index(curve.estimator))
            handles += ax.loglog(curve.sizes, curve.medians, **style)
            slope, mcse = log_log_fit(curve.sizes, curve.medians, curve.mcses)
            texts.append(f" {methods[curve.estimator].text}: {slope:.3f} ± {mcse:.3f}")
        lowest = min(drawn, key=lambda curve: curve.medians[0])
        guide = 0.6 * lowest.medians[0] * (lowest.sizes / lowest.sizes[0]) ** THEORY_SLOPE
        handles += ax.loglog(lowest.sizes, guide, color="black", linestyle=":", linewidth=1)
        texts.append(f" Theory: {THEORY_SLOPE:.0f}")
        ax.legend(handles, texts, fontsize=7, loc="upper center", bbox_to_anchor=(0.5, -0.24))
        title = ", ".join(filter(None, (laws[row[0]].text, row[1])))
        ax.set(title=title, xlabel=lowest.against, ylabel=error.capitalize())
        ax.set_xticks(lowest.sizes, [f"{size:g}" for size in lowest.sizes])
        ax.xaxis.set_minor_locator(NullLocator())
        plain_log_ticks(ax.yaxis)
    caption = (
        "Median errors on log-log axes, with fitted slopes ± their Monte Carlo standard errors."
    )
    return [save(figure, folder, "rates", caption)]


def _curves(run: StoredRun) -> list[_Curve]:
    """Along n at the commonest p, along p at the commonest n, and along n = p."""
    p, n = run.cells["p"].to_numpy(), run.cells["n"].to_numpy()
    fixed_p, fixed_n = (Counter(side).most_common(1)[0][0] for side in (p, n))
    sweeps = [
        ("squared loading distance", "loading_error", 2, f"n (p = {fixed_p})", n, p == fixed_p),
        ("squared score distance", "score_error", 2, f"p (n = {fixed_n})", p, n == fixed_n),
        ("common-component error", "cc_error", 1, "n = p", n, n == p),
    ]
    groups: dict[tuple[str, str], list[int]] = {}
    for number, cell in enumerate(run.manifest.cells):
        groups.setdefault((cell.distribution, setting_text(cell.setting)), []).append(number)
    curves = []
    for error, column, power, against, sizes, is_on_path in sweeps:
        values = by_replication(run, column) ** power
        for group, cells in groups.items():
            for position, label in enumerate(run.manifest.labels("estimator")):
                points = sorted(
                    (sizes[cell], np.median(sample), median_mcse(sample))
                    for cell in cells
                    if is_on_path[cell] and (sample := present(values[cell, position])).any()
                )
                if len(points) > 1 and min(point[1] for point in points) > 0:
                    curves.append(_Curve(*group, label, error, against, *np.array(points).T))
    return curves
