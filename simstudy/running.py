"""`simstudy.run`: plan the studies, compute them and report on them."""

import itertools
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from simstudy.base.files import check_writable_folder, user_path
from simstudy.base.text import command_line, say, unless_closed
from simstudy.config.compose import FROM_PYTHON, Job, compose_jobs
from simstudy.config.folders import ConfigFolders
from simstudy.config.scenario_file import with_scenario_file
from simstudy.errors import InputError
from simstudy.measures.counting import Counting
from simstudy.measures.precision import imprecise_cells
from simstudy.measures.run_source import RunSource
from simstudy.measures.user_values import UserValues
from simstudy.plugins.source.code import forget_loaded_code
from simstudy.plugins.user_measures import MEASURES
from simstudy.render.chart_files import one_by_one
from simstudy.render.progress import Heartbeat, ProgressReporter
from simstudy.reporting.frames import summary_frame
from simstudy.reporting.options import check_report_options
from simstudy.reporting.published.comparison import verdict
from simstudy.reporting.published.matching import match_published
from simstudy.reporting.published.reading import find_published
from simstudy.reporting.report import Report, report_on
from simstudy.reporting.tables.notes import exclusions
from simstudy.reporting.terminal import print_remarks, print_tables
from simstudy.reporting.writing import write_figures, write_files
from simstudy.store.blocks import StoredRun
from simstudy.store.lock import locked
from simstudy.store.studies import latest_study
from simstudy.study.execution.dispatch import check_pool, open_pool
from simstudy.study.execution.pool import Pool
from simstudy.study.execution.runner import Runner
from simstudy.study.planning.describe import Origin, describe_study
from simstudy.study.planning.design import Study, check_report_fits, design_study, settled_job

# Keys whose values may hold callables. None stands for a keyword that is not given.
_PLUGIN_KEYS = ("estimators", "distributions", "model", "metrics", "factor_rules")
# Keys whose value, if it is a name, chooses a file.
_GROUP_KEYS = ("scenario", "parallel")


class Planned(NamedTuple):
    study: Study
    origin: Origin


class Finished(NamedTuple):
    """The studies' summaries, and whether some method never succeeded in a cell."""

    summary: pd.DataFrame
    always_failed: bool


def run(*overrides: str, config_dir: str | Path | None = None, **keys: Any) -> pd.DataFrame:
    """Run a study, store its results and write its report, as `simstudy run` does.

    Results that the run already holds are not computed again.

    Parameters
    ----------
    *overrides : str
        Arguments as on the command line, each as "KEY=VALUE", or the path of a YAML file.
    config_dir : str or pathlib.Path, optional
        A folder with YAML files of your own.
    **keys
        Any top-level key, such as `scenario`, `name`, `replications`, `sizes` or `report`. They
        win over the arguments, and `sizes=None` stands for `sizes: null`. `model`, `estimators`,
        `metrics`, `distributions`, `factor_rules` and the `measures` in `performance` also take
        functions, alone or in a dict such as `{"function": my_fit, "label": "other", "k": 2}`.

    Returns
    -------
    pandas.DataFrame
        A row for each cell, method, metric and summary, as in `summary.parquet`. A study of rules
        alone gives the table of `factor_counts.parquet`, and a dry run an empty one.

    Raises
    ------
    InputError
        If a key, a file or a function cannot be used.
    RunStoppedError
        If the study could not go on. What it stored is kept, and the same call carries on.

    Examples
    --------
    >>> import simstudy
    >>> def sample(rng, size):
    ...     return {"x": rng.standard_normal(size)}
    >>> def mean(x):
    ...     return x.mean()
    >>> summary = simstudy.run(  # doctest: +ELLIPSIS
    ...     name="means", replications=400, sizes=None, n_jobs=1,
    ...     model={"function": sample, "size": [25, 100]},
    ...     estimators=[mean],
    ...     metrics=[{"output": "value", "summary": "sd"}],
    ... )
    <BLANKLINE>
    Study means, 400 replications...
    >>> summary["value"].round(1).tolist()
    [0.2, 0.1]
    """
    for override in overrides:
        if not isinstance(override, str):
            raise InputError(f"{override!r} is no text: give each KEY=VALUE as its own string.")
    given = {key: v for key, v in keys.items() if v is not None or key not in _PLUGIN_KEYS}
    chosen = [f"{key}={given.pop(key)}" for key in _GROUP_KEYS if isinstance(given.get(key), str)]
    return run_all(plan([*overrides, *chosen], config_dir, given)).summary


