"""Everything that is written about a study, from its stored results alone."""

from pathlib import Path

import pandas as pd

from simstudy.base.files import replacing, write_text
from simstudy.reporting.chart_data import Chart, Runner, draw_charts, one_by_one
from simstudy.reporting.latex import tables_to_latex
from simstudy.reporting.studies.figures.catalogue import FIGURES
from simstudy.reporting.studies.figures.curves import chosen_axes, curve_charts
from simstudy.reporting.studies.findings import Findings
from simstudy.reporting.studies.page import write_study_page

# The first release kept no list of the figures that it drew.
_UNLISTED_FIGURES = ("rates", "cost", "figure1", "boxplot_*_error", "boxplot_*_error_[0-9]")
# Of a rule's many measures, curves show the mean and the share that is exact.
_CURVES_OF_RULES = 2


def write_report(findings: Findings, folder: Path, run: Runner = one_by_one) -> None:
    """Files that this study lacks are removed: left from an earlier one, they would mislead."""
    folder.mkdir(parents=True, exist_ok=True)
    for file, content in _files(findings).items():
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


def _files(findings: Findings) -> dict[str, pd.DataFrame | str | None]:
    """Each file's content, or None where this study has no such file."""
    name = findings.run.manifest.name
    results, counts = findings.tables.get("estimator"), findings.tables.get("rule")
    files: dict[str, pd.DataFrame | str | None] = {
        "summary.parquet": findings.fits_frame(),
        "comparison.parquet": findings.comparison_frame(),
        "differences.parquet": findings.differences_frame(),
        "factor_counts.parquet": findings.counts_frame() if counts else None,
        "table.tex": tables_to_latex(results, name) if results else None,
        "factor_counts.tex": tables_to_latex(counts, f"{name}-counts") if counts else None,
    }
    frames = {listing.about.file: listing.frame for listing in findings.listings}
    for figure in FIGURES.values():
        if figure.listed and figure.listed.file:
            files[figure.listed.file] = frames.get(figure.listed.file)
    return files


def _charts(findings: Findings) -> list[Chart]:
    summary, options = findings.summary, findings.options
    charts = []
    for axis in chosen_axes(options, summary.manifest, summary.labels):
        for kind, measures in findings.measures.items():
            is_cut = kind == "rule" and not options.columns
            shown = measures[:_CURVES_OF_RULES] if is_cut else measures
            charts += curve_charts(axis, summary, summary.tables[kind], shown)
    for figure in findings.figures.values():
        charts += figure.charts(summary, findings.measures["estimator"])
    return charts
