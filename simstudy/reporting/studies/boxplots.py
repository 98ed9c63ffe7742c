"""Boxplots of the metrics; errors on a log scale, so that heavy tails stay readable."""

import numpy as np

from simstudy.arrays import Floats
from simstudy.reporting.charts import Box, Chart, Line, Panel, file_stem
from simstudy.reporting.studies.labels import (
    distribution_labels,
    method_labels,
    setting_text,
    size_label,
)
from simstudy.reporting.studies.statistics import Z
from simstudy.reporting.studies.summary import MAX_BOXES, Measure, Summary
from simstudy.store.manifest import Manifest

_ERROR_TITLES = {
    "cc_error": "Common-component error",
    "loading_error": "Loading error",
    "score_error": "Score error",
}
_ROWS_PER_FIGURE = 4
_MAX_PANELS = 32
_MAX_PER_PANEL = 8
_HOW_TO_READ = (
    "Boxes span the quartiles, with a marker at the median; whiskers reach 1.5 box lengths on "
    "the axis' scale, and dots lie beyond."
)
_HOW_TO_READ_SHARES = "A marker at the share, and a box over its 95% Monte Carlo interval."

# A panel's heading, and its cells with their names.
Facet = tuple[str, dict[int, str]]


def boxplot_charts(summary: Summary, measures: list[Measure]) -> list[Chart]:
    """For each measure, a panel per size and setting."""
    facets = _facets(summary.manifest)
    shown = [facet for facet in facets if max(facet[1]) < MAX_BOXES][:_MAX_PANELS]
    left_out = f" Only the first {len(shown)} of {len(facets):,} panels are drawn."
    widest = max(len(cells) for _, cells in facets) * len(summary.manifest.numbers("estimator"))
    columns = 2 if widest <= 18 else 1
    per_figure = _ROWS_PER_FIGURE * columns
    charts = []
    for measure in measures:
        for number, start in enumerate(range(0, len(shown), per_figure), start=1):
            panels = [
                _panel(summary, measure, facet) for facet in shown[start : start + per_figure]
            ]
            name = file_stem("boxplot", measure.column) + (f"_{number}" if number > 1 else "")
            how = _HOW_TO_READ_SHARES if _is_yes_or_no(summary, measure) else _HOW_TO_READ
            caption = f"{panels[0].y_label}. {how}" + left_out * (len(shown) < len(facets))
            height = 2.1 if len(panels) > 2 else 2.8
            charts.append(_chart(summary, name, caption, panels, columns, height, shares_y=True))
    return charts


def figure1_charts(summary: Summary, measures: list[Measure]) -> list[Chart]:
    """The paper's Figure 1: loading and score errors side by side, a row per size and setting."""
    pair = [m for m in summary.measures if m.column in ("loading_error", "score_error")]
    facets = [facet for facet in _facets(summary.manifest) if max(facet[1]) < MAX_BOXES]
    panels = [_panel(summary, m, facet) for facet in facets[: 2 * _ROWS_PER_FIGURE] for m in pair]
    caption = f"Loading and score errors. {_HOW_TO_READ}"
    return [_chart(summary, "figure1", caption, panels, 2, 2.8, shares_y=False)] if panels else []


def _chart(
    summary: Summary,
    name: str,
    caption: str,
    panels: list[Panel],
    columns: int,
    height: float,
    shares_y: bool,
) -> Chart:
    manifest = summary.manifest
    titles = method_labels(manifest)
    legend = [titles[at].text for at in manifest.numbers("estimator")]
    footnote = (
        f"After †: the replications, of {manifest.replications:,}, that a box rests on. "
        "The others failed or are not computed yet."
    ) * any(box.flag for panel in panels for box in panel.boxes)
    return Chart(name, caption, panels, columns, height, legend, shares_y, footnote=footnote)


def _facets(manifest: Manifest) -> list[Facet]:
    """The distributions stand side by side; without any, the settings do."""
    laws = distribution_labels(manifest)
    by_heading: dict[str, list[tuple[int, str]]] = {}
    for number, cell in enumerate(manifest.cells):
        parts = [setting_text(cell.setting), size_label(cell.model["p"], cell.model["n"]).text]
        name = laws[cell.distribution].text.replace("Skewed ", "Skewed\n") if laws else parts.pop(0)
        by_heading.setdefault(", ".join(filter(None, parts)), []).append((number, name))
    return [
        (heading, dict(cells[start : start + _MAX_PER_PANEL]))
        for heading, cells in by_heading.items()
        for start in range(0, len(cells), _MAX_PER_PANEL)
    ]


def _panel(summary: Summary, measure: Measure, facet: Facet) -> Panel:
    heading, cells = facet
    estimators = summary.manifest.numbers("estimator")
    is_own = measure.column not in _ERROR_TITLES
    samples = _samples(summary, measure)
    is_logarithmic = not is_own or (measure.best == "low" and all(s[0] > 0 for s in samples))
    is_yes_or_no = _is_yes_or_no(summary, measure)
    rows = summary.fits[
        (summary.fits["metric"] == measure.title) & summary.fits["cell"].isin(cells)
    ]
    step = min(0.3, 0.8 / len(estimators))
    boxes = []
    for cell, method, value, mcse, count in rows[
        ["cell", "method", "value", "mcse", "replications"]
    ].itertuples(index=False):
        style = estimators.index(method)
        place = list(cells).index(cell) + (style - (len(estimators) - 1) / 2) * step
        levels: list[float] = []
        beyond: list[float] = []
        if count and is_yes_or_no:
            levels = np.clip(
                value + Z * np.nan_to_num(mcse) * np.array([-1, -1, 0, 1, 1]), 0, 1
            ).tolist()
        elif count:
            levels, beyond = _levels(summary.samples[cell, method, measure.column], is_logarithmic)
        flag = f"† {count}" * (count < summary.manifest.replications)
        boxes.append(Box(place, 0.82 * step, style, levels, beyond, flag))
    title = _ERROR_TITLES.get(measure.column, measure.column)
    ticks = [(float(place), name) for place, name in enumerate(cells.values())]
    has_aim = isinstance(measure.best, int | float)
    aim = [Line([-0.6, len(cells) - 0.4], [measure.best] * 2, None)] * has_aim
    return Panel(heading, y_label=title, lines=aim, boxes=boxes, ticks=ticks, log_y=is_logarithmic)


def _samples(summary: Summary, measure: Measure) -> list[Floats]:
    return [own for key, own in summary.samples.items() if key[2] == measure.column and len(own)]


def _is_yes_or_no(summary: Summary, measure: Measure) -> bool:
    samples = _samples(summary, measure)
    return measure.summary == "share" and all(np.isin(own, (0, 1)).all() for own in samples)


def _levels(sample: Floats, is_logarithmic: bool) -> tuple[list[float], list[float]]:
    # A noise-free panel can give exactly 0.
    values = np.log(np.maximum(sample, 1e-35)) if is_logarithmic else sample
    low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
    is_far = np.abs(values - (low + high) / 2) > 2 * (high - low)
    near = np.append(values[~is_far], median)
    levels, far = np.array([near.min(), low, median, high, near.max()]), values[is_far]
    return (
        (np.exp(levels) if is_logarithmic else levels).tolist(),
        (np.exp(far) if is_logarithmic else far).tolist(),
    )
