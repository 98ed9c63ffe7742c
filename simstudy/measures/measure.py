"""A measure as a study has it: a definition, with the names that it goes by."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from simstudy.base.text import short_number, some_of, with_setting
from simstudy.config.schema import as_list
from simstudy.errors import InputError, check_choice
from simstudy.measures.definitions import SUMMARIES, Definition, find_summary, users_definition
from simstudy.plugins.spec import Kind, Spec
from simstudy.plugins.user_measures import VALUES
from simstudy.store.answers import NO_TERM
from simstudy.store.description import StudyDescription
from simstudy.store.outcome import PART, TERM

# Gives the display name of the first of its arguments that has one.
DisplayName = Callable[..., str | None]
# The entries of a longer dict are rows of the tables, and panels of the figures.
_MOST_COLUMNS = 12


@dataclass(frozen=True)
class Measure:
    """A column of a study's tables, for one term.

    Attributes
    ----------
    title : str
        What the result files call it, in their column `metric`.
    name : str
        What tells it from every other measure of its kind of method.
    names : tuple of str
        All that a key may call it, the most particular first.
    stem : str
        What the files of its figures are called after. All terms share it.
    subject, heading : str
        What tables and figures call it, without and with its summary. All terms share them.
    best : "low", "high", "none" or a number to aim at
    is_usual : bool
        Whether tables show it unless they are told otherwise.
    words : str
        What the notes say that it is. They are empty where its heading tells.
    series : Series or None
        Its values in single replications, where figures can show those.
    relative_to : int or None
        The number of the method by whose value this one is divided.
    term, term_title : str
        Its term, as stored and as shown; or empty.
    stored_term : str
        What the result files have as its term. It is empty where the title has that.
    is_percentage : bool
        Whether its values are in per cent.
    setting : dict
        Its point in a grid, or the `alpha` of a test.
    judged_cells : frozenset or None
        The cells in which `best` holds, if not in all.
    """

    definition: Definition
    title: str
    name: str
    names: tuple[str, ...]
    stem: str
    subject: str
    heading: str
    best: str | float
    kind: Kind = "estimator"
    is_usual: bool = True
    words: str = ""
    series: "Series | None" = None
    relative_to: int | None = None
    term: str = NO_TERM
    term_title: str = ""
    stored_term: str = NO_TERM
    is_percentage: bool = False
    options: dict[str, Any] = field(default_factory=dict)
    setting: dict[str, Any] = field(default_factory=dict)
    judged_cells: frozenset[int] | None = None

    @property
    def summary(self) -> str:
        return self.definition.summary

    @property
    def label(self) -> str:
        """Its name without any term that the result files have in a column of its own."""
        return self.name.partition("\t")[0]

    @property
    def file_name(self) -> list[str]:
        """The parts of a file's name that tell it from the other measures of its term."""
        return [self.stem] if self.label == self.title else [self.stem, self.summary]

    @property
    def alpha(self) -> float | None:
        """The level of a test, for a measure of tests."""
        has_level = "p_value" in self.definition.reads and self.summary == "share"
        return self.setting.get("alpha") if has_level else None

    def of_term(self, term: str, display_name: DisplayName) -> "Measure":
        if term == NO_TERM:
            return self
        series = self.series and replace(self.series, name=with_term(self.series.name, term))
        title = display_name(f"term={term}", term) or term
        name = with_term(self.name, term)
        return replace(
            self, name=name, series=series, term=term, term_title=title, stored_term=term
        )


@dataclass(frozen=True)
class Series:
    """A value that each replication has.

    `name` files its samples, and is a metric's name in `load_results`. Two series with one `source`
    have the same values. `title` is for an axis, and `built_in` names a built-in metric.
    """

    name: str
    source: str
    title: str
    built_in: str | None = None


def no_display_name(*_names: str) -> None:
    """The `DisplayName` where `report.names` is empty."""


def with_term(name: str, term: str) -> str:
    """A name that no metric has, since stored text holds no tabs."""
    return f"{name}\t{term}" if term else name


def by_heading(measures: Iterable[Measure]) -> list[list[Measure]]:
    """The measures that differ in their terms alone, together."""
    families: dict[str, list[Measure]] = {}
    for measure in measures:
        families.setdefault(measure.heading, []).append(measure)
    return list(families.values())