def plan(
    arguments: Sequence[str], config_dir: str | Path | None, keywords: dict[str, Any]
) -> list[Planned]:
    """Each study of a sweep, all checked before the first one starts."""
    forget_loaded_code()
    arguments, config_dir = with_scenario_file(arguments, config_dir)
    folders = ConfigFolders(config_dir)
    from_python = {key: value for key, value in keywords.items() if key in _PLUGIN_KEYS}
    plain = keywords | dict.fromkeys(from_python, FROM_PYTHON)
    if isinstance(keys := keywords.get("performance"), dict) and "measures" in keys:
        from_python[MEASURES], plain["performance"] = keys["measures"], keys | {"measures": []}
    planned = []
    for composed in compose_jobs(arguments, folders, plain):
        with Heartbeat("importing and checking the study's code"):
            job = settled_job(composed, folders, from_python)
            study = design_study(job, folders, from_python)
        published = find_published(study.config.published, folders.search_path())
        origin = Origin(_command_line(job, config_dir, keywords), published)
        manifest = describe_study(study, origin)
        check_report_options(study.config.report, manifest)
        if published and "text" in published:
            match_published(manifest)
        check_report_fits(study)
        check_pool(study)
        check_writable_folder("runs_dir", study.folder)
        check_writable_folder("reports_dir", _report_folder(study))
        planned.append(Planned(study, origin))
    return planned


def run_all(planned: list[Planned]) -> Finished:
    """Studies that follow one another with the same workers share them."""
    found = []
    for _, alike in itertools.groupby(
        planned, lambda job: (job.study.config.n_jobs, job.study.config.parallel)
    ):
        studies = list(alike)
        with open_pool(studies[0].study.config) as pool:
            for study, origin in studies:
                if study.config.dry_run:
                    _preview(study, origin, pool)
                else:
                    found.append(_run_and_report(study, origin, pool))
                if len(planned) > 1:
                    say("")
    whole = [report for report in found if not (report.run and report.run.manifest.shard)]
    compared = [report.comparison for report in whole if len(report.comparison)]
    if len(compared) > 1:
        say("All studies together:", *verdict(pd.concat(compared, ignore_index=True)))
    tables = [summary_frame(report) for report in found]
    always_failed = any(report.summary.incidents.always_failed for report in found)
    return Finished(pd.concat(tables or [pd.DataFrame()], ignore_index=True), always_failed)


def _preview(study: Study, origin: Origin, pool: Pool) -> None:
    planned = Runner(study, origin, pool, ProgressReporter(study.name)).plan()
    say(planned.line(pool.n_workers()), *planned.by_method())
    is_checked = study.config.recheck and study.runs_users_code and planned.before is not None
    check = " A real run first checks some stored results, and may find more." * is_checked
    if study.config.precision:
        say("That is up to the first look at the precision. Cells may then need more.")
    say(f"This was a dry run: nothing was computed or written.{check}")


def _run_and_report(study: Study, origin: Origin, pool: Pool) -> Report:
    # A run of a newer format is refused before anything in it is touched.
    latest_study(study.folder)
    pool.check(study)
    # Held through the report, which another command could otherwise mix with its own study.
    with locked(study.folder) as lock:
        with ProgressReporter(study.name) as progress:
            runner = Runner(study, origin, pool, progress)
            user_values = UserValues(study.measures.functions, study.folder)
            judge = _judge(study, user_values) if study.config.precision else None
            stored = runner.run(lock, judge)
            report = report_on(RunSource(stored), study.config.report, user_values)
            user_values.save()
        folder, draw = _report_folder(study), pool.run_each if pool.is_local else one_by_one
        if not study.shard:
            with unless_closed(sys.stdout):  # under `| head`, the report is written all the same
                print_tables(report)
        checked = runner.start_checking_new_results(lock)
        pictures = [] if study.shard else write_figures(report, folder, draw)
        with Heartbeat("checking the results in a fresh process"):
            report.add_unrepeatable(checked().manifest.unrepeatable)
        if study.shard:
            _say_how_to_merge(study, study.shard, report)
            return report
        write_files(report, folder, pictures)
    print_remarks(report, folder)
    return report


def _judge(study: Study, user_values: UserValues) -> Callable[[StoredRun], set[int]]:
    counting = Counting(exclusions(study.config.report), study.config.report.common)
    return lambda stored: imprecise_cells(RunSource(stored), counting, user_values)


def _say_how_to_merge(study: Study, shard: list[int], report: Report) -> None:
    whole = str(study.folder).rpartition("-shard-")[0]
    say(*report.remarks(), f"Results: {study.folder}")
    words = ["simstudy", "merge", f"{whole}-shard-*-of-{shard[1]}", f"out={whole}"]
    say(f"To join the shards: {command_line(words)}")


def _report_folder(study: Study) -> Path:
    return user_path(study.config.reports_dir) / study.name


def _command_line(job: Job, config_dir: str | Path | None, keywords: dict[str, Any]) -> str:
    if not keywords:
        folder = ["--config-dir", str(config_dir)] if config_dir else []
        return shlex.join(["simstudy", "run", *job.arguments, *folder])
    if config_dir:
        keywords = keywords | {"config_dir": config_dir}
    arguments = [*map(repr, job.arguments), *(f"{k}={_source(v)}" for k, v in keywords.items())]
    return f"simstudy.run({', '.join(arguments)})"


def _source(value: Any) -> str:
    if isinstance(value, Path):
        return repr(str(value))
    if isinstance(value, list | tuple | range):
        return f"[{', '.join(map(_source, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key!r}: {_source(item)}' for key, item in value.items())}}}"
    if isinstance(value, str | int | float | None):
        return repr(value)
    name = getattr(value, "__name__", "")
    return name if name.isidentifier() else "..."
