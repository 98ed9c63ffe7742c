"""QQ plots and histograms of each metric's replications, beside the normal law."""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.reporting.chart_data import Chart, Line, Panel, file_stem
from simstudy.reporting.studies.figures.replications import (
    cell_title,
    is_share_of_ones,
    sampled_measures,
)
from simstudy.reporting.studies.measures import Measure
from simstudy.reporting.studies.summary import Sample, StudySummary

_MAX_PANELS = 24
_MOST_BINS = 50
_CURVE_POINTS = 101
# A histogram's axis ends so many interquartile ranges beyond the quartiles, or with the data.
_REACH = 4

# A cell's samples, by the position of their method among the estimators.
Samples = dict[int, Sample]


def qq_charts(summary: StudySummary, measures: list[Measure]) -> list[Chart]:
    caption = (
        "Quantiles of {} against those of the standard normal law. Each method's line is the "
        "normal law with its mean and standard deviation."
    )
    return _charts("qq", caption, _qq_panel, summary, measures)


def histogram_charts(summary: StudySummary, measures: list[Measure]) -> list[Chart]:
    caption = (
        "Histograms of {}. Each method's curve is the normal density with its mean and standard "
        f"deviation. Values over {_REACH} interquartile ranges beyond the quartiles are not drawn."
    )
    return _charts("histogram", caption, _histogram_panel, summary, measures)


def _charts(
    stem: str,
    caption: str,
    panel_of: Callable[[str, str, Samples], Panel],
    summary: StudySummary,
    measures: list[Measure],
) -> list[Chart]:
    """A figure for each metric, with a panel for each cell."""
    manifest = summary.manifest
    estimators = manifest.numbers("estimator")
    legend = [summary.labels.methods()[number].text for number in estimators]
    charts = []
    for measure in sampled_measures(summary, measures):
        if is_share_of_ones(summary, measure):
            continue
        by_cell: dict[int, Samples] = {}
        for (cell, method, column), sample in summary.samples.items():
            if column == measure.column and method in estimators:
                by_cell.setdefault(cell, {})[estimators.index(method)] = sample
        panels = [
            panel_of(cell_title(summary, cell), measure.subject, samples)
            for cell, samples in sorted(by_cell.items())[:_MAX_PANELS]
        ]
        text = caption.replace("{}", measure.subject)
        if len(by_cell) > _MAX_PANELS:
            text += f" Only the first {_MAX_PANELS} of {len(manifest.cells):,} cells are drawn."
        columns, height = (2, 2.6) if len(panels) in (1, 2, 4) else (3, 2.0)
        charts.append(Chart(file_stem(stem, measure.column), text, panels, columns, height, legend))
    return charts


def _qq_panel(title: str, subject: str, samples: Samples) -> Panel:
    lines = []
    for style, sample in samples.items():
        ranks = np.linspace(0, sample.size - 1, len(sample.values)).round()
        normal = [NormalDist().inv_cdf((rank + 0.5) / sample.size) for rank in ranks]
        lines.append(Line(normal, sample.values.tolist(), style, form="dots"))
        if sample.sd > 0:
            ends = [normal[0], normal[-1]]
            lines.append(
                Line(ends, [sample.mean + sample.sd * z for z in ends], style, form="line")
            )
    return Panel(title, "Normal quantile", subject, lines)


def _histogram_panel(title: str, subject: str, samples: Samples) -> Panel:
    edges = _edges([sample.values for sample in samples.values()])
    places = np.linspace(edges[0], edges[-1], _CURVE_POINTS).tolist()
    lines = []
    for style, sample in samples.items():
        # Over all values, drawn or not, so that the heights compare with the density.
        heights = np.histogram(sample.values, edges)[0] / (len(sample.values) * np.diff(edges))
        lines.append(Line(edges.tolist(), heights.tolist(), style, form="bars"))
        if 0 < sample.sd < math.inf:
            law = NormalDist(sample.mean, sample.sd)
            lines.append(Line(places, [law.pdf(place) for place in places], style, form="line"))
    return Panel(title, subject, "Density", lines)


def _edges(samples: list[Floats]) -> Floats:
    """The bins that a panel's methods share."""
    ends = []
    for values in samples:
        low, high = np.quantile(values, [0.25, 0.75])
        reach = _REACH * (high - low) or math.inf
        ends += [max(values[0], low - reach), min(values[-1], high + reach)]
    start, stop = min(ends), max(ends)
    n_bins = min(_MOST_BINS, math.ceil(math.sqrt(max(map(len, samples)))))
    is_whole = all((values == values.round()).all() for values in samples)
    if is_whole and stop - start < _MOST_BINS:
        return np.arange(math.floor(start) - 0.5, math.ceil(stop) + 1)
    if math.isclose(start, stop, rel_tol=1e-9):
        return np.array([start - 0.5 - abs(start) / 10, stop + 0.5 + abs(stop) / 10])
    return np.linspace(start, stop, n_bins + 1)
