"""A study's findings as plain text."""

from pathlib import Path

from simstudy.console import say
from simstudy.reporting.studies.findings import Findings
from simstudy.reporting.terminal import frame_text, print_files, table_text
from simstudy.store.studies import study_files


def print_findings(findings: Findings, report_folder: Path) -> None:
    for table in (findings.results_table, findings.counts_table):
        if table is not None:
            say("", table_text(table))
    for listing in (findings.rate_listing(), findings.league):
        if listing is not None and len(listing):
            say("", frame_text(listing, 3))
    for lines in (findings.verdict, findings.incidents.lines()):
        if lines:
            say("", *lines)
    if replay := findings.incidents.replay():
        say("To raise the first failure again:", f"  {replay}")
        say("If its cause lay outside the code and is mended, add retry_failures=true.")
    folder = findings.run.folder
    n_studies = len(study_files(folder))
    others = f" (it holds {n_studies} studies: simstudy list {folder})" * (n_studies > 1)
    say("", f"Results: {folder}{others}")
    print_files(report_folder)
