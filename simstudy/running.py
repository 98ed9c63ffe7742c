"""`simstudy.run`: plan the studies, compute them and report on them."""

import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.config.compose import Job, compose_jobs
from simstudy.config.folders import ConfigFolders
from simstudy.config.schema import ReportConfig
from simstudy.errors import InputError
from simstudy.files import check_writable_folder
from simstudy.reporting.progress import ProgressReporter
from simstudy.reporting.studies.comparison import verdict
from simstudy.reporting.studies.findings import Findings
from simstudy.reporting.studies.options import check_report_options
from simstudy.reporting.studies.terminal import print_findings
from simstudy.store.results import StoredRun, open_run
from simstudy.study.design import Study, design_study
from simstudy.study.limits import check_report_fits
from simstudy.study.pool import check_pool
from simstudy.study.runner import run_study


def run(
    *overrides: str,
    estimators: Any = None,
    distributions: Any = None,
    config_dir: str | Path | None = None,
) -> pd.DataFrame:
    """Do what `simstudy run` does with the same KEY=VALUE arguments, and return the summary.

    `estimators` and `distributions` take what the keys of those names take, and callables too:
    `estimators=["rts", my_fit, {"function": my_fit, "label": "other", "k": 2}]`.
    """
    for override in overrides:
        if not isinstance(override, str):
            raise InputError(f"{override!r} is no text: give each KEY=VALUE as its own string.")
    given = {"estimators": estimators, "distributions": distributions}
    from_python = {key: value for key, value in given.items() if value is not None}
    return run_all(plan(overrides, config_dir, from_python))[0]


def plan(
    arguments: Sequence[str], config_dir: str | Path | None, from_python: dict[str, Any]
) -> list[tuple[Study, str]]:
    """Each study of a sweep with its command, all checked before the first one starts."""
    folders = ConfigFolders(config_dir)
    planned = []
    for job in compose_jobs(arguments, folders):
        study = design_study(job, folders, from_python)
        estimators = [method.label for method in study.methods if method.kind == "estimator"]
        check_report_options(study.config.report, estimators)
        check_report_fits(study)
        check_pool(study)
        check_writable_folder("runs_dir", study.folder)
        check_writable_folder("reports_dir", _report_folder(study))
        planned.append((study, _command_line(job, config_dir, from_python)))
    return planned


def run_all(planned: list[tuple[Study, str]]) -> tuple[pd.DataFrame, bool]:
    """The summaries, and whether some estimator never succeeded in a cell."""
    summaries, comparisons = [], []
    has_hopeless_cell = False
    for study, command_line in planned:
        if any(cell.model.beta and not cell.model.J for cell in study.cells):
            print("Note: model.beta has no effect where model.J is 0.", file=sys.stderr)
        with ProgressReporter(study.name) as progress:
            run_study(study, command_line, progress)
        stored = open_run(study.folder)
        findings = report_on(stored, study.config.report, _report_folder(study))
        summaries.append(stored.with_parameters(findings.summary))
        comparisons.append(findings.comparison)
        has_hopeless_cell |= findings.incidents.some_method_never_succeeded
        if len(planned) > 1:
            print()
    compared = [table for table in comparisons if len(table)]
    if len(compared) > 1:
        print("All studies together:", *verdict(pd.concat(compared, ignore_index=True)), sep="\n")
    return pd.concat(summaries, ignore_index=True), has_hopeless_cell


def _report_folder(study: Study) -> Path:
    return Path(study.config.reports_dir).expanduser() / study.name


def _command_line(job: Job, config_dir: str | Path | None, from_python: dict[str, Any]) -> str:
    if not from_python:
        folder = ["--config-dir", str(config_dir)] if config_dir else []
        return shlex.join(["simstudy", "run", *job.arguments, *folder])
    keywords = from_python | ({"config_dir": str(config_dir)} if config_dir else {})
    arguments = [*map(repr, job.arguments), *(f"{k}={_source(v)}" for k, v in keywords.items())]
    return f"simstudy.run({', '.join(arguments)})"


def _source(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_source, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key!r}: {_source(item)}' for key, item in value.items())}}}"
    return getattr(value, "__name__", None) or repr(value)


def report_on(stored: StoredRun, options: ReportConfig, folder: Path) -> Findings:
    # Imported late: bad input is refused, and the workers start, without waiting for matplotlib.
    from simstudy.reporting.studies.report import write_report

    findings = write_report(stored, options, folder)
    print_findings(findings, stored.folder, folder)
    return findings
