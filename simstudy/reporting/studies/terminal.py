"""A study's findings as plain text."""

from pathlib import Path

from simstudy.reporting.studies.comparison import verdict
from simstudy.reporting.studies.findings import Findings
from simstudy.reporting.terminal import frame_text, print_files, table_text


def print_findings(findings: Findings, run_folder: Path, report_folder: Path) -> None:
    for table in (findings.results_table, findings.counts_table):
        if table is not None:
            print(f"\n{table_text(table)}")
    for listing in (findings.rate_listing(), findings.league):
        if listing is not None and len(listing):
            print(f"\n{frame_text(listing, 3)}")
    if findings.results_table is not None:
        print("", *verdict(findings.comparison), sep="\n")
    incidents = findings.incidents
    if incidents.lines:
        print("", *incidents.lines, sep="\n")
    if incidents.replay:
        print(f"To raise the first failure again:\n  {incidents.replay}")
        print("If its cause lay outside the code and is mended, add retry_failures=true.")
    print(f"\nResults: {run_folder}")
    print_files(report_folder)
