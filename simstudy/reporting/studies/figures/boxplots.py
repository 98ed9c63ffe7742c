"""Boxplots of the metrics; errors on a log scale, so that heavy tails stay readable."""

from typing import Any, NamedTuple

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.base.summaries import Z
from simstudy.reporting.chart_data import Box, Chart, Line, Panel, file_stem
from simstudy.reporting.studies.figures.replications import (
    is_share_of_ones,
    sampled_measures,
    samples_of,
)
from simstudy.reporting.studies.measures import Measure
from simstudy.reporting.studies.summary import MAX_SAMPLED_CELLS, StudySummary

_ERROR_TITLES = {
    "cc_error": "Common-component error",
    "loading_error": "Loading error",
    "score_error": "Score error",
}
_ROWS_PER_FIGURE = 4
_MAX_PANELS = 32
_MAX_CELLS_PER_PANEL = 8
_MAX_BOXES_IN_HALF_WIDTH = 18
_HOW_TO_READ = (
    "Boxes span the quartiles, with a marker at the median; whiskers reach 1.5 box lengths on "
    "the axis' scale, and dots lie beyond."
)
_HOW_TO_READ_SHARES = "A marker at the share, and a box over its 95% Monte Carlo interval."


class _Facet(NamedTuple):
    """A panel's heading, and its cells with their names."""

    heading: str
    cells: dict[int, str]


def boxplot_charts(summary: StudySummary, measures: list[Measure]) -> list[Chart]:
    """For each metric, a panel per size and setting."""
    facets = _facets(summary)
    shown = [facet for facet in facets if max(facet.cells) < MAX_SAMPLED_CELLS][:_MAX_PANELS]
    widest = max(len(f.cells) for f in facets) * len(summary.manifest.numbers("estimator"))
    columns = 2 if widest <= _MAX_BOXES_IN_HALF_WIDTH else 1
    per_figure = _ROWS_PER_FIGURE * columns
    charts = []
    for measure in sampled_measures(summary, measures):
        how = _HOW_TO_READ_SHARES if is_share_of_ones(summary, measure) else _HOW_TO_READ
        caption = f"{_axis_title(summary, measure)}. {how}"
        if len(shown) < len(facets):
            caption += f" Only the first {len(shown)} of {len(facets):,} panels are drawn."
        for number, start in enumerate(range(0, len(shown), per_figure), start=1):
            panels = [_panel(summary, measure, own) for own in shown[start : start + per_figure]]
            name = file_stem("boxplot", measure.column) + (f"_{number}" if number > 1 else "")
            height = 2.1 if len(panels) > 2 else 2.8
            charts.append(_chart(summary, name, caption, panels, columns, height, shares_y=True))
    return charts


def figure1_charts(summary: StudySummary, measures: list[Measure]) -> list[Chart]:
    """The paper's Figure 1: loading and score errors side by side, a row per size and setting."""
    every = sampled_measures(summary, summary.measures["estimator"])
    pair = [measure for measure in every if measure.column in ("loading_error", "score_error")]
    facets = [facet for facet in _facets(summary) if max(facet.cells) < MAX_SAMPLED_CELLS]
    panels = [_panel(summary, m, facet) for facet in facets[: 2 * _ROWS_PER_FIGURE] for m in pair]
    caption = f"Loading and score errors. {_HOW_TO_READ}"
    return [_chart(summary, "figure1", caption, panels, 2, 2.8, shares_y=False)] if panels else []


def _chart(
    summary: StudySummary,
    name: str,
    caption: str,
    panels: list[Panel],
    columns: int,
    height: float,
    shares_y: bool,
) -> Chart:
    manifest = summary.manifest
    titles = summary.labels.methods()
    legend = [titles[at].text for at in manifest.numbers("estimator")]
    footnote = ""
    if any(box.flag for panel in panels for box in panel.boxes):
        footnote = (
            f"After †: the replications, of {manifest.replications:,}, that a box rests on. "
            "The others failed, gave NaN or are not computed yet."
        )
    return Chart(name, caption, panels, columns, height, legend, shares_y, footnote=footnote)


