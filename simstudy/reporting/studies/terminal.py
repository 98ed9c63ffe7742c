"""A study's findings as plain text."""

from pathlib import Path

from simstudy.base.console import say
from simstudy.reporting.studies.findings import Findings
from simstudy.reporting.terminal import frame_text, print_files, table_text
from simstudy.store.studies import study_files


def print_findings(findings: Findings, report_folder: Path) -> None:
    for tables in findings.tables.values():
        for table in tables:
            say("", table_text(table))
    for listing in findings.listings:
        if len(listing.frame):
            say("", frame_text(listing.shown(), 3))
    for lines in (findings.verdict, findings.incidents.lines()):
        if lines:
            say("", *lines)
    if replay := findings.incidents.replay():
        say("To raise the first failure again:", f"  {replay}")
        say("If its cause lay outside the code and is mended, add retry_failures=true.")
    folder = findings.run.folder
    line = f"Results: {folder}"
    if (n_studies := len(study_files(folder))) > 1:
        line += f" (it holds {n_studies} studies: simstudy list {folder})"
    say("", line)
    print_files(report_folder)
