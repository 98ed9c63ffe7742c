"""What the figures of single replications share."""

import numpy as np

from simstudy.reporting.studies.measures import Measure, by_heading
from simstudy.reporting.studies.performance.keys import ESTIMATE
from simstudy.reporting.studies.samples import Sample
from simstudy.reporting.studies.view import View


def sampled_families(view: View, series: tuple[str, ...] = (ESTIMATE,)) -> list[list[Measure]]:
    """For each thing that has a value in every replication, a measure for each sampled term.

    Those are the named `series` of estimates, and then the metrics that are shown.
    """
    own = [measure for measure in view.summary.series if measure.title in series]
    return by_heading(sampled_measures(view, own + view.chosen))


def sampled_measures(view: View, measures: list[Measure]) -> list[Measure]:
    """One measure for each series of values. Further summaries of it would draw the same."""
    sampled = {
        column for _, method, column in view.summary.samples.values if method in view.methods
    }
    by_values: dict[tuple[str, str], Measure] = {}
    for measure in sorted(measures, key=lambda own: own.relative_to is not None):
        if measure.column in sampled:
            part = measure.column.removeprefix(measure.metric.full_label)
            by_values.setdefault((measure.metric.key, part), measure)
    return list(by_values.values())


def samples_of(view: View, measure: Measure) -> list[Sample]:
    samples = view.summary.samples
    places = ((cell, method, measure.column) for cell in samples.cells for method in view.methods)
    return [samples.values[place] for place in places if place in samples.values]


def is_share_of_ones(view: View, measure: Measure) -> bool:
    """Whether each replication says just yes or no."""
    if measure.summary != "share" or measure.relative_to is not None:
        return False
    return all(np.isin(sample.values, (0, 1)).all() for sample in samples_of(view, measure))


def n_terms_like(view: View, measure: Measure) -> int:
    """Of the terms that are shown, sampled or not."""
    if measure.is_performance:
        return sum(map(view.summary.selection.has_term, view.summary.terms))
    return sum(own.heading == measure.heading for own in view.chosen)
