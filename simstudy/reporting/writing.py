"""Everything that is written about a study, from its stored results alone."""

import sys
from pathlib import Path

import pandas as pd

from simstudy.base.files import replacing, write_text
from simstudy.base.text import unless_closed
from simstudy.plugins.spec import Kind
from simstudy.render.chart_files import RunEach, draw_charts, one_by_one
from simstudy.render.charts import Picture
from simstudy.render.latex.floats import notes_to_latex, tables_to_latex, usual_label
from simstudy.reporting.design import design_latex
from simstudy.reporting.figures.catalogue import FIGURES
from simstudy.reporting.frames import comparison_frame, counts_frame, differences_frame, fits_frame
from simstudy.reporting.line import line_width
from simstudy.reporting.page import write_study_page
from simstudy.reporting.repeatability import requirements
from simstudy.reporting.report import Report
from simstudy.reporting.terminal import print_remarks, print_tables

# Each file's content, or None where this study has no such file.
Files = dict[str, pd.DataFrame | str | None]

# The first release kept no list of the figures that it drew.
_UNLISTED_FIGURES = ("rates", "cost", "figure1", "boxplot_*_error", "boxplot_*_error_[0-9]")


def publish(report: Report, folder: Path) -> None:
    """Print the tables, write the whole report, and print what else there is to say."""
    with unless_closed(sys.stdout):  # under `| head`, the report is written all the same
        print_tables(report)
    write_files(report, folder, write_figures(report, folder))
    print_remarks(report, folder)


def write_files(report: Report, folder: Path, pictures: list[Picture]) -> None:
    """Files that this study lacks are removed: left from an earlier one, they would mislead."""
    for file, content in (_files(report) | _files_of_run(report)).items():
        if isinstance(content, pd.DataFrame):
            with replacing(folder / file) as stream:
                content.to_parquet(stream, index=False)
        elif isinstance(content, str):
            write_text(folder / file, content)
        else:
            (folder / file).unlink(missing_ok=True)
    write_study_page(report, pictures, folder / "index.html")


def write_figures(report: Report, folder: Path, run: RunEach = one_by_one) -> list[Picture]:
    folder.mkdir(parents=True, exist_ok=True)
    charts = report.charts()
    # The folder for a file of estimates is the user's choice, and may hold their own figure1.pdf.
    for pattern in _UNLISTED_FIGURES if report.run else ():
        for path in folder.glob(f"{pattern}.p[dn][fg]"):
            if path.stem not in {chart.name for chart in charts}:
                path.unlink()
    return draw_charts(charts, folder, run)


def latex_of(report: Report, kind: Kind) -> str:
    options = report.options
    label = options.label or usual_label(report.study.name)
    if kind == "rule" and (options.label is None or "estimator" in report.tables):
        label += "-counts"
    return tables_to_latex(report.tables[kind], label, options.notes, line_width(options))


def _files(report: Report) -> Files:
    frames = {
        "summary.parquet": fits_frame(report),
        "comparison.parquet": comparison_frame(report),
        "differences.parquet": differences_frame(report),
    }
    label = report.options.label or usual_label(report.study.name)
    width = line_width(report.options)
    comparisons = {
        f"{name}.tex": tables_to_latex(tables, f"{label}-{name}", width=width) if tables else None
        for name, tables in (("differences", report.differences), ("overview", report.overview))
    }
    return {**frames, **comparisons, **_latex_files(report, "estimator", "table")}


def _files_of_run(report: Report) -> Files:
    if report.run is None:
        return {}
    has_rules = "rule" in report.study.kinds
    files = _latex_files(report, "rule", "factor_counts")
    files["design.tex"] = design_latex(report)
    files["requirements.txt"] = requirements(report.run.manifest)
    files["factor_counts.parquet"] = counts_frame(report) if has_rules else None
    frames = {numbers.about.file: numbers.frame for numbers in report.figure_numbers}
    for figure in FIGURES.values():
        if figure.table and figure.table.file:
            files[figure.table.file] = frames.get(figure.table.file)
    return files


def _latex_files(report: Report, kind: Kind, stem: str) -> Files:
    tables = report.tables.get(kind)
    are_apart = tables and not report.options.notes
    return {
        f"{stem}.tex": latex_of(report, kind) if tables else None,
        f"{stem}_notes.tex": notes_to_latex(tables) if tables and are_apart else None,
    }
