"""A report's data frames, as its parquet files hold them."""

from collections.abc import Iterable

import pandas as pd

from simstudy.measures.measure import Measure
from simstudy.measures.performance import in_own_columns
from simstudy.measures.summary import Summary
from simstudy.plugins.spec import Kind
from simstudy.reporting.report import Report
from simstudy.reporting.tables.layout import replications_needed
from simstudy.reporting.tables.numbers import Numbers
from simstudy.store.columns import Parameters

_FITS_COLUMNS = [
    "cell", "method", "measure", "value", "spread", "mcse", "replications", "failures", "warnings",
    "not_converged", "seconds", "factor_count", "replications_needed", "non_finite", "excluded",
    "model_failures", "ties_for_best",
]  # fmt: skip
_DIFFERENCES = {"difference": "difference", "difference_mcse": "mcse", "n_pairs": "replications"}


def summary_frame(report: Report) -> pd.DataFrame:
    """What `simstudy.run` returns."""
    return fits_frame(report) if "estimator" in report.study.kinds else counts_frame(report)


def fits_frame(report: Report) -> pd.DataFrame:
    """A row per cell, estimator, term and measure."""
    summary = report.summary
    if summary.own_columns:
        return in_own_columns(summary)
    table, measures = summary.tables["estimator"], summary.measures["estimator"]
    is_unknown = (table["unknown_reads"] > 0) & (table["non_finite"] == 0)
    table = table.assign(
        replications_needed=replications_needed(Numbers(report.options).scaled(table, measures)),
        non_finite=table["non_finite"].astype("Int64").mask(is_unknown),
        ties_for_best=table["ties_for_best"].astype("boolean"),
    )
    table = _with_metric_and_summary(_with_terms(summary, table[_FITS_COLUMNS]), measures)
    return _spelled_out(summary, table, ["estimator"])


def counts_frame(report: Report) -> pd.DataFrame:
    """A row per cell and rule, with a column for each measure and one for its error."""
    counts = report.summary.tables["rule"]
    first, *others = report.summary.measures["rule"]
    table = counts.loc[counts["measure"] == first.name, ["cell", "method", "value", "mcse"]]
    table = table.rename(columns={"value": first.name})
    for measure in others:
        rows = counts[counts["measure"] == measure.name]
        table[measure.name] = rows["value"].array
        table[f"{measure.name}_mcse"] = rows["mcse"].array
    tallies = counts[["replications", "failures", "warnings", "seconds"]]
    return Parameters(report.study).spelled_out(table.join(tallies), ["rule"])


def comparison_frame(report: Report) -> pd.DataFrame:
    kinds: dict[Kind, None] = dict.fromkeys(["estimator", *report.study.kinds])
    table = _with_terms(report.summary, report.comparison).drop(columns="measure")
    return _spelled_out(report.summary, table, kinds)


def differences_frame(report: Report) -> pd.DataFrame:
    """A row per cell, estimator other than the baseline, term and measure."""
    summary, baseline = report.summary, report.summary.baseline
    table = summary.tables["estimator"]
    table = table.loc[table["method"] != baseline, ["cell", "method", "measure", *_DIFFERENCES]]
    table = _with_terms(summary, table.rename(columns=_DIFFERENCES))
    table = _with_metric_and_summary(table, summary.measures["estimator"])
    table.insert(
        2, "baseline", "" if baseline is None else report.study.methods[baseline].full_label
    )
    return _spelled_out(summary, table, ["estimator"])


def _with_metric_and_summary(table: pd.DataFrame, measures: list[Measure]) -> pd.DataFrame:
    """With these two columns in place of `measure`."""
    place = list(table.columns).index("measure")
    names, table = table["measure"], table.drop(columns="measure")
    table.insert(place, "metric", names.map({m.name: m.title for m in measures}).astype(str))
    table.insert(place + 1, "summary", names.map({m.name: m.summary for m in measures}).astype(str))
    return table


def _with_terms(summary: Summary, table: pd.DataFrame) -> pd.DataFrame:
    """With a column `term` after the method's, if any measure has a term of that kind."""
    terms = {m.name: m.stored_term for m in summary.measures["estimator"] if m.stored_term}
    if not terms:
        return table
    table = table.copy()
    table.insert(2, "term", table["measure"].map(terms))
    return table


def _spelled_out(summary: Summary, table: pd.DataFrame, kinds: Iterable[Kind]) -> pd.DataFrame:
    """A parameter keeps its name where a column of a later release has that name too."""
    table = Parameters(summary.study).spelled_out(table, kinds)
    columns = zip(table.columns, table.columns.duplicated(), strict=True)
    names = [f"report.{name}" if is_taken else name for name, is_taken in columns]
    return table.set_axis(names, axis=1)
