"""A study's tables."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from simstudy.config.schema import ReportConfig
from simstudy.errors import InputError
from simstudy.reporting.studies.dimensions import METRIC, Dimension, Dimensions
from simstudy.reporting.studies.labels import method_labels
from simstudy.reporting.studies.options import chosen_measures
from simstudy.reporting.studies.summary import RULE_MEASURES, Measure, Summary
from simstudy.reporting.table import Entry, Label, Row, Table, number
from simstudy.text import counted, listed

# The survivors of more failures than this are a chosen few, and may look better than they are.
MOST_FAILURES = 0.05
_RULE_HEADINGS = {
    "mean": "Mean",
    "exact": "Exact",
    "under": "Under",
    "over": "Over",
    "rmse": "RMSE",
}
_RULE_CAPTIONS = {
    "mean": "the mean number of factors chosen",
    "exact": "the share of replications in which it is exact",
    "under": "the share in which it is too low",
    "over": "the share in which it is too high",
    "rmse": "the root mean square error of the number",
}


def is_eligible(table: pd.DataFrame) -> "pd.Series[bool]":
    """Whether a value may count as the best."""
    return table["failures"] <= MOST_FAILURES * (table["failures"] + table["replications"])


def shortfalls(
    table: pd.DataFrame, measures: list[Measure], values: "pd.Series[float]"
) -> "pd.Series[float]":
    """How far each value is from its measure's ideal, up to a shift; NaN where it has none."""
    result = values * math.nan
    for measure in measures:
        own = table["metric"] == measure.title
        if measure.best in ("low", "high"):
            result[own] = values[own] * (1 if measure.best == "low" else -1)
        elif isinstance(measure.best, float | int):
            result[own] = (values[own] - measure.best).abs().round(12)
    return result


