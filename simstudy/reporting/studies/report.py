"""Everything that is written about a study, from its stored results alone."""

from pathlib import Path

import pandas as pd

from simstudy.files import replacing, write_text
from simstudy.reporting.charts import Chart, Runner, draw_charts, one_by_one
from simstudy.reporting.latex import table_to_latex
from simstudy.reporting.studies.boxplots import boxplot_charts, figure1_charts
from simstudy.reporting.studies.cost import cost_charts
from simstudy.reporting.studies.curves import chosen_axes, curve_charts
from simstudy.reporting.studies.findings import Findings
from simstudy.reporting.studies.options import chosen_measures
from simstudy.reporting.studies.page import write_study_page
from simstudy.reporting.studies.rates import rate_charts
from simstudy.reporting.studies.summary import RULE_MEASURES

_CHARTS = {
    "boxplots": boxplot_charts,
    "figure1": figure1_charts,
    "rates": rate_charts,
    "cost": cost_charts,
}
# The first release kept no list of the figures that it drew.
_UNLISTED_FIGURES = ("rates", "cost", "figure1", "boxplot_*_error", "boxplot_*_error_[0-9]")


def write_report(findings: Findings, folder: Path, run: Runner = one_by_one) -> None:
    """Files that this study lacks are removed: left from an earlier one, they would mislead."""
    name = findings.run.manifest.name
    results, counts = findings.results_table, findings.counts_table
    files = {
        "summary.parquet": findings.fits_frame(),
        "comparison.parquet": findings.comparison_frame(),
        "differences.parquet": findings.differences_frame(),
        "factor_counts.parquet": findings.counts_frame() if counts else None,
        "rates.parquet": findings.rates,
        "table.tex": results and table_to_latex(results, name),
        "factor_counts.tex": counts and table_to_latex(counts, f"{name}-counts"),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for file, content in files.items():
        if isinstance(content, pd.DataFrame):
            with replacing(folder / file) as stream:
                content.to_parquet(stream, index=False)
        elif isinstance(content, str):
            write_text(folder / file, content)
        else:
            (folder / file).unlink(missing_ok=True)
    charts = _charts(findings)
    for pattern in _UNLISTED_FIGURES:
        for path in folder.glob(f"{pattern}.p[dn][fg]"):
            if path.stem not in {chart.name for chart in charts}:
                path.unlink()
    write_study_page(findings, draw_charts(charts, folder, run), folder / "index.html")


def _charts(findings: Findings) -> list[Chart]:
    summary, options = findings.summary, findings.options
    of_rules = chosen_measures(RULE_MEASURES, options) if options.columns else RULE_MEASURES[:2]
    charts = [
        chart
        for axis in chosen_axes(options, summary.manifest)
        for table, measures in ((summary.fits, findings.measures), (summary.counts, of_rules))
        if len(table)
        for chart in curve_charts(axis, summary.manifest, table, measures)
    ]
    return charts + [
        chart for name in findings.figures for chart in _CHARTS[name](summary, findings.measures)
    ]