def method_number(key: str, label: object, study: StudyDescription, kind: Kind) -> int:
    """The one method of this kind that the label names."""
    numbers: dict[str, list[int]] = {}
    for number in study.numbers(kind):
        method = study.methods[number]
        for name in dict.fromkeys((method.label, method.full_label)):
            numbers.setdefault(name, []).append(number)
    found = numbers[check_choice(key, short_number(label), numbers)]
    if len(found) > 1:
        points = some_of(study.methods[number].full_label for number in found)
        raise InputError(f"{key}={label} has a grid. Name one of its points: {points}.")
    return found[0]


def summaries_of(metric: Spec, study: StudyDescription) -> list[Definition]:
    key = f"metric.{metric.label}.summary"
    users = {
        user.label: users_definition(user) for user in study.user_measures if VALUES in user.reads
    }
    for name in users.keys() & SUMMARIES.keys():
        raise InputError(
            f"{key}: '{name}' is a built-in summary's name. Give your function a label."
        )
    names = as_list(key, metric.options.get("summary", "mean"))
    return [users.get(str(name)) or find_summary(name, key) for name in names]


@dataclass(frozen=True)
class MetricMeasures:
    """Makes the measures of a study's metrics. `taken` are the names of its other measures."""

    study: StudyDescription
    display_name: DisplayName
    taken: frozenset[str] = frozenset()

    def of_parts(self, metric: Spec, parts: list[str]) -> list[Measure]:
        """A measure for each part and summary."""
        measures = []
        for part in parts:
            term, of_part = self.of_part(metric, part, len(parts))
            measures += [measure.of_term(term, self.display_name) for measure in of_part]
        return measures

    def of_part(self, metric: Spec, part: str, n_parts: int) -> tuple[str, list[Measure]]:
        """A part is "", ".NAME" for an entry of a dict, or "..TERM" for one of a vector. That term
        is returned beside the measures, which are yet without it."""
        if part.startswith(TERM):
            return part.removeprefix(TERM), self._of_column(metric, "")
        measures = self._of_column(metric, part)
        if n_parts > _MOST_COLUMNS:
            pairs = zip(measures, self._of_column(metric, ""), strict=True)
            measures = [self._as_term(*pair, part) for pair in pairs]
        return NO_TERM, measures

    def _of_column(self, metric: Spec, part: str) -> list[Measure]:
        options, given = metric.options, self.display_name
        stem = str(options.get("title", metric.label))
        title, column = with_setting(stem, metric.setting) + part, metric.full_label + part
        shown_stem = given(metric.label, stem) or str(options.get("heading", stem))
        subject = given(column, title) or with_setting(shown_stem, metric.setting) + part
        if metric.measures("estimator") and title in self.taken:
            title = column = subject = f"metric.{title}"
        kind: Kind = "rule" if metric.measures("rule") else "estimator"
        base = options.get("relative_to")
        key = f"metric.{metric.label}.relative_to"
        relative_to = None if base is None else method_number(key, base, self.study, kind)
        labels = metric.full_label, metric.label, stem
        definitions, measures = summaries_of(metric, self.study), []
        for definition in definitions:
            name, heading = title, subject
            if len(definitions) > 1:
                name = f"{title} ({definition.summary})"
                summary = given(definition.summary) or definition.summary
                heading = given(name) or f"{subject} ({summary})"
            # A label such as RMSE names the summary, and not what the function returns.
            is_misnomer = (definition.is_scale or base) and metric.has_own_label and name == title
            function = metric.params.get("name") if metric.function == "output" else metric.function
            axis = f"{function}{part}, by replication" if is_misnomer else ""
            measures.append(
                Measure(
                    definition, title, name, (name, title, column, *labels), column, subject,
                    heading, _best(options, definition, len(definitions) > 1), kind,
                    words=definition.heading,
                    series=Series(column, metric.key + part, axis, metric.built_in),
                    relative_to=relative_to, options=options, setting=metric.setting,
                )
            )  # fmt: skip
        return measures

    def _as_term(self, measure: Measure, whole: Measure, part: str) -> Measure:
        term, given = part.removeprefix(PART), self.display_name
        title = given(measure.stem, measure.title, f"term={term}", term) or term
        shared = {"stem": whole.stem, "subject": whole.subject, "heading": whole.heading}
        series = (
            measure.series and whole.series and replace(measure.series, title=whole.series.title)
        )
        return replace(measure, **shared, series=series, term=term, term_title=title)  # type: ignore[arg-type]


def _best(options: dict[str, Any], definition: Definition, is_one_of_several: bool) -> str | float:
    """In a list, an aim such as a bias of 0 is the mean's, and not the standard deviation's."""
    best = options.get("best", definition.best)
    if not isinstance(best, str | int | float):
        return "none"
    return "low" if definition.is_scale and is_one_of_several and best != "none" else best
