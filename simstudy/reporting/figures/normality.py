"""QQ plots and histograms of each metric's replications, beside a normal law."""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.measures.measure import Measure
from simstudy.measures.performance_keys import ESTIMATE, STUDENTISED
from simstudy.measures.samples import Sample
from simstudy.render.chart_files import file_stem
from simstudy.render.charts import Chart, Line, Panel
from simstudy.reporting.figures.panels import (
    MOST_PANELS,
    about_the_rest,
    is_share_of_ones,
    joined,
    n_terms_like,
    of_term,
    sampled_families,
    series_name,
)
from simstudy.reporting.view import View

_MAX_PANELS = 24
_MOST_BINS = 50
_CURVE_POINTS = 101
# A histogram's axis ends so many interquartile ranges beyond the quartiles, or with the data.
_REACH = 4

# A cell's samples, by the position of their method among the estimators.
Samples = dict[int, Sample]


def qq_charts(view: View) -> list[Chart]:
    def caption(subject: str, is_standard: bool) -> str:
        law = "Each method's line is the normal law with its mean and standard deviation."
        if is_standard:
            law = "They are equal on the dotted line."
        return f"Quantiles of {subject} against those of the standard normal law. {law}"

    return _charts(view, "qq", caption, _qq_panel)


def histogram_charts(view: View) -> list[Chart]:
    def caption(subject: str, is_standard: bool) -> str:
        law = "Each method's curve is the normal density with its mean and standard deviation."
        if is_standard:
            law = "The dotted curve is the standard normal density."
        return (
            f"Histograms of {subject}. {law} Values over {_REACH} interquartile ranges beyond the "
            "quartiles are not drawn."
        )

    return _charts(view, "histogram", caption, _histogram_panel)


def _charts(
    view: View,
    stem: str,
    caption_of: Callable[[str, bool], str],
    panel_of: Callable[[str, str, Samples, bool], Panel],
) -> list[Chart]:
    """A figure for each metric, with a panel for each cell and term."""
    charts = []
    for family in sampled_families(view, (ESTIMATE, STUDENTISED)):
        first = family[0]
        if all(is_share_of_ones(view, measure) for measure in family):
            continue
        is_standard = _should_be_standard_normal(view, first)
        every = [
            (cell, measure, samples)
            for cell in view.summary.samples.cells
            for measure in family
            if (samples := _samples(view, cell, measure))
        ]
        shown = every[: MOST_PANELS if len(family) > 1 else _MAX_PANELS]
        panels = [
            panel_of(
                joined(view.cell_title(cell), of_term(measure.term_title)),
                measure.subject,
                kept,
                is_standard,
            )
            for cell, measure, kept in shown
        ]
        caption = caption_of(first.subject, is_standard)
        caption += about_the_rest(len(shown), len(view.cells) * n_terms_like(view, first), "panels")
        columns, height = (2, 2.6) if len(panels) in (1, 2, 4) else (3, 2.0)
        name = file_stem(stem, first.stem)
        charts.append(Chart(name, caption, panels, columns, height, view.legend))
    return charts


def _should_be_standard_normal(view: View, measure: Measure) -> bool:
    """Only errors in units of their standard errors should, and only if no t law is claimed."""
    keys = view.summary.performance
    is_studentised = measure in view.summary.series and measure.title == STUDENTISED
    return is_studentised and keys is not None and "df" not in keys.roles


def _samples(view: View, cell: int, measure: Measure) -> Samples:
    values = view.summary.samples.values
    places = enumerate((cell, method, series_name(measure)) for method in view.methods)
    return {style: values[place] for style, place in places if place in values}


def _qq_panel(title: str, subject: str, samples: Samples, is_standard: bool) -> Panel:
    lines = []
    for style, sample in samples.items():
        ranks = np.linspace(0, sample.size - 1, len(sample.values)).round()
        normal = [NormalDist().inv_cdf((rank + 0.5) / sample.size) for rank in ranks]
        lines.append(Line(normal, sample.values.tolist(), style, form="dots"))
        if sample.sd > 0 and not is_standard:
            ends = [normal[0], normal[-1]]
            lines.append(
                Line(ends, [sample.mean + sample.sd * z for z in ends], style, form="line")
            )
    if is_standard:
        reach = max(line.x[-1] for line in lines)
        lines.append(Line([-reach, reach], [-reach, reach], None))
    return Panel(title, "Normal quantile", subject, lines)


def _histogram_panel(title: str, subject: str, samples: Samples, is_standard: bool) -> Panel:
    edges = _edges([sample.values for sample in samples.values()])
    places = np.linspace(edges[0], edges[-1], _CURVE_POINTS).tolist()
    lines = []
    for style, sample in samples.items():
        # Over all values, drawn or not, so that the heights compare with the density.
        heights = np.histogram(sample.values, edges)[0] / (len(sample.values) * np.diff(edges))
        lines.append(Line(edges.tolist(), heights.tolist(), style, form="bars"))
        if is_standard:  # an outline tells the methods apart in grey, as their curves would
            lines.append(Line(edges.tolist(), heights.tolist(), style, form="steps"))
        elif 0 < sample.sd < math.inf:
            law = NormalDist(sample.mean, sample.sd)
            lines.append(Line(places, [law.pdf(place) for place in places], style, form="line"))
    if is_standard:
        lines.append(Line(places, [NormalDist().pdf(place) for place in places], None))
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
