"""`simstudy report`."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from simstudy.base.files import check_writable_folder, user_path
from simstudy.cli.arguments import required_path
from simstudy.config.compose import single_values
from simstudy.config.schema import ReportCommandConfig
from simstudy.measures.run_source import RunSource
from simstudy.reporting.published.reading import find_published
from simstudy.reporting.report import report_with
from simstudy.reporting.writing import publish
from simstudy.store.blocks import open_run
from simstudy.study.resuming.outdated import outdated_note


def command(options: Namespace) -> int:
    folder, settings = required_path(options.arguments, "report runs/A")
    given = single_values(ReportCommandConfig, settings)
    stored = open_run(folder, given.get("study"))
    if note := outdated_note(stored):
        cautions = [note, *stored.manifest.cautions]
        stored = replace(stored, manifest=replace(stored.manifest, cautions=cautions))
    if "published" in given:
        published = find_published(given["published"], [Path()])
        stored = replace(stored, manifest=replace(stored.manifest, published=published))
    # Where to write is the reader's choice: a run may come from someone else.
    target = user_path(given.get("reports_dir", "reports")) / folder.resolve().name
    check_writable_folder("reports_dir", target)
    publish(report_with(RunSource(stored), given), target)
    return 0
