"""Boxplots of the metrics; errors on a log scale, so that heavy tails stay readable."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.measures.definitions import Z
from simstudy.measures.measure import Measure
from simstudy.render.chart_files import file_stem
from simstudy.render.charts import Box, Chart, Line, Panel
from simstudy.reporting.figures.panels import (
    MOST_PANELS,
    about_the_rest,
    is_share_of_ones,
    joined,
    n_terms_like,
    of_term,
    sampled_families,
    sampled_measures,
    samples_of,
    series_name,
)
from simstudy.reporting.view import View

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


def boxplot_charts(view: View) -> list[Chart]:
    """For each metric, a panel per size, setting and term."""
    facets = _facets(view)
    widest = max(len(facet.cells) for facet in facets) * len(view.methods)
    columns = 2 if widest <= _MAX_BOXES_IN_HALF_WIDTH else 1
    charts = []
    for family in sampled_families(view):
        first, has_terms = family[0], len(family) > 1
        per_figure = min(MOST_PANELS, 6 * columns) if has_terms else _ROWS_PER_FIGURE * columns
        shown = list(itertools.product(_sampled(view, facets), family))
        shown = shown[: per_figure if has_terms else _MAX_PANELS]
        how = _HOW_TO_READ_SHARES if is_share_of_ones(view, first) else _HOW_TO_READ
        caption = f"{_axis_title(view, first)}. {how}"
        caption += about_the_rest(len(shown), len(facets) * n_terms_like(view, first), "panels")
        for number, start in enumerate(range(0, len(shown), per_figure), start=1):
            panels = [
                _panel(view, measure, facet) for facet, measure in shown[start : start + per_figure]
            ]
            name = file_stem("boxplot", first.stem) + (f"_{number}" if number > 1 else "")
            height = 1.6 if has_terms else 2.1 if len(panels) > 2 else 2.8
            charts.append(_chart(view, name, caption, panels, columns, height, not has_terms))
    return charts


def figure1_charts(view: View) -> list[Chart]:
    """The paper's Figure 1: loading and score errors side by side, a row per size and setting."""
    every = sampled_measures(view, view.summary.measures["estimator"])
    pair = [
        measure for measure in every if series_name(measure) in ("loading_error", "score_error")
    ]
    facets = _sampled(view, _facets(view))[: 2 * _ROWS_PER_FIGURE]
    panels = [_panel(view, measure, facet) for facet in facets for measure in pair]
    caption = f"Loading and score errors. {_HOW_TO_READ}"
    return [_chart(view, "figure1", caption, panels, 2, 2.8, shares_y=False)] if panels else []


def _chart(
    view: View,
    name: str,
    caption: str,
    panels: list[Panel],
    columns: int,
    height: float,
    shares_y: bool,
) -> Chart:
    footnote = ""
    if any(box.flag for panel in panels for box in panel.boxes):
        footnote = (
            f"After †: the replications, of {view.study.most_replications:,}, that a box rests on. "
            "The table's notes say what became of the others."
        )
    return Chart(name, caption, panels, columns, height, view.legend, shares_y, footnote=footnote)


def _sampled(view: View, facets: list[_Facet]) -> list[_Facet]:
    return [
        facet for facet in facets if all(cell in view.summary.samples.cells for cell in facet.cells)
    ]


def _facets(view: View) -> list[_Facet]:
    """The distributions stand side by side; without any, the settings do."""
    study, labels = view.study, view.labels
    laws = labels.distributions()
    by_heading: dict[str, list[tuple[int, str]]] = {}
    for number in view.cells:
        cell = study.cells[number]
        setting = labels.setting(cell.setting)
        size = labels.size(cell.model["p"], cell.model["n"]).text if study.has_sizes else ""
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


def _panel(view: View, measure: Measure, facet: _Facet) -> Panel:
    is_positive = all(sample.values[0] > 0 for sample in samples_of(view, measure))
    is_logarithmic = _is_papers_error(measure) or (measure.best == "low" and is_positive)
    is_yes_or_no = is_share_of_ones(view, measure)
    rows: dict[Any, Any] = {
        (row.cell, row.method): row for row in view.all_rows(measure).itertuples()
    }
    n_methods = len(view.methods)
    step = min(0.3, 0.8 / n_methods)
    boxes = []
    for (position, cell), style in itertools.product(enumerate(facet.cells), range(n_methods)):
        method = view.methods[style]
        place = position + (style - (n_methods - 1) / 2) * step
        row = rows.get((cell, method))
        sample = view.summary.samples.values.get((cell, method, series_name(measure)))
        levels: list[float] = []
        beyond: list[float] = []
        if sample and row and is_yes_or_no:
            reach = Z * np.nan_to_num(row.mcse) * np.array([-1, -1, 0, 1, 1])
            levels = np.clip(row.value + reach, 0, 1).tolist()
        elif sample:
            levels, beyond = _levels(sample.values, is_logarithmic)
        count = sample.size if sample else 0
        is_expected = count > 0 or (row is not None and not (row.inapplicable or row.skipped))
        is_short = is_expected and count < view.study.replications_of(cell)
        boxes.append(
            Box(place, 0.82 * step, style, levels, beyond, f"† {count}" if is_short else "")
        )
    aim = []
    if not isinstance(measure.best, str) and not _is_of_other_units(measure):
        aim = [Line([-0.6, len(facet.cells) - 0.4], [measure.best] * 2, None)]
    return Panel(
        joined(facet.heading, of_term(measure.term_title)),
        y_label=_axis_title(view, measure),
        lines=aim,
        boxes=boxes,
        ticks=[(float(place), name) for place, name in enumerate(facet.cells.values())],
        log_y=is_logarithmic,
    )


def _axis_title(view: View, measure: Measure) -> str:
    if measure.series and measure.series.title:
        return measure.series.title
    usual = _ERROR_TITLES[series_name(measure)] if _is_papers_error(measure) else measure.stem
    return view.labels.given(measure.stem, *([] if measure.term else [measure.title])) or usual


def _is_of_other_units(measure: Measure) -> bool:
    """Whether the summary is no place among the values, as a root mean square or a ratio is not."""
    return measure.definition.is_scale or measure.relative_to is not None


def _is_papers_error(measure: Measure) -> bool:
    return (
        bool(measure.series and measure.series.built_in) and series_name(measure) in _ERROR_TITLES
    )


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
