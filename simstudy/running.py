"""`simstudy.run`: plan the studies, compute them and report on them."""

import itertools
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from simstudy.config.compose import Job, compose_jobs
from simstudy.config.folders import ConfigFolders
from simstudy.console import note, say
from simstudy.errors import InputError
from simstudy.files import check_writable_folder, user_path
from simstudy.reporting.charts import one_by_one
from simstudy.reporting.progress import ProgressReporter
from simstudy.reporting.studies.comparison import verdict
from simstudy.reporting.studies.findings import Findings
from simstudy.reporting.studies.matching import match_published
from simstudy.reporting.studies.options import check_report_options
from simstudy.reporting.studies.published import find_published
from simstudy.reporting.studies.report import write_report
from simstudy.reporting.studies.terminal import print_findings
from simstudy.store.blocks import open_run
from simstudy.store.manifest import Manifest
from simstudy.study.describe import describe_study
from simstudy.study.design import Study, design_study
from simstudy.study.limits import check_report_fits
from simstudy.study.pool import Pool, check_pool, open_pool
from simstudy.study.runner import run_study


class Planned(NamedTuple):
    study: Study
    manifest: Manifest


def run(
    *overrides: str,
    estimators: Any = None,
    distributions: Any = None,
    model: Any = None,
    metrics: Any = None,
    factor_rules: Any = None,
    config_dir: str | Path | None = None,
) -> pd.DataFrame:
    """Do what `simstudy run` does with the same KEY=VALUE arguments, and return the summary; for
    a study of rules alone, their table.

    The keywords take what the keys of those names take, and callables too:
    `estimators=["rts", my_fit, {"function": my_fit, "label": "other", "k": 2}]`. `model` is a
    function, or a mapping of `function` and its parameters.
    """
    for override in overrides:
        if not isinstance(override, str):
            raise InputError(f"{override!r} is no text: give each KEY=VALUE as its own string.")
    given = {"estimators": estimators, "distributions": distributions, "model": model}
    given |= {"metrics": metrics, "factor_rules": factor_rules}
    from_python = {key: value for key, value in given.items() if value is not None}
    return run_all(plan(overrides, config_dir, from_python))[0]


def plan(
    arguments: Sequence[str], config_dir: str | Path | None, from_python: dict[str, Any]
) -> list[Planned]:
    """Each study of a sweep, all checked before the first one starts."""
    folders = ConfigFolders(config_dir)
    planned = []
    for job in compose_jobs(arguments, folders, has_own_model="model" in from_python):
        study = design_study(job, folders, from_python)
        published = find_published(study.config.published, folders.search_path())
        manifest = describe_study(study, _command_line(job, config_dir, from_python), published)
        check_report_options(study.config.report, manifest)
        if published and "text" in published:
            match_published(manifest)
        check_report_fits(study)
        check_pool(study)
        check_writable_folder("runs_dir", study.folder)
        check_writable_folder("reports_dir", _report_folder(study))
        planned.append(Planned(study, manifest))
    return planned


def run_all(planned: list[Planned]) -> tuple[pd.DataFrame, bool]:
    """The summaries, and whether some estimator never succeeded in a cell."""
    found = []
    for _, alike in itertools.groupby(
        planned, lambda p: (p.study.config.n_jobs, p.study.config.parallel)
    ):
        studies = list(alike)
        with open_pool(studies[0].study.config) as pool:
            for study, manifest in studies:
                found.append(_run_and_report(study, manifest, pool))
                if len(planned) > 1:
                    say("")
    compared = [
        own.comparison for own in found if len(own.comparison) and not own.run.manifest.shard
    ]
    if len(compared) > 1:
        say("All studies together:", *verdict(pd.concat(compared, ignore_index=True)))
    tables = [own.fits_frame() if own.results_table else own.counts_frame() for own in found]
    is_hopeless = any(own.incidents.some_method_never_succeeded for own in found)
    return pd.concat(tables, ignore_index=True), is_hopeless


def _run_and_report(study: Study, manifest: Manifest, pool: Pool) -> Findings:
    if any(cell.model.beta and not cell.model.J for cell in study.cells):
        note("Note: model.beta has no effect where model.J is 0.")
    with ProgressReporter(study.name) as progress:
        run_study(study, manifest, pool, progress)
    findings = Findings(open_run(study.folder), study.config.report)
    if study.shard:
        whole = str(study.folder).rpartition("-shard-")[0]
        shards = f"{shlex.quote(whole)}-shard-*-of-{study.shard[1]}"
        say(*findings.incidents.lines(), f"Results: {study.folder}")
        say(f"To join the shards: simstudy merge {shards} out={shlex.quote(whole)}")
        return findings
    write_report(findings, _report_folder(study), pool.run_each if pool.is_local else one_by_one)
    print_findings(findings, _report_folder(study))
    return findings


def _report_folder(study: Study) -> Path:
    return user_path(study.config.reports_dir) / study.name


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
    if isinstance(value, str | int | float | None):
        return repr(value)
    name = getattr(value, "__name__", "")
    return name if name.isidentifier() else "..."