class Layout:
    def __init__(self, summary: Summary, options: ReportConfig) -> None:
        self._summary, self._options = summary, options
        self._manifest = manifest = summary.manifest
        self._dimensions = Dimensions(manifest, options)
        self._measures = chosen_measures(summary.measures, options)
        self._title = f"Study {manifest.name}, {counted(manifest.replications, 'replication')}."

    def results(self) -> Table:
        spreads: dict[str, list[str]] = defaultdict(list)
        for measure in self._measures:
            name = "interquartile ranges" if measure.summary == "median" else "standard deviations"
            spreads["Monte Carlo standard errors" if measure.summary == "share" else name].append(
                measure.title
            )
        inside = [f"{name} for {listed(titles)}" for name, titles in spreads.items()]
        if self._options.standard_errors:
            inside = ["Monte Carlo standard errors"]
        only = f" {self._measures[0].title}." * (len(self._measures) == 1)
        caption = f"{self._title}{only} In parentheses: {listed(inside)}."
        return self._values(self._summary.fits, self._measures, caption, has_spreads=True)

    def counts(self) -> Table:
        measures = chosen_measures(RULE_MEASURES, self._options)
        text = listed([_RULE_CAPTIONS[measure.title] for measure in measures])
        caption = f"{self._title} {text[0].upper()}{text[1:]}."
        caption += " In parentheses: Monte Carlo standard errors." * self._options.standard_errors
        return self._values(self._summary.counts, measures, caption, has_spreads=False)

    def differences(self, baseline: int) -> Table:
        digits = self._options.digits + 2

        def entry(row: Any) -> Entry:
            return Entry(f"{number(row.difference, digits, '+')} ({number(row.mcse, digits)})")

        caption = f"Each estimator minus {method_labels(self._manifest)[baseline].text}, on "
        caption += "the same panels. In parentheses: Monte Carlo standard errors of the difference."
        return self._arrange(self._shown(self._summary.differences, self._measures), entry, caption)

    def precision(self) -> Table:
        def entry(row: Any) -> Entry:
            needed = row.replications_needed
            return Entry("–" if math.isnan(needed) else f"{needed:,.0f}")

        caption = f"Replications needed for {counted(self._options.digits, 'decimal')}: with so "
        caption += "many, the 95% Monte Carlo interval is one unit of the last digit wide."
        return self._arrange(self._shown(self._summary.fits, self._measures), entry, caption)

    def times(self) -> Table:
        fits = self._summary.fits.drop_duplicates(["cell", "method"]).assign(metric="Milliseconds")
        return self._arrange(
            fits,
            lambda row: Entry(number(1e3 * row.seconds, 2)),
            "Median time per fit, on one core.",
        )

    def _values(
        self, table: pd.DataFrame, measures: list[Measure], caption: str, has_spreads: bool
    ) -> Table:
        options, table = self._options, self._shown(table, measures)
        distances = shortfalls(table, measures, table["value"].round(options.digits))
        distances = distances.where(is_eligible(table))
        is_best = distances == distances.groupby([table["cell"], table["metric"]]).transform("min")
        is_bold = options.bold and table["method"].nunique() > 1
        shares = {measure.title for measure in measures if measure.summary == "share"}

        def entry(row: Any) -> Entry:
            text = number(row.value, options.digits)
            # Standard errors are far smaller than the values, and would print as zeros.
            if options.standard_errors or (has_spreads and row.metric in shares):
                inside, extra = row.mcse, 2 if options.standard_errors else 1
            else:
                inside, extra = row.spread if has_spreads else math.nan, 0
            text += "" if math.isnan(inside) else f" ({number(inside, options.digits + extra)})"
            return Entry(text, is_bold and row.is_best)

        if is_bold:
            is_lowest = all(measure.best == "low" for measure in measures)
            caption += f" Bold marks the {'smallest' if is_lowest else 'best'} value as printed"
            caption += (
                "." if is_eligible(table).all() else ", among methods with at most 5% of failures."
            )
        table = table.assign(is_best=is_best)
        if not has_spreads:
            table["metric"] = table["metric"].map(_RULE_HEADINGS)
        return self._arrange(table, entry, caption)

    def _shown(self, table: pd.DataFrame, measures: list[Measure]) -> pd.DataFrame:
        order = table["metric"].map({measure.title: at for at, measure in enumerate(measures)})
        return (
            table.assign(order=order)
            .dropna(subset="order")
            .sort_values(["cell", "method", "order"])
        )

    def _arrange(
        self, values: pd.DataFrame, entry_of: Callable[[Any], Entry], caption: str
    ) -> Table:
        down, across = self._dimensions.down, self._dimensions.across
        if self._options.across and len(across) > 1 and values["metric"].nunique() == 1:
            across = [
                dimension for dimension in across if dimension != METRIC
            ]  # the caption names it
        ranks: dict[Dimension, dict[Label, int]] = defaultdict(dict)
        entries: dict[tuple[tuple[Label, ...], ...], Entry] = {}
        record: Any
        for record in values.itertuples():
            place = record.cell, record.method, record.metric
            stub = tuple(self._dimensions.label(name, *place, False) for name in down)
            head = tuple(self._dimensions.label(name, *place, True) for name in across)
            for name, label in zip(down + across, stub + head, strict=True):
                ranks[name].setdefault(label, len(ranks[name]))
            entry = entry_of(record)
            if record.replications < self._manifest.replications:
                entry = replace(entry, rests_on=record.replications)
            if entries.setdefault((stub, head[:-1], head[-1:]), entry) is not entry:
                shared = ", ".join(label.text for label in stub + head)
                raise InputError(
                    f"two values would share the table's entry {shared}. Give one another label."
                )

        def ordered(side: int, names: list[Dimension]) -> list[tuple[Label, ...]]:
            return sorted(
                {place[side] for place in entries},
                key=lambda labels: [
                    ranks[n][label] for n, label in zip(names, labels, strict=True)
                ],
            )

        stubs, spans, columns = ordered(0, down), ordered(1, across[:-1]), ordered(2, across[-1:])
        groups = {start: at for at, start in enumerate(dict.fromkeys(stub[:-1] for stub in stubs))}
        rows = [
            Row(
                list(stub),
                groups[stub[:-1]],
                [
                    [entries.get((stub, span, column), Entry("")) for column in columns]
                    for span in spans
                ],
            )
            for stub in stubs
        ]
        if any(entry.rests_on is not None for entry in entries.values()):
            caption += (
                " After † stands the number of replications that a value rests on; the others "
                "failed, gave NaN or are not computed yet."
            )
        return Table(
            caption,
            [dimension.heading for dimension in down],
            [*map(_joined, spans)],
            [*map(_joined, columns)],
            rows,
        )


def _joined(labels: tuple[Label, ...]) -> Label:
    return labels[0] if len(labels) == 1 else Label(", ".join(label.text for label in labels))
