"""Compute what a study is missing, and store it as it arrives."""

import queue
import time
from collections.abc import Iterator
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from simstudy.errors import RunStoppedError
from simstudy.plugins import pickling
from simstudy.plugins.versions import CORRECTIONS
from simstudy.store.lock import locked
from simstudy.store.manifest import Manifest
from simstudy.store.parts import ResultWriter, stored_tables
from simstudy.store.studies import latest_study, record_study
from simstudy.study.describe import history_entry
from simstudy.study.design import Study
from simstudy.study.guard import run_guarded
from simstudy.study.pool import Pool
from simstudy.study.resolved import resolved_yaml
from simstudy.study.schedule import Piece, Schedule
from simstudy.study.worker import BatchResult, run_batch

_UNSAVED_SECONDS = 1.0
_MAX_RESTARTS = 3


class Observer(Protocol):
    def note(self, text: str) -> None: ...

    def begin(self, n_missing: int, n_results: int, work: float, n_workers: int) -> None: ...

    def advance(self, n_results: int, work: float) -> None: ...


def run_study(study: Study, manifest: Manifest, pool: Pool, observer: Observer) -> None:
    folder = study.folder
    latest_study(folder)  # a newer format is refused before anything is touched
    pool.check(study)
    try:
        with locked(folder):
            before = latest_study(folder)
            schedule = _missing_from(study, observer)
            n_missing, work = schedule.left()
            history = before.history if before else []
            if n_missing or not history:
                history = [*history, history_entry(manifest.command)]
            if before and (reasons := "; ".join(_why_again(before, manifest, schedule))):
                observer.note(f"Computing again: {reasons}. The earlier results stay in the run.")
            record_study(folder, replace(manifest, history=history), resolved_yaml(study))
            observer.begin(n_missing, schedule.n_results, work, pool.n_workers())
            if n_missing:
                _compute(schedule, pool, ResultWriter(folder), observer, study.config.timeout)
    except OSError as error:
        place = error.filename or folder
        raise RunStoppedError(f"cannot use {place}: {error.strerror or error}.") from None


def _missing_from(study: Study, observer: Observer) -> Schedule:
    def set_aside(path: Path) -> None:
        observer.note(f"{path} is damaged; it is set aside and its results are computed again.")
        path.replace(path.with_suffix(".damaged"))

    schedule = Schedule(study)
    for table in stored_tables(study.folder, set_aside):
        schedule.mark_stored(table)
    schedule.begin()
    return schedule


def _why_again(before: Manifest, now: Manifest, schedule: Schedule) -> Iterator[str]:
    """The plugins that are asked for as before, and whose stored results no longer hold."""
    old, new = ([m.model, *m.distributions, *m.methods, *m.metrics] for m in (before, now))
    earlier = {(p.kind, p.full_label): p for p in old if p}
    reasons: dict[str, list[str]] = {}
    for plugin in filter(None, new):
        was = earlier.get((plugin.kind, plugin.full_label))
        if not was or was.key in (plugin.key, plugin.former_key) or was.params != plugin.params:
            continue
        is_method = plugin.kind in ("estimator", "rule")
        if not (schedule.is_missing(plugin.key) if is_method else schedule.left()[0]):
            continue
        raised = [name for name, at in plugin.versions.items() if at != was.versions.get(name)]
        reason = (
            f"corrected, as {CORRECTIONS[raised[0]][-1]}"
            if raised
            else "its code, files or n_factors changed"
        )
        reasons.setdefault(reason, []).append(plugin.full_label)
    return (f"{', '.join(labels)} ({reason})" for reason, labels in reasons.items())


def _compute(
    schedule: Schedule, pool: Pool, writer: ResultWriter, observer: Observer, timeout: float | None
) -> None:
    saved = time.monotonic()
    try:
        for piece, result in _results(schedule, pool, observer, timeout):
            if piece and result:
                writer.add(result.outcomes)
                observer.advance(*schedule.size(piece, result.n_done))
            if time.monotonic() - saved >= _UNSAVED_SECONDS:
                writer.flush()
                saved = time.monotonic()
    finally:
        writer.flush()


def _results(
    schedule: Schedule, pool: Pool, observer: Observer, timeout: float | None
) -> Iterator[tuple[Piece | None, BatchResult | None]]:
    """Each batch as it ends, and a pair of None for every second in which none does."""
    under_way: dict[Any, Piece] = {}
    n_deaths = 0
    guards_all = timeout is not None
    while True:
        piece = None
        try:
            while len(under_way) < pool.capacity() and (piece := schedule.take()):
                batch = schedule.batch(piece)
                if guards_all or any(plugin.runs_users_code for plugin in batch.plugins):
                    future = pool.submit(
                        run_guarded, pickling.dumps(batch), batch.replications, timeout
                    )
                else:
                    future = pool.submit(run_batch, batch)
                under_way[future], piece = piece, None
            if not under_way:
                return
            future = pool.finished.get(timeout=_UNSAVED_SECONDS or 1.0)
            if future in under_way:
                result = pool.result(future)
                done, n_deaths = under_way.pop(future), 0
                schedule.hand_back(done, result)
                yield done, result
        except queue.Empty:
            yield None, None
        except BrokenProcessPool:
            n_deaths += 1
            if n_deaths > _MAX_RESTARTS:
                raise RunStoppedError(
                    f"workers died {n_deaths} times in a row, as when memory runs out. Try fewer "
                    "workers (n_jobs)."
                ) from None
            observer.note("A worker died; carrying on with new workers.")
            guards_all = True  # if a built-in did it, this finds the fit
            for unfinished in filter(None, [*under_way.values(), piece]):
                schedule.hand_back(unfinished)
            under_way.clear()
            pool.close()
