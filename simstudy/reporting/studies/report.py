"""Everything that is written about a study, from its stored results alone."""

from pathlib import Path

import pandas as pd

from simstudy.config.schema import ReportConfig
from simstudy.files import replacing, write_text
from simstudy.reporting.figures import Picture, house_style
from simstudy.reporting.latex import table_to_latex
from simstudy.reporting.studies.boxplots import draw_boxplots, draw_figure1
from simstudy.reporting.studies.comparison import compare
from simstudy.reporting.studies.cost import draw_cost, league_table
from simstudy.reporting.studies.findings import Findings
from simstudy.reporting.studies.incidents import collect_incidents
from simstudy.reporting.studies.layout import counts_table, results_table
from simstudy.reporting.studies.options import chosen_figures
from simstudy.reporting.studies.page import write_study_page
from simstudy.reporting.studies.rates import draw_rates, fitted_rates
from simstudy.reporting.studies.summary import paired_differences, summarise, summarise_counts
from simstudy.store.results import StoredRun

# Files that only some studies have. Left from an earlier report, they would show old numbers.
_OCCASIONAL_TABLES = ("table.tex", "factor_counts.tex", "factor_counts.parquet", "rates.parquet")
_OCCASIONAL_FIGURES = ("rates", "cost", "figure1", "boxplot_*_error", "boxplot_*_error_[0-9]")


def write_report(run: StoredRun, options: ReportConfig, folder: Path) -> Findings:
    manifest = run.manifest
    estimators = manifest.labels("estimator")
    figures = chosen_figures(options) if estimators else []
    summary = summarise(run, options.digits)
    counts = summarise_counts(run)
    findings = Findings(
        summary=summary,
        comparison=compare(run, summary),
        differences=paired_differences(run, options.baseline or next(iter(estimators), None)),
        results_table=results_table(manifest, summary, options) if estimators else None,
        counts_table=counts_table(manifest, counts, options) if len(counts) else None,
        rates=fitted_rates(run) if "rates" in figures else None,
        league=league_table(summary) if "cost" in figures else None,
        incidents=collect_incidents(run),
    )

    folder.mkdir(parents=True, exist_ok=True)
    drawn = [f"{stem}.{suffix}" for stem in _OCCASIONAL_FIGURES for suffix in ("pdf", "png")]
    for pattern in (*_OCCASIONAL_TABLES, *drawn):
        for stale in folder.glob(pattern):
            stale.unlink()
    _write_parquet(run.with_parameters(summary), folder / "summary.parquet")
    _write_parquet(run.with_parameters(findings.comparison), folder / "comparison.parquet")
    _write_parquet(run.with_parameters(findings.differences), folder / "differences.parquet")
    if findings.results_table:
        write_text(folder / "table.tex", table_to_latex(findings.results_table, manifest.name))
    if findings.counts_table:
        latex = table_to_latex(findings.counts_table, f"{manifest.name}-counts")
        write_text(folder / "factor_counts.tex", latex)
        _write_parquet(run.with_parameters(counts), folder / "factor_counts.parquet")
    if findings.rates is not None:
        _write_parquet(findings.rates, folder / "rates.parquet")
    with house_style():
        pictures = [picture for name in figures for picture in _draw(name, run, summary, folder)]
    write_study_page(run, findings, pictures, options.digits, folder / "index.html")
    return findings


def _draw(name: str, run: StoredRun, summary: pd.DataFrame, folder: Path) -> list[Picture]:
    if name == "cost":
        return draw_cost(run, summary, folder)
    draw = {"boxplots": draw_boxplots, "figure1": draw_figure1, "rates": draw_rates}[name]
    return draw(run, folder)


def _write_parquet(table: pd.DataFrame, path: Path) -> None:
    with replacing(path) as stream:
        table.to_parquet(stream, index=False)
