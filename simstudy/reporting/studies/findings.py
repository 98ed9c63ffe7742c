"""What a report found, for the files, the page and the terminal to show."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.config.schema import ReportConfig
from simstudy.plugins.spec import Kind
from simstudy.render.charts import Chart
from simstudy.render.table import Table
from simstudy.reporting.performance.columns import RESULT_COLUMNS
from simstudy.reporting.studies.figures.catalogue import Listed
from simstudy.reporting.studies.figures.curves import chosen_axes, curve_charts
from simstudy.reporting.studies.figures.panels import THE_REST
from simstudy.reporting.studies.measures import Measure
from simstudy.reporting.studies.options import baseline_of, chosen_figures
from simstudy.reporting.studies.performance.from_file import EstimatesFile
from simstudy.reporting.studies.published.comparison import compare, study_verdict
from simstudy.reporting.studies.summary import StudySummary, with_metric_and_summary
from simstudy.reporting.studies.tables.display_notes import about_names, about_values
from simstudy.reporting.studies.tables.layout import Layout, replications_needed
from simstudy.reporting.studies.tables.numbers import Numbers
from simstudy.reporting.studies.view import View
from simstudy.store.blocks import StoredRun
from simstudy.store.columns import Parameters
from simstudy.store.manifest import Unrepeatable

_FITS_COLUMNS = [
    "cell", "method", "measure", "value", "spread", "mcse", "replications", "failures", "warnings",
    "not_converged", "seconds", "factor_count", "replications_needed", "non_finite", "excluded",
    "model_failures",
]  # fmt: skip
# Of a rule's many measures, curves show the mean and the share that is exact.
_CURVES_OF_RULES = 2
# Of each kind, unless `report.columns` says which.
_MOST_FIGURES = 12


class Listing(NamedTuple):
    """The numbers behind a figure."""

    about: Listed
    frame: pd.DataFrame

    def shown(self) -> pd.DataFrame:
        """Without the columns that hold no text at all."""
        return self.frame.loc[:, (self.frame != "").any()]


class Findings:
    """`views` and `tables` have what is shown, for each kind of method."""

    def __init__(self, run: StoredRun, options: ReportConfig) -> None:
        self.run, self.options = run, options
        manifest = run.manifest
        self.baseline = baseline_of(options, manifest)
        self.figures = chosen_figures(options, manifest)
        powers = {name: power for f in self.figures.values() for name, power in f.powers.items()}
        self.summary = summary = StudySummary(
            run, options, self.baseline, powers, bool(self.figures)
        )
        terms = (own.term for measures in summary.measures.values() for own in measures)
        summary.selection.check_terms(dict.fromkeys(terms))
        views = (View(summary, options, kind) for kind in manifest.kinds)
        self.views = {view.kind: view for view in views if view.methods}
        self.incidents = summary.incidents
        self.incidents.notes += about_names(summary, options)
        self.about_figures: list[str] = []
        self.listings = []
        if view := self.views.get("estimator"):
            self.incidents.notes += about_values(view)
            listed = (figure.listed for figure in self.figures.values() if figure.listed)
            self.listings = [Listing(own, own.table(view)) for own in listed]
        self.comparison = compare(summary)
        self.verdict = study_verdict(manifest, self.comparison)
        self._parameters = Parameters(manifest)

    @cached_property
    def tables(self) -> dict[Kind, list[Table]]:
        return {kind: Layout(view).results() for kind, view in self.views.items()}

    def add_unrepeatable(self, found: list[Unrepeatable]) -> None:
        """Take in what the check has found since the tables were first made."""
        if found != self.incidents.unrepeatable:
            self.incidents.unrepeatable = found
            vars(self).pop("tables", None)

    def charts(self) -> list[Chart]:
        """`about_figures` then says what they leave out."""
        kinds = []
        for axis in chosen_axes(self.options, self.run.manifest, self.summary.labels):
            for view in self.views.values():
                is_cut = view.kind == "rule" and not self.options.columns
                shown = view.measures[:_CURVES_OF_RULES] if is_cut else view.measures
                kinds.append(curve_charts(axis, view, shown))
        if "estimator" in self.views:
            kinds += [figure.charts(self.views["estimator"]) for figure in self.figures.values()]
        charts = [
            own for kind in kinds for own in kind[: None if self.options.columns else _MOST_FIGURES]
        ]
        if (n_all := sum(map(len, kinds))) > len(charts):
            self.about_figures.append(
                f"{len(charts)} of {n_all:,} figures are drawn. To get others, name their metrics "
                "in report.columns."
            )
        if any(THE_REST in chart.caption for chart in charts):
            self.about_figures.append(
                "Some figures show only the first cells or terms. To get others, name them in "
                "report.where."
            )
        return charts

    def summary_frame(self) -> pd.DataFrame:
        """What `simstudy.run` returns."""
        return self.fits_frame() if "estimator" in self.run.manifest.kinds else self.counts_frame()

    def fits_frame(self) -> pd.DataFrame:
        """A row per cell, estimator, term and measure."""
        table, measures = self.summary.tables["estimator"], self.summary.measures["estimator"]
        if isinstance(self.run, EstimatesFile):
            return _in_own_columns(table, measures, self.run)
        table = table.assign(
            replications_needed=replications_needed(Numbers(self.options).scaled(table, measures)),
            non_finite=table["non_finite"].astype("Int64").mask(_is_unexamined(table, measures)),
        )
        table = with_metric_and_summary(self._with_terms(table[_FITS_COLUMNS]), measures)
        return self._spelled_out(table, ["estimator"])

    def counts_frame(self) -> pd.DataFrame:
        """A row per cell and rule, with a column for each measure and one for its error."""
        counts = self.summary.tables["rule"]
        first, *others = self.summary.measures["rule"]
        table = counts.loc[counts["measure"] == first.name, ["cell", "method", "value", "mcse"]]
        table = table.rename(columns={"value": first.name})
        for measure in others:
            own = counts[counts["measure"] == measure.name]
            table[measure.name] = own["value"].array
            table[f"{measure.name}_mcse"] = own["mcse"].array
        tallies = counts[["replications", "failures", "warnings", "seconds"]]
        return self._parameters.spelled_out(table.join(tallies), ["rule"])

    def comparison_frame(self) -> pd.DataFrame:
        kinds: dict[Kind, None] = dict.fromkeys(["estimator", *self.run.manifest.kinds])
        return self._spelled_out(self._with_terms(self.comparison).drop(columns="measure"), kinds)

    def differences_frame(self) -> pd.DataFrame:
        table = self.summary.differences.sort_values(["cell", "method"], kind="stable")
        table = with_metric_and_summary(table, self.summary.measures["estimator"])
        name = "" if self.baseline is None else self.run.manifest.methods[self.baseline].full_label
        table.insert(2, "baseline", name)
        return self._parameters.spelled_out(table, ["estimator"])

    def _with_terms(self, table: pd.DataFrame) -> pd.DataFrame:
        """With a column `term` after the method's, if the estimates have terms."""
        if not any(self.summary.terms):
            return table
        measures = self.summary.measures["estimator"]
        terms = {own.name: own.term for own in measures if own.is_performance and own.term}
        table = table.copy()
        table.insert(2, "term", table["measure"].map(terms))
        return table

    def _spelled_out(self, table: pd.DataFrame, kinds: Iterable[Kind]) -> pd.DataFrame:
        """A parameter keeps its name where a column of a later release has that name too."""
        table = self._parameters.spelled_out(table, kinds)
        names = zip(table.columns, table.columns.duplicated(), strict=True)
        return table.set_axis(
            [f"report.{own}" if is_taken else own for own, is_taken in names], axis=1
        )


def _is_unexamined(table: pd.DataFrame, measures: list[Measure]) -> "pd.Series[bool]":
    """Whether it is not known what a metric read, since an earlier release stored the fits."""
    of_metrics = [own.name for own in measures if not own.is_performance]
    return (
        (table["unexamined"] > 0) & (table["non_finite"] == 0) & table["measure"].isin(of_metrics)
    )


def _in_own_columns(
    table: pd.DataFrame, measures: list[Measure], run: EstimatesFile
) -> pd.DataFrame:
    """As `simstudy.performance` gives it."""
    numbers = {term: at for at, term in enumerate(run.terms)}
    terms = table["measure"].map({own.name: numbers[own.term] for own in measures})
    labels = run.table.labels(*(np.asarray(own) for own in (table["cell"], table["method"], terms)))
    return pd.concat([labels, with_metric_and_summary(table, measures)[[*RESULT_COLUMNS]]], axis=1)
