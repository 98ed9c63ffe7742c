"""A measure is a column of a study's tables: one summary of a metric, or a performance measure."""

from dataclasses import dataclass, replace
from typing import Any

from simstudy.base.summaries import Summary, find_summary
from simstudy.base.text import short_number, some_of, with_setting
from simstudy.config.schema import as_list
from simstudy.errors import InputError, check_choice
from simstudy.plugins.spec import Kind, Spec
from simstudy.reporting.performance.definitions import DEFINITIONS
from simstudy.reporting.studies.labels import Labels
from simstudy.store.manifest import Manifest
from simstudy.store.outcome import PART

# The entries of a longer dict are terms: rows of the tables, and panels of the figures.
_MOST_COLUMNS = 12


@dataclass(frozen=True)
class Measure:
    """One summary of a metric or of an entry of its dict, or a performance measure of one term.

    Attributes
    ----------
    summary : str
        The name of its summary.
    title : str
        What the result files call the metric.
    name : str
        The title, with the summary if the metric has several. It tells the measures apart.
    column : str
        The metric's name in `load_results`.
    stem : str
        What the files of its figures are called after. All terms share it.
    subject, heading : str
        `title` and `name` as tables and figures show them. All terms share them.
    best : "low", "high", "none" or a number to aim at
    relative_to : int or None
        The number of the method by whose summary this one is divided.
    term, term_title : str
        Its term, as stored and as shown; or empty.
    is_percentage : bool
        Whether its values are in per cent.
    """

    metric: Spec
    summary: str
    title: str
    name: str
    column: str
    stem: str
    subject: str
    heading: str
    best: str | float
    relative_to: int | None = None
    term: str = ""
    term_title: str = ""
    is_performance: bool = False
    is_percentage: bool = False

    @property
    def names(self) -> list[str]:
        """All that a key or a file may call it, the most particular first."""
        if self.is_performance:
            return [self.title]
        metric = self.metric
        labels = metric.full_label, metric.label, str(metric.options.get("title", metric.label))
        return [self.name, self.title, self.column, *labels]

    @property
    def file_name(self) -> list[str]:
        """The parts of a file's name that tell it from the other measures of its term."""
        has_several = not self.is_performance and self.name != self.title
        return [self.stem, self.summary] if has_several else [self.stem]

    @property
    def shows_spread(self) -> bool:
        is_summary = not self.is_performance and self.relative_to is None
        return is_summary and find_summary(self.summary).is_typical


def measures_of(
    metric: Spec, parts: list[str], manifest: Manifest, labels: Labels
) -> list[Measure]:
    """A measure for each part and summary. A part is "", or ".NAME" for an entry of a dict."""
    measures = []
    whole = _of_part(metric, "", manifest, labels)
    for part in parts:
        own = _of_part(metric, part, manifest, labels)
        if len(parts) > _MOST_COLUMNS:
            term = part.removeprefix(PART)
            title = labels.given(own[0].column, own[0].title) or labels.term(term)
            own = [
                replace(m, stem=w.stem, subject=w.subject, heading=w.heading)
                for m, w in zip(own, whole, strict=True)
            ]
            own = [replace(measure, term=term, term_title=title) for measure in own]
        measures += own
    return measures


def by_heading(measures: list[Measure]) -> list[list[Measure]]:
    """The measures that differ in their terms alone, together."""
    families: dict[str, list[Measure]] = {}
    for measure in measures:
        families.setdefault(measure.heading, []).append(measure)
    return list(families.values())


def summaries_of(metric: Spec) -> list[Summary]:
    key = f"metric.{metric.label}.summary"
    return [find_summary(name, key) for name in as_list(key, metric.options.get("summary", "mean"))]


def method_number(key: str, label: object, manifest: Manifest, kind: Kind) -> int:
    """The one method of this kind that the label names."""
    numbers: dict[str, list[int]] = {}
    for number in manifest.numbers(kind):
        method = manifest.methods[number]
        for name in dict.fromkeys((method.label, method.full_label)):
            numbers.setdefault(name, []).append(number)
    found = numbers[check_choice(key, short_number(label), numbers)]
    if len(found) > 1:
        points = some_of(manifest.methods[number].full_label for number in found)
        raise InputError(f"{key}={label} has a grid. Name one of its points: {points}.")
    return found[0]


def _of_part(metric: Spec, part: str, manifest: Manifest, labels: Labels) -> list[Measure]:
    options = metric.options
    summaries = summaries_of(metric)
    stem = str(options.get("title", metric.label))
    title, column = with_setting(stem, metric.setting) + part, metric.full_label + part
    shown_stem = labels.given(metric.label, stem) or str(options.get("heading", stem))
    subject = labels.given(column, title) or with_setting(shown_stem, metric.setting) + part
    if manifest.performance and metric.measures("estimator") and title in DEFINITIONS:
        title = column = subject = f"metric.{title}"  # the name is taken
    measures = []
    for summary in summaries:
        name, heading = title, subject
        if len(summaries) > 1:
            name = f"{title} ({summary.name})"
            shown_summary = labels.given(summary.name) or summary.name
            heading = labels.given(name) or f"{subject} ({shown_summary})"
        best = _best(options, summary, is_one_of_several=len(summaries) > 1)
        names = title, name, column, column, subject, heading
        measures.append(Measure(metric, summary.name, *names, best, _base_method(metric, manifest)))
    return measures


def _best(options: dict[str, Any], summary: Summary, is_one_of_several: bool) -> str | float:
    """In a list, an aim such as a bias of 0 is the mean's, and not the standard deviation's."""
    best = options.get("best", "none" if summary.name == "share" else "low")
    if not isinstance(best, str | int | float):
        return "none"
    return "low" if summary.is_scale and is_one_of_several and best != "none" else best


def _base_method(metric: Spec, manifest: Manifest) -> int | None:
    if "relative_to" not in metric.options:
        return None
    kind: Kind = "rule" if metric.measures("rule") else "estimator"
    key = f"metric.{metric.label}.relative_to"
    return method_number(key, metric.options["relative_to"], manifest, kind)
