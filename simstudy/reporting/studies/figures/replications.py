"""What the figures of single replications share."""

import numpy as np

from simstudy.reporting.studies.measures import Measure
from simstudy.reporting.studies.summary import Sample, StudySummary


def sampled_measures(summary: StudySummary, measures: list[Measure]) -> list[Measure]:
    """One measure for each series of values. Further summaries of it would draw the same."""
    by_values: dict[tuple[str, str], Measure] = {}
    for measure in sorted(measures, key=lambda own: own.relative_to is not None):
        if samples_of(summary, measure):
            part = measure.column.removeprefix(measure.metric.full_label)
            by_values.setdefault((measure.metric.key, part), measure)
    return list(by_values.values())


def samples_of(summary: StudySummary, measure: Measure) -> list[Sample]:
    estimators = summary.manifest.numbers("estimator")
    return [
        sample
        for (_, method, column), sample in summary.samples.items()
        if column == measure.column and method in estimators
    ]


def is_share_of_ones(summary: StudySummary, measure: Measure) -> bool:
    """Whether each replication says just yes or no."""
    if measure.summary.name != "share" or measure.relative_to is not None:
        return False
    return all(np.isin(sample.values, (0, 1)).all() for sample in samples_of(summary, measure))


def cell_title(summary: StudySummary, number: int) -> str:
    """What tells a cell from the others."""
    manifest, labels = summary.manifest, summary.labels
    cell = manifest.cells[number]
    parts = [labels.setting(cell.setting)]
    if cell.distribution:
        parts.append(labels.distributions()[cell.distribution].text)
    if manifest.has_sizes:
        parts.append(labels.size(cell.model["p"], cell.model["n"]).text)
    return ", ".join(filter(None, parts))
