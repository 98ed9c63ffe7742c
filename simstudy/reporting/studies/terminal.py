"""A study's findings as plain text."""

from pathlib import Path

from simstudy.base.text import say
from simstudy.render.maths import as_typed
from simstudy.render.table import MINUS
from simstudy.render.terminal import frame_text, print_files, table_text
from simstudy.reporting.studies.findings import Findings
from simstudy.reporting.studies.published.listing import compared_values
from simstudy.store.studies import study_files

_MOST_TABLES = 20
_MOST_DIFFERING = 20


def print_tables(findings: Findings) -> None:
    for tables in findings.tables.values():
        for table in tables[:_MOST_TABLES]:
            say("", table_text(table))
        if len(tables) > _MOST_TABLES:
            say("", f"… and {len(tables) - _MOST_TABLES:,} more tables, on the page.")
    for listing in findings.listings:
        if len(listing.frame):
            say("", frame_text(listing.shown(), 3))


def print_remarks(findings: Findings, report_folder: Path) -> None:
    verdict = [*findings.verdict, *_differing(findings)]
    for lines in (findings.about_figures, verdict, findings.incidents.lines()):
        if lines:
            say("", *lines)
    if replay := findings.incidents.replay():
        say("To raise the first failure again:", f"  {replay}")
        say("If its cause lay outside the code and is mended, add retry_failures=true.")
    say("", *([] if findings.summary.is_file else [_about_results(findings.run.folder)]))
    print_files(report_folder)


def _about_results(folder: Path) -> str:
    line = f"Results: {folder}"
    if (n_studies := len(study_files(folder))) > 1:
        line += f" (it holds {n_studies} studies: simstudy list {folder})"
    return line


def _differing(findings: Findings) -> list[str]:
    comparison = findings.comparison
    differing = comparison[comparison["agrees"].eq(False).fillna(False)]
    if differing.empty:
        return []
    table = compared_values(findings.summary, differing.head(_MOST_DIFFERING))
    text = table.drop(columns="verdict").to_string(index=False, float_format="{:.4g}".format)
    lines = ["These differ:", as_typed(text).replace(MINUS, "-")]
    if len(differing) > len(table):
        lines.append(f"… and {len(differing) - len(table):,} more, on the page.")
    return lines
