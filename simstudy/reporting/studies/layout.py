"""Tables in the layout of the paper's, ready for the terminal, LaTeX or a page."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from simstudy.config.schema import ReportConfig
from simstudy.reporting.studies.labels import (
    distribution_labels,
    method_labels,
    parameter_label,
    setting_value,
    size_label,
)
from simstudy.reporting.studies.summary import METRICS
from simstudy.reporting.table import Entry, Label, Row, Table, number
from simstudy.store.manifest import Manifest
from simstudy.text import counted


def results_table(manifest: Manifest, summary: pd.DataFrame, options: ReportConfig) -> Table:
    # Standard errors are far smaller than the values, and would print as zeros.
    column, extra = ("mcse", 2) if options.standard_errors else ("spread", 0)
    shown = summary["value"].round(options.digits)
    is_best = shown == shown.groupby([summary["cell"], summary["metric"]]).transform("min")
    bold = options.bold and len(manifest.labels("estimator")) > 1

    def entries(row: Any) -> list[Entry]:
        text = number(row.value, options.digits)
        if not math.isnan(spread := getattr(row, column)):
            text += f" ({number(spread, options.digits + extra)})"
        return [Entry(text, bold and row.is_best)]

    inside = "interquartile ranges for MEE-CC and standard deviations for AVE-FL and AVE-FS"
    caption = f"{_title(manifest)} In parentheses: "
    caption += "Monte Carlo standard errors." if options.standard_errors else f"{inside}."
    caption += " Bold marks the smallest value as printed." * bold
    table = summary.assign(is_best=is_best)
    return _arrange(manifest, "estimator", table, list(METRICS), entries, caption)


def counts_table(manifest: Manifest, counts: pd.DataFrame, options: ReportConfig) -> Table:
    columns = ["mean", "exact", "under", "over"]

    def entries(row: Any) -> list[Entry]:
        return [Entry(number(getattr(row, name), options.digits)) for name in columns]

    caption = f"{_title(manifest)} The mean number of factors chosen, and the shares of "
    caption += "replications in which it is exact, under and over."
    return _arrange(manifest, "rule", counts, [name.title() for name in columns], entries, caption)


def differences_table(manifest: Manifest, differences: pd.DataFrame, digits: int) -> Table:
    def entries(row: Any) -> list[Entry]:
        return [
            Entry(f"{number(row.difference, digits + 2, '+')} ({number(row.mcse, digits + 2)})")
        ]

    baseline = method_labels(manifest)[differences["baseline"].iloc[0]].text
    caption = f"Each estimator minus {baseline}, on the same panels; below zero is better. "
    caption += "In parentheses: Monte Carlo standard errors of the paired difference."
    return _arrange(manifest, "estimator", differences, list(METRICS), entries, caption)


def precision_table(manifest: Manifest, summary: pd.DataFrame, digits: int) -> Table:
    def entries(row: Any) -> list[Entry]:
        needed = row.replications_needed
        return [Entry("–" if math.isnan(needed) else f"{needed:,.0f}")]

    caption = f"Replications needed for {counted(digits, 'decimal')}: with so many, the 95% "
    caption += "Monte Carlo interval is one unit of the last digit wide."
    return _arrange(manifest, "estimator", summary, list(METRICS), entries, caption)


def time_table(manifest: Manifest, summary: pd.DataFrame) -> Table:
    def entries(row: Any) -> list[Entry]:
        return [Entry(number(1e3 * row.seconds, 2))]

    fits = summary.drop_duplicates(["cell", "estimator"])
    caption = "Median time per fit, on one core."
    return _arrange(manifest, "estimator", fits, ["Milliseconds"], entries, caption)


def _title(manifest: Manifest) -> str:
    return f"Study {manifest.name}, {counted(manifest.replications, 'replication')}."


def _arrange(
    manifest: Manifest,
    kind: str,
    values: pd.DataFrame,
    columns: list[str],
    entries_of: Callable[[Any], list[Entry]],
    caption: str,
) -> Table:
    """Rows by setting, distribution and method; columns by size."""
    laws, methods = distribution_labels(manifest), method_labels(manifest, kind)
    sizes = list(dict.fromkeys((cell.model["p"], cell.model["n"]) for cell in manifest.cells))
    grouped: dict[tuple[Label, ...], dict[Label, dict[tuple[int, int], list[Entry]]]] = {}
    is_incomplete = False
    record: Any
    for record in values.itertuples():
        cell = manifest.cells[record.cell]
        stub = (*(Label(setting_value(v)) for v in cell.setting.values()), laws[cell.distribution])
        by_size = grouped.setdefault(stub, {}).setdefault(methods[getattr(record, kind)], {})
        entries = by_size.setdefault((cell.model["p"], cell.model["n"]), [])
        entries += entries_of(record)
        if record.replications < manifest.replications and len(entries) == len(columns):
            entries[-1] = replace(entries[-1], rests_on=record.replications)
            is_incomplete = True
    rows = [
        Row([*stub, method], group, [by_size[size] for size in sizes])
        for group, (stub, by_method) in enumerate(grouped.items())
        for method, by_size in by_method.items()
    ]
    if is_incomplete:
        caption += (
            " After † stands the number of replications that the values rest on; the others "
            "failed or are not computed yet."
        )
    headings = [*map(parameter_label, manifest.cells[0].setting), Label("Type"), Label("Method")]
    return Table(caption, headings, [size_label(*size) for size in sizes], columns, rows)
