"""Compute what a study is missing, and store it as it arrives."""

import warnings
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Protocol

import joblib

from simstudy.errors import RunStoppedError
from simstudy.files import write_text
from simstudy.store.manifest import (
    CONFIG,
    MANIFEST,
    read_manifest,
    write_manifest,
)
from simstudy.store.parts import ResultWriter, locked, stored_tables
from simstudy.study.describe import describe_study, history_entry
from simstudy.study.design import Study
from simstudy.study.pool import Pool, open_pool
from simstudy.study.resolved import resolved_yaml
from simstudy.study.schedule import Schedule
from simstudy.study.worker import run_batch

# Results are written once they stand for this much computing by each worker.
_UNSAVED_SECONDS = 1.0
_MAX_RESTARTS = 3


class Observer(Protocol):
    def note(self, text: str) -> None: ...

    def begin(self, n_missing: int, n_results: int, work: float, n_workers: int) -> None: ...

    def advance(self, n_results: int, work: float) -> None: ...


def run_study(study: Study, command: str, observer: Observer) -> None:
    folder = study.folder
    if (folder / MANIFEST).exists():
        read_manifest(folder)  # a newer format is refused before anything is touched
    try:
        with open_pool(study) as pool, locked(folder):
            schedule = _missing_from(study, observer)
            _record(study, command, adds_results=schedule.n_missing > 0)
            observer.begin(
                schedule.n_missing, schedule.n_results, schedule.work_left, pool.n_workers
            )
            _compute(schedule, pool, ResultWriter(folder), observer)
    except OSError as error:
        raise RunStoppedError(f"cannot use {folder}: {error.strerror or error}.") from None


def _missing_from(study: Study, observer: Observer) -> Schedule:
    def set_aside(path: Path) -> None:
        observer.note(f"{path} is damaged; it is set aside and its results are computed again.")
        path.replace(path.with_suffix(".damaged"))

    schedule = Schedule(study)
    for table in stored_tables(study.folder, set_aside):
        schedule.mark_stored(table)
    return schedule


def _record(study: Study, command: str, adds_results: bool) -> None:
    history = read_manifest(study.folder).history if (study.folder / MANIFEST).exists() else []
    if adds_results or not history:
        history = [*history, history_entry(command)]
    write_text(study.folder / CONFIG, resolved_yaml(study))
    write_manifest(study.folder, describe_study(study, command, history))


def _compute(schedule: Schedule, pool: Pool, writer: ResultWriter, observer: Observer) -> None:
    for restarts in range(_MAX_RESTARTS + 1):
        if restarts:
            observer.note("A worker died; carrying on with new workers.")
        try:
            while schedule.n_missing:  # workers may hand back parts of slow batches
                _run_batches(schedule, pool, writer, observer)
        except BrokenProcessPool:
            continue
        return
    raise RunStoppedError(
        f"workers died {_MAX_RESTARTS + 1} times, as when memory runs out or a plugin crashes "
        "Python itself. Try fewer workers (n_jobs), or the estimators one at a time."
    )


def _run_batches(schedule: Schedule, pool: Pool, writer: ResultWriter, observer: Observer) -> None:
    results = pool.parallel()(joblib.delayed(run_batch)(batch) for batch in schedule.batches())
    unsaved = 0.0
    try:
        for result in results:
            writer.add(result.outcomes)
            observer.advance(len(result.outcomes), schedule.mark_computed(result))
            unsaved += result.seconds
            if unsaved >= _UNSAVED_SECONDS * pool.n_workers:
                writer.flush()
                unsaved = 0.0
    finally:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # joblib's remark on the batches that were cancelled
            results.close()
        writer.flush()
