"""Everything that is written about a study, from its stored results alone."""

from contextlib import suppress
from pathlib import Path

import pandas as pd

from simstudy.base.files import replacing, write_text
from simstudy.plugins.spec import Kind
from simstudy.render.chart_files import RunEach, draw_charts, one_by_one
from simstudy.render.charts import Picture
from simstudy.render.latex.floats import notes_to_latex, tables_to_latex, usual_label
from simstudy.reporting.studies.figures.catalogue import FIGURES
from simstudy.reporting.studies.findings import Findings
from simstudy.reporting.studies.page import write_study_page
from simstudy.reporting.studies.repeatability import requirements
from simstudy.reporting.studies.terminal import print_remarks, print_tables

# Each file's content, or None where this study has no such file.
Files = dict[str, pd.DataFrame | str | None]

# The first release kept no list of the figures that it drew.
_UNLISTED_FIGURES = ("rates", "cost", "figure1", "boxplot_*_error", "boxplot_*_error_[0-9]")


def report(findings: Findings, folder: Path) -> None:
    """Print the tables, write the whole report, and print what else there is to say."""
    with suppress(BrokenPipeError):  # under `| head`, the report is written all the same
        print_tables(findings)
    write_files(findings, folder, write_figures(findings, folder))
    print_remarks(findings, folder)


def write_files(findings: Findings, folder: Path, pictures: list[Picture]) -> None:
    """Files that this study lacks are removed: left from an earlier one, they would mislead."""
    is_run = not findings.summary.is_file
    for file, content in (_files(findings) | (_files_of_run(findings) if is_run else {})).items():
        if isinstance(content, pd.DataFrame):
            with replacing(folder / file) as stream:
                content.to_parquet(stream, index=False)
        elif isinstance(content, str):
            write_text(folder / file, content)
        else:
            (folder / file).unlink(missing_ok=True)
    write_study_page(findings, pictures, folder / "index.html")


def write_figures(findings: Findings, folder: Path, run: RunEach = one_by_one) -> list[Picture]:
    folder.mkdir(parents=True, exist_ok=True)
    charts = findings.charts()
    # The folder for a file of estimates is the user's choice, and may hold their own figure1.pdf.
    for pattern in () if findings.summary.is_file else _UNLISTED_FIGURES:
        for path in folder.glob(f"{pattern}.p[dn][fg]"):
            if path.stem not in {chart.name for chart in charts}:
                path.unlink()
    return draw_charts(charts, folder, run)


def latex_of(findings: Findings, kind: Kind) -> str:
    options = findings.options
    label = options.label or usual_label(findings.run.manifest.name)
    if kind == "rule" and (options.label is None or "estimator" in findings.tables):
        label += "-counts"
    return tables_to_latex(findings.tables[kind], label, options.notes)


def _files(findings: Findings) -> Files:
    frames = {
        "summary.parquet": findings.fits_frame(),
        "comparison.parquet": findings.comparison_frame(),
    }
    return {**frames, **_latex_files(findings, "estimator", "table")}


def _files_of_run(findings: Findings) -> Files:
    has_rules = "rule" in findings.run.manifest.kinds
    files = _latex_files(findings, "rule", "factor_counts")
    files["requirements.txt"] = requirements(findings.run.manifest)
    files["differences.parquet"] = findings.differences_frame()
    files["factor_counts.parquet"] = findings.counts_frame() if has_rules else None
    frames = {listing.about.file: listing.frame for listing in findings.listings}
    for figure in FIGURES.values():
        if figure.listed and figure.listed.file:
            files[figure.listed.file] = frames.get(figure.listed.file)
    return files


def _latex_files(findings: Findings, kind: Kind, stem: str) -> Files:
    tables = findings.tables.get(kind)
    are_apart = tables and not findings.options.notes
    return {
        f"{stem}.tex": latex_of(findings, kind) if tables else None,
        f"{stem}_notes.tex": notes_to_latex(tables) if tables and are_apart else None,
    }
