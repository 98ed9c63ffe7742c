"""A study's tables: what their entries and captions say."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simstudy.base.summaries import Z
from simstudy.base.text import counted, listed
from simstudy.config.schema import ReportConfig
from simstudy.plugins.spec import Kind
from simstudy.reporting.maths import marked
from simstudy.reporting.studies.measures import Measure
from simstudy.reporting.studies.summary import StudySummary
from simstudy.reporting.studies.tables.arranging import Part, arranged
from simstudy.reporting.studies.tables.dimensions import Dimensions, Place
from simstudy.reporting.table import Entry, Table, number, two_digits

# The survivors of more failures than this are a chosen few, and may look better than they are.
MOST_FAILURES = 0.05
_ERRORS = "Monte Carlo standard errors"


def is_eligible(table: pd.DataFrame) -> "pd.Series[bool]":
    """Whether a value may count as the best."""
    return table["failures"] <= MOST_FAILURES * (table["failures"] + table["replications"])


def replications_needed(table: pd.DataFrame, digits: int) -> "pd.Series[float]":
    """Enough for a 95% interval no wider than one unit of the last digit printed."""
    ratio = Z * table["mcse"] / (0.5 * 10.0**-digits)
    needed: pd.Series[float] = np.maximum(2, np.ceil(table["replications"] * ratio**2))
    return needed


class Layout:
    """Each method gives one table, or one for each value of `report.split`."""

    def __init__(self, summary: StudySummary, options: ReportConfig) -> None:
        self._summary, self._options = summary, options
        self._manifest = summary.manifest
        self._dimensions = Dimensions(summary.manifest, options, summary.labels)

    def results(self, kind: Kind, measures: list[Measure]) -> list[Table]:
        table = _only(self._summary.tables[kind], measures)
        is_bold = self._options.bold and table["method"].nunique() > 1
        table["is_best"] = is_bold and self._is_best(table, measures)
        unsettled = table.groupby(["cell", "method"])["not_converged"].first().to_dict()
        insides = {measure.name: self._inside(measure) for measure in measures}

        def entry(row: Any) -> Entry:
            text = number(row.value, self._options.digits)
            if insides[row.measure] == _ERRORS and not math.isnan(row.mcse):
                text += f" ({two_digits(row.mcse)})"
            elif insides[row.measure] not in (_ERRORS, None) and not math.isnan(row.spread):
                text += f" ({number(row.spread, self._options.digits)})"
            return Entry(text, row.is_best)

        def caption(part: Part) -> str:
            headings = {place.measure for place in part.entries}
            shown = [measure for measure in measures if measure.heading in headings]
            sentences = [self._title(part), self._about_summaries(shown), self._about_inside(shown)]
            if is_bold:
                sentences.append(_about_bold(shown, bool(is_eligible(table).all())))
            places = {(place.cell, place.method) for place in part.entries}
            if n_fits := sum(unsettled[place] for place in places):
                sentences.append(
                    f"The values include {counted(n_fits, 'fit')} that did not converge."
                )
            return " ".join(filter(None, sentences))

        return self._arranged(table, measures, entry, caption)

    def differences(self, baseline: int, measures: list[Measure]) -> list[Table]:
        def entry(row: Any) -> Entry:
            if math.isnan(row.difference):
                return Entry("–")
            difference = number(row.difference, self._options.digits + 2, "+")
            return Entry(f"{difference} ({two_digits(row.mcse)})")

        base = self._summary.labels.methods()[baseline].text
        text = (
            f"Each estimator minus {base}, on the same draws. In parentheses: {_ERRORS} of the "
            "difference."
        )
        table = _only(self._summary.differences, measures)
        # The table of results says why a pair is missing altogether.
        table = table[table["replications"] > 0].assign(inapplicable=0)
        return self._arranged(table, measures, entry, _titled(text)) if len(table) else []

    def precision(self, kind: Kind, measures: list[Measure]) -> list[Table]:
        def entry(row: Any) -> Entry:
            return Entry("–" if math.isnan(row.needed) else f"{row.needed:,.0f}")

        text = (
            f"Replications needed for {counted(self._options.digits, 'decimal')}: with so many, "
            "the 95% Monte Carlo interval is one unit of the last digit wide."
        )
        table = _only(self._summary.tables[kind], measures)
        table["needed"] = replications_needed(table, self._options.digits)
        return self._arranged(table, measures, entry, _titled(text))

    def times(self, kind: Kind) -> list[Table]:
        fits = self._summary.tables[kind].drop_duplicates(["cell", "method"])
        entries = {
            Place(cell, method, "Milliseconds"): Entry(number(1e3 * seconds, 2))
            for cell, method, seconds in fits[["cell", "method", "seconds"]].itertuples(index=False)
        }
        caption = _titled("Median time per fit in milliseconds, on one core.")
        return arranged(entries, self._dimensions, caption, bool(self._options.across))

    def _arranged(
        self,
        table: pd.DataFrame,
        measures: list[Measure],
        entry_of: Callable[[Any], Entry],
        caption_of: Callable[[Part], str],
    ) -> list[Table]:
        headings = {measure.name: measure.heading for measure in measures}
        entries: dict[Place, Entry] = {}
        row: Any
        for row in table.itertuples():
            entry = entry_of(row)
            never_applies = row.replications == 0 and row.inapplicable > 0
            if row.replications < self._manifest.replications and not never_applies:
                entry = replace(entry, rests_on=row.replications)
            entries[Place(row.cell, row.method, headings[row.measure])] = entry
        return arranged(entries, self._dimensions, caption_of, bool(self._options.across))

    def _is_best(self, table: pd.DataFrame, measures: list[Measure]) -> "pd.Series[bool]":
        printed = table["value"].round(self._options.digits)
        distances = printed * math.nan
        for measure in measures:
            own = (table["measure"] == measure.name) & is_eligible(table)
            if measure.best in ("low", "high"):
                distances[own] = printed[own] if measure.best == "low" else -printed[own]
            elif not isinstance(measure.best, str):
                distances[own] = (printed[own] - measure.best).abs().round(12)
        return distances == distances.groupby([table["cell"], table["measure"]]).transform("min")

    def _inside(self, measure: Measure) -> str | None:
        """What stands in parentheses after a value. A rule's many measures stand bare."""
        if self._options.standard_errors:
            return _ERRORS
        if measure.metric.measures("rule"):
            return None
        return measure.summary.spread.words if measure.shows_spread else _ERRORS

    def _title(self, part: Part) -> str:
        replications = counted(self._manifest.replications, "replication")
        if self._options.caption is None:
            title = f"Study {self._manifest.name}, {replications}."
        else:
            title = f"{_sentence(marked(self._options.caption))} {replications}."
        return f"{title} {_sentence(part.title)}" if part.title else title

    def _about_summaries(self, measures: list[Measure]) -> str:
        """As "For bias, the mean; for error and loss, the median." A rule's measures have words of
        their own."""
        if all("caption" in measure.metric.options for measure in measures):
            text = listed([str(measure.metric.options["caption"]) for measure in measures])
            return f"{text[0].upper()}{text[1:]}."
        by_subject: dict[str, list[Measure]] = {}
        for measure in measures:
            by_subject.setdefault(measure.subject, []).append(measure)
        subjects: dict[str, list[str]] = {}
        for subject, own in by_subject.items():
            words = listed([measure.summary.words for measure in own])
            if (base := own[0].relative_to) is not None:
                words += f" as a ratio to that of {self._summary.labels.methods()[base].text}"
            subjects.setdefault(words, []).append(subject)
        phrases = [f"{listed(names)}, {words}" for words, names in subjects.items()]
        return f"For {'; for '.join(phrases)}."

    def _about_inside(self, measures: list[Measure]) -> str:
        headings: dict[str, list[str]] = {}
        for measure in measures:
            if inside := self._inside(measure):
                headings.setdefault(inside, []).append(measure.heading)
        if len(headings) > 1:
            phrases = [f"{inside} for {listed(own)}" for inside, own in headings.items()]
            return f"In parentheses: {'; '.join(phrases)}."
        return "".join(f"In parentheses: {inside}." for inside in headings)


def _only(table: pd.DataFrame, measures: list[Measure]) -> pd.DataFrame:
    """The rows of these measures, in their order."""
    order = table["measure"].map({measure.name: at for at, measure in enumerate(measures)})
    return table.assign(order=order).dropna(subset="order").sort_values(["cell", "method", "order"])


def _about_bold(measures: list[Measure], are_all_eligible: bool) -> str:
    best = "smallest" if all(measure.best == "low" for measure in measures) else "best"
    among = (
        "" if are_all_eligible else f", among methods with at most {MOST_FAILURES:.0%} of failures"
    )
    return f"Bold marks the {best} value as printed{among}."


def _titled(text: str) -> Callable[[Part], str]:
    return lambda part: f"{_sentence(part.title)} {text}" if part.title else text


def _sentence(text: str) -> str:
    text = " ".join(text.split())
    return text if text.endswith((".", "!", "?")) else f"{text}."
