"""What a report found, for the files, the page and the terminal to show."""

import pandas as pd

from simstudy.config.schema import ReportConfig
from simstudy.reporting.studies.comparison import compare, study_verdict
from simstudy.reporting.studies.cost import league_table
from simstudy.reporting.studies.layout import Layout
from simstudy.reporting.studies.options import baseline_of, chosen_figures, chosen_measures
from simstudy.reporting.studies.rates import POWERS, fitted_rates
from simstudy.reporting.studies.summary import RULE_MEASURES, Summary
from simstudy.store.blocks import StoredRun
from simstudy.store.columns import Parameters


class Findings:
    """None stands for a part that the study does not have."""

    def __init__(self, run: StoredRun, options: ReportConfig) -> None:
        self.run, self.options = run, options
        manifest = run.manifest
        self.baseline = baseline_of(options, manifest)
        self.figures = chosen_figures(options) if manifest.numbers("estimator") else []
        powers = POWERS if "rates" in self.figures else {}
        self.summary = summary = Summary(run, self.baseline, options.digits, powers)
        self.measures = chosen_measures(summary.measures, options)
        self.incidents = summary.incidents
        self.parameters = Parameters(manifest)
        self.layout = Layout(summary, options)
        self.results_table = self.layout.results() if len(summary.fits) else None
        self.counts_table = self.layout.counts() if len(summary.counts) else None
        self.comparison = compare(summary)
        self.verdict = study_verdict(manifest, self.comparison)
        self.rates = fitted_rates(summary) if "rates" in self.figures else None
        self.league = league_table(summary, self.measures) if "cost" in self.figures else None

    def fits_frame(self) -> pd.DataFrame:
        return self.parameters.spelled_out(self.summary.fits)

    def counts_frame(self) -> pd.DataFrame:
        """A row per cell and rule."""
        counts = self.summary.counts
        table = counts.loc[counts["metric"] == "mean", ["cell", "method", "value", "mcse"]]
        table = table.rename(columns={"value": "mean"})
        for measure in RULE_MEASURES[1:]:
            own = counts[counts["metric"] == measure.title]
            table[measure.title], table[f"{measure.title}_mcse"] = (
                own["value"].array,
                own["mcse"].array,
            )
        tallies = counts[["replications", "failures", "warnings", "seconds"]]
        return self.parameters.spelled_out(table.join(tallies), ["rule"])

    def comparison_frame(self) -> pd.DataFrame:
        kinds = ["estimator", *["rule"] * bool(self.run.manifest.numbers("rule"))]
        return self.parameters.spelled_out(self.comparison, kinds)

    def differences_frame(self) -> pd.DataFrame:
        table = self.summary.differences.copy()
        name = "" if self.baseline is None else self.run.manifest.methods[self.baseline].full_label
        table.insert(2, "baseline", name)
        return self.parameters.spelled_out(table)

    def rate_listing(self) -> pd.DataFrame | None:
        """The rates without an empty column of settings."""
        if self.rates is None or self.rates["setting"].any():
            return self.rates
        return self.rates.drop(columns="setting")
