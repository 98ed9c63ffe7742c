"""What a report prints in the terminal."""

from pathlib import Path

from simstudy.base.text import say
from simstudy.measures.summary import RunFacts
from simstudy.render.maths import as_typed
from simstudy.render.table import MINUS
from simstudy.render.terminal import frame_text, print_files, table_text
from simstudy.reporting.line import about_cut
from simstudy.reporting.published.comparison import compared_values
from simstudy.reporting.report import Report

_MOST_TABLES = 20
_MOST_DIFFERING = 20


def print_tables(report: Report) -> None:
    for tables in report.tables.values():
        for table in tables[:_MOST_TABLES]:
            say("", table_text(table))
        if len(tables) > _MOST_TABLES:
            say("", f"… and {len(tables) - _MOST_TABLES:,} more tables, on the page.")
    for listing in report.figure_numbers:
        if len(listing.frame):
            say("", frame_text(listing.shown(), 3))


def print_remarks(report: Report, report_folder: Path) -> None:
    verdict = [*report.verdict, *_differing(report)]
    tables = [table for of_kind in report.tables.values() for table in of_kind]
    about_files = [*about_cut(tables, report.options), *report.about_figures]
    for lines in (about_files, verdict, report.remarks()):
        if lines:
            say("", *lines)
    if replay := report.summary.incidents.replay:
        say("To raise the first failure again:", f"  {replay}")
        say("If its cause lay outside the code and is mended, add retry_failures=true.")
    say("", *([_about_results(report.run)] if report.run else []))
    print_files(report_folder)


def _about_results(run: RunFacts) -> str:
    line = f"Results: {run.folder}"
    if run.n_studies > 1:
        line += f" (it holds {run.n_studies} studies: simstudy list {run.folder})"
    return line


def _differing(report: Report) -> list[str]:
    comparison = report.comparison
    differing = comparison[comparison["agrees"].eq(False).fillna(False)]
    if differing.empty:
        return []
    table = compared_values(report.summary, report.labels, differing.head(_MOST_DIFFERING))
    text = table.drop(columns="verdict").to_string(index=False, float_format="{:.4g}".format)
    lines = ["These differ:", as_typed(text).replace(MINUS, "-")]
    if len(differing) > len(table):
        lines.append(f"… and {len(differing) - len(table):,} more, on the page.")
    return lines
