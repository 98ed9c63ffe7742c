"""`simstudy report`."""

from argparse import Namespace
from pathlib import Path

from simstudy.cli.arguments import required_path
from simstudy.config.compose import override_stored
from simstudy.config.schema import ReportCommandConfig
from simstudy.files import check_writable_folder
from simstudy.reporting.studies.options import check_report_options
from simstudy.running import report_on
from simstudy.store.results import open_run


def command(options: Namespace) -> int:
    folder, settings = required_path(options.arguments, "report runs/A")
    stored = open_run(folder)
    # Where to write is the reader's choice: a run may come from someone else.
    defaults = {"reports_dir": "reports", "report": stored.manifest.report}
    config = override_stored(ReportCommandConfig, defaults, settings)
    check_report_options(config.report, stored.manifest.labels("estimator"))
    target = Path(config.reports_dir).expanduser() / folder.resolve().name
    check_writable_folder("reports_dir", target)
    report_on(stored, config.report, target)
    return 0
