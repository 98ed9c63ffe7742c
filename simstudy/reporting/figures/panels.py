"""What a study's figures share: the titles of panels, flagged points and sampled replications."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from simstudy.measures.measure import Measure, by_heading
from simstudy.measures.performance_keys import ESTIMATE
from simstudy.measures.samples import Sample
from simstudy.reporting.tables.notes import is_short
from simstudy.reporting.view import View

# Where a figure has terms or a panel for each method, it has no more panels than this.
MOST_PANELS = 12
THE_REST = "report.where picks others."
RINGS = "A ring marks a value that rests on fewer replications, or on doubtful fits."


def short_titles(view: View, cells: Iterable[int]) -> tuple[dict[int, str], str]:
    """What tells these cells from one another, and a sentence with what they share."""
    parts = {cell: view.parts_of_title(cell) for cell in cells}
    first = next(iter(parts.values()), [])
    shared = [part for part in first if all(part in title for title in parts.values())]
    titles = {
        cell: joined(*(part for part in title if part not in shared))
        for cell, title in parts.items()
    }
    return titles, f"Throughout, {joined(*shared)}." if shared else ""


def of_term(title: str) -> str:
    """A bare number would not say what it is."""
    return f"term {title}" if title.isdecimal() else title


def joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def about_the_rest(n_drawn: int, n_all: int, things: str) -> str:
    """A sentence for the caption, after a space; or nothing if all are drawn."""
    if n_drawn >= n_all:
        return ""
    return f" Only the first {n_drawn} of {n_all:,} {things} are drawn; {THE_REST}"


def is_flagged(view: View, rows: pd.DataFrame) -> "pd.Series[bool]":
    """Whether the table marks a value with † or ‡."""
    return is_short(rows) | (rows["doubtful"] > 0)


def sampled_families(view: View, series: tuple[str, ...] = (ESTIMATE,)) -> list[list[Measure]]:
    """For each thing that has a value in every replication, a measure for each sampled term.

    Those are the named `series` of estimates, and then the metrics that are shown.
    """
    estimates = [measure for measure in view.summary.series if measure.title in series]
    return by_heading(sampled_measures(view, estimates + view.chosen))


def sampled_measures(view: View, measures: list[Measure]) -> list[Measure]:
    """One measure for each series of values. Further summaries of it would draw the same."""
    sampled = {
        column for _, method, column in view.summary.samples.values if method in view.methods
    }
    by_values: dict[tuple[str, str], Measure] = {}
    for measure in sorted(measures, key=lambda measure: measure.relative_to is not None):
        if measure.series and measure.series.name in sampled:
            by_values.setdefault((measure.series.source, measure.term), measure)
    return list(by_values.values())


def samples_of(view: View, measure: Measure) -> list[Sample]:
    samples = view.summary.samples
    places = (
        (cell, method, series_name(measure)) for cell in samples.cells for method in view.methods
    )
    return [samples.values[place] for place in places if place in samples.values]


def is_share_of_ones(view: View, measure: Measure) -> bool:
    """Whether each replication says just yes or no."""
    if measure.summary != "share" or measure.relative_to is not None:
        return False
    return all(np.isin(sample.values, (0, 1)).all() for sample in samples_of(view, measure))


def n_terms_like(view: View, measure: Measure) -> int:
    """Of the terms that are shown, sampled or not."""
    others = view.summary.series if measure in view.summary.series else view.chosen
    return sum(m.heading == measure.heading and view.where.has_term(m.term) for m in others)


def series_name(measure: Measure) -> str:
    assert measure.series is not None
    return measure.series.name
