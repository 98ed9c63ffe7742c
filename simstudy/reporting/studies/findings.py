"""What a report found, for the files, the page and the terminal to show."""

from typing import NamedTuple

import pandas as pd

from simstudy.config.schema import ReportConfig
from simstudy.reporting.studies.figures.catalogue import Listed
from simstudy.reporting.studies.labels import Labels
from simstudy.reporting.studies.options import (
    baseline_of,
    check_headings_differ,
    chosen_figures,
    chosen_measures,
)
from simstudy.reporting.studies.published.comparison import compare, study_verdict
from simstudy.reporting.studies.summary import StudySummary, with_metric_and_summary
from simstudy.reporting.studies.tables.display_notes import about_display
from simstudy.reporting.studies.tables.layout import Layout, replications_needed
from simstudy.store.blocks import StoredRun
from simstudy.store.columns import Parameters


class Listing(NamedTuple):
    """The numbers behind a figure."""

    about: Listed
    frame: pd.DataFrame

    def shown(self) -> pd.DataFrame:
        """Without the columns that hold no text at all."""
        return self.frame.loc[:, (self.frame != "").any()]


class Findings:
    """`measures` and `tables` are those that are shown, for each kind of method in the study."""

    def __init__(self, run: StoredRun, options: ReportConfig) -> None:
        self.run, self.options = run, options
        manifest = run.manifest
        self.baseline = baseline_of(options, manifest)
        self.figures = chosen_figures(options, manifest)
        powers = {name: power for f in self.figures.values() for name, power in f.powers.items()}
        labels = Labels(manifest, options.names)
        self.summary = summary = StudySummary(run, labels, self.baseline, powers)
        self.incidents = summary.incidents
        self.layout = Layout(summary, options)
        self.measures = {k: chosen_measures(summary.measures[k], options) for k in manifest.kinds}
        self.tables = {}
        for kind, measures in self.measures.items():
            check_headings_differ(measures)
            self.tables[kind] = self.layout.results(kind, measures)
        self.incidents.notes += about_display(summary, options, self.measures)
        self.listings = [
            Listing(figure.listed, figure.listed.table(summary, self.measures["estimator"]))
            for figure in self.figures.values()
            if figure.listed
        ]
        self.comparison = compare(summary)
        self.verdict = study_verdict(manifest, self.comparison)
        self._parameters = Parameters(manifest)

    def fits_frame(self) -> pd.DataFrame:
        """A row per cell, estimator and measure."""
        table = self.summary.tables["estimator"].drop(columns="inapplicable")
        table["replications_needed"] = replications_needed(table, self.options.digits)
        table = with_metric_and_summary(table, self.summary.measures["estimator"])
        return self._parameters.spelled_out(table, ["estimator"])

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
        kinds = dict.fromkeys(["estimator", *self.run.manifest.kinds])
        return self._parameters.spelled_out(self.comparison.drop(columns="measure"), kinds)

    def differences_frame(self) -> pd.DataFrame:
        table = self.summary.differences.sort_values(["cell", "method"], kind="stable")
        table = with_metric_and_summary(table, self.summary.measures["estimator"])
        name = "" if self.baseline is None else self.run.manifest.methods[self.baseline].full_label
        table.insert(2, "baseline", name)
        return self._parameters.spelled_out(table, ["estimator"])
