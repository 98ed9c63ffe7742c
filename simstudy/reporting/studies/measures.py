"""A measure is a column of a study's tables: one summary of one metric."""

from dataclasses import dataclass
from typing import Any

from simstudy.base.summaries import Summary, find_summary
from simstudy.base.text import some_of, with_setting
from simstudy.config.schema import as_list
from simstudy.errors import InputError, check_choice
from simstudy.plugins.spec import Spec
from simstudy.reporting.studies.labels import Labels
from simstudy.store.manifest import Manifest


@dataclass(frozen=True)
class Measure:
    """One summary of a metric, or of one entry of the dict that a metric returns.

    Attributes
    ----------
    title : str
        What the result files call the metric.
    name : str
        The title, with the summary if the metric has several. It tells the measures apart.
    column : str
        The metric's name in `load_results`.
    subject, heading : str
        `title` and `name` as tables and figures show them.
    best : "low", "high", "none" or a number to aim at
    relative_to : int or None
        The number of the method by whose summary this one is divided.
    """

    metric: Spec
    summary: Summary
    title: str
    name: str
    column: str
    subject: str
    heading: str
    best: str | float
    relative_to: int | None

    @property
    def names(self) -> list[str]:
        """All that a key or a file may call it."""
        return [self.name, self.title, self.column, self.metric.label, self.metric.full_label]

    @property
    def shows_spread(self) -> bool:
        return self.summary.is_typical and self.relative_to is None


def measures_of(metric: Spec, part: str, manifest: Manifest, labels: Labels) -> list[Measure]:
    """A measure for each of the metric's summaries. `part` is "", or ".NAME" for a dict's entry."""
    options = metric.options
    summaries = summaries_of(metric)
    stem = str(options.get("title", metric.label))
    title, column = with_setting(stem, metric.setting) + part, metric.full_label + part
    shown_stem = labels.given(metric.label, stem) or str(options.get("heading", stem))
    subject = labels.given(column, title) or with_setting(shown_stem, metric.setting) + part
    measures = []
    for summary in summaries:
        name, heading = title, subject
        if len(summaries) > 1:
            name = f"{title} ({summary.name})"
            shown_summary = labels.given(summary.name) or summary.name
            heading = labels.given(name) or f"{subject} ({shown_summary})"
        best = _best(options, summary, is_one_of_several=len(summaries) > 1)
        base = _base_method(metric, manifest)
        measures.append(Measure(metric, summary, title, name, column, subject, heading, best, base))
    return measures


def summaries_of(metric: Spec) -> list[Summary]:
    key = f"metric.{metric.label}.summary"
    return [find_summary(name, key) for name in as_list(key, metric.options.get("summary", "mean"))]


def _best(options: dict[str, Any], summary: Summary, is_one_of_several: bool) -> str | float:
    """In a list, an aim such as a bias of 0 is the mean's, and not the standard deviation's."""
    best = options.get("best", "none" if summary.name == "share" else "low")
    if not isinstance(best, str | int | float):
        return "none"
    return "low" if summary.is_scale and is_one_of_several and best != "none" else best


def _base_method(metric: Spec, manifest: Manifest) -> int | None:
    if "relative_to" not in metric.options:
        return None
    key = f"metric.{metric.label}.relative_to"
    numbers: dict[str, list[int]] = {}
    for number, method in enumerate(manifest.methods):
        if metric.measures(method.kind):
            for label in dict.fromkeys((method.label, method.full_label)):
                numbers.setdefault(label, []).append(number)
    label = check_choice(key, metric.options["relative_to"], numbers)
    if len(numbers[label]) > 1:
        points = some_of(manifest.methods[number].full_label for number in numbers[label])
        raise InputError(f"{key}={label} has a grid. Name one of its points: {points}.")
    return numbers[label][0]