def _facets(summary: StudySummary) -> list[_Facet]:
    """The distributions stand side by side; without any, the settings do."""
    manifest, labels = summary.manifest, summary.labels
    laws = labels.distributions()
    by_heading: dict[str, list[tuple[int, str]]] = {}
    for number, cell in enumerate(manifest.cells):
        setting = labels.setting(cell.setting)
        size = labels.size(cell.model["p"], cell.model["n"]).text if manifest.has_sizes else ""
        if laws:
            heading = ", ".join(filter(None, (setting, size)))
            name = laws[cell.distribution].text.replace("Skewed ", "Skewed\n")
        elif size:
            heading, name = size, setting
        else:  # the last parameter runs along the axis
            items = list(cell.setting.items())
            heading, name = labels.setting(dict(items[:-1])), labels.setting(dict(items[-1:]))
        by_heading.setdefault(heading, []).append((number, name))
    return [
        _Facet(heading, dict(cells[start : start + _MAX_CELLS_PER_PANEL]))
        for heading, cells in by_heading.items()
        for start in range(0, len(cells), _MAX_CELLS_PER_PANEL)
    ]


def _panel(summary: StudySummary, measure: Measure, facet: _Facet) -> Panel:
    estimators = summary.manifest.numbers("estimator")
    is_positive = all(sample.values[0] > 0 for sample in samples_of(summary, measure))
    is_logarithmic = _is_papers_error(measure) or (measure.best == "low" and is_positive)
    is_yes_or_no = is_share_of_ones(summary, measure)
    table = summary.tables["estimator"]
    rows = table[(table["measure"] == measure.name) & table["cell"].isin(facet.cells)]
    step = min(0.3, 0.8 / len(estimators))
    boxes = []
    row: Any
    for row in rows.itertuples():
        style = estimators.index(row.method)
        place = list(facet.cells).index(row.cell) + (style - (len(estimators) - 1) / 2) * step
        sample = summary.samples.get((row.cell, row.method, measure.column))
        levels: list[float] = []
        beyond: list[float] = []
        if sample and is_yes_or_no:
            reach = Z * np.nan_to_num(row.mcse) * np.array([-1, -1, 0, 1, 1])
            levels = np.clip(row.value + reach, 0, 1).tolist()
        elif sample:
            levels, beyond = _levels(sample.values, is_logarithmic)
        count = sample.size if sample else 0
        is_short = count < summary.manifest.replications and (count > 0 or not row.inapplicable)
        boxes.append(
            Box(place, 0.82 * step, style, levels, beyond, f"† {count}" if is_short else "")
        )
    aim = []
    if not isinstance(measure.best, str) and not _is_of_other_units(measure):
        aim = [Line([-0.6, len(facet.cells) - 0.4], [measure.best] * 2, None)]
    return Panel(
        facet.heading,
        y_label=_axis_title(summary, measure),
        lines=aim,
        boxes=boxes,
        ticks=[(float(place), name) for place, name in enumerate(facet.cells.values())],
        log_y=is_logarithmic,
    )


def _axis_title(summary: StudySummary, measure: Measure) -> str:
    """A label such as RMSE names the summary, while the boxes show what the function returned."""
    metric = measure.metric
    if _is_of_other_units(measure) and metric.has_own_label and measure.name == measure.title:
        function = str(metric.params.get("name", "")) if metric.function == "output" else ""
        part = measure.column.removeprefix(metric.full_label)
        return f"{function or metric.function}{part}, by replication"
    usual = _ERROR_TITLES[measure.column] if _is_papers_error(measure) else measure.column
    return summary.labels.given(measure.column, measure.title) or usual


def _is_of_other_units(measure: Measure) -> bool:
    """Whether the summary is no place among the values, as a root mean square or a ratio is not."""
    return measure.summary.is_scale or measure.relative_to is not None


def _is_papers_error(measure: Measure) -> bool:
    return measure.metric.built_in is not None and measure.column in _ERROR_TITLES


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
