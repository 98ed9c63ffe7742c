"""Compute what a study is missing, and store it as it arrives."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

from simstudy.base.text import counted
from simstudy.errors import RunStoppedError
from simstudy.store.blocks import AnswerIndex, StoredRun
from simstudy.store.lock import Lock
from simstudy.store.manifest import Manifest
from simstudy.store.outcome import (
    FAILURE,
    IN_THE_MODEL,
    ResultRows,
    each_row,
    holds_values,
    metric_of,
)
from simstudy.store.parts import ResultWriter
from simstudy.store.studies import record_study
from simstudy.study.checking.uses import Checks
from simstudy.study.execution.dispatch import finished_batches
from simstudy.study.execution.pool import Pool
from simstudy.study.execution.schedule import Missing, MissingPiece, Schedule, find_missing
from simstudy.study.planning.describe import Origin, checkpoints, history_entry, resolved_yaml
from simstudy.study.planning.design import Study
from simstudy.study.resuming.resumption import Resumption
from simstudy.study.resuming.run_plan import RunPlan

_UNSAVED_SECONDS = 1.0
_UNKNOWN_INPUTS = "the run's record of what it read is lost"

# Fewer failures than this in a row could well be chance.
_FAILURES_TO_TELL = 5


class Observer(Protocol):
    """Whatever shows a command's notes and progress."""

    def note(self, text: str) -> None: ...
    def begin(self, n_missing: int, work: float, noun: str) -> None: ...
    def advance(self, n_results: int, work: float) -> None: ...


class Runner:
    """One command's work on a run."""

    def __init__(self, study: Study, origin: Origin, pool: Pool, observer: Observer) -> None:
        self._origin, self._pool, self._observer = origin, pool, observer
        self._config, self._folder = study.config, study.folder
        self._resumption = Resumption(study, origin, pool.ask)
        self._checks = Checks(self._resumption, pool, observer.note)
        self._computed: list[MissingPiece] = []

    def plan(self) -> RunPlan:
        """What `run` would compute, as far as that is known without a check."""
        resumption = self._resumption
        stored = resumption.stored()
        missing = find_missing(resumption.study, stored)
        while resumption.before is None and (
            keys := _users_plugins_with_results(resumption, missing)
        ):
            resumption.renew(keys, _UNKNOWN_INPUTS)
            missing = find_missing(resumption.study, resumption.stored())
        reasons = resumption.editions.reasons
        return RunPlan(resumption.manifest, resumption.before, missing, reasons, stored.damaged)

    def run(
        self, lock: Lock, imprecise: Callable[[StoredRun], set[int]] | None = None
    ) -> StoredRun:
        """Return the study as it is stored then. `lock` is the run's. Under `precision`,
        `imprecise` tells which cells need more replications."""
        with self._faults_of_files_told():
            plan, editions = self.plan(), dict(self._resumption.editions.current)
            if self._config.recheck and plan.before is not None:
                known = self._resumption.manifest.unrepeatable
                self._check_stored(plan.before)
                has_news = known != self._resumption.manifest.unrepeatable
                if has_news or editions != self._resumption.editions.current:
                    plan = self.plan()
            self._set_aside(plan.damaged)
            is_reusing = plan.missing.n_fits() < plan.missing.n_results
            self._record(plan, is_reusing and not self._config.recheck, lock)
            if plan.missing.pieces or not imprecise:
                self._observer.note(plan.line(self._pool.n_workers()))
            if plan.missing.pieces:
                self._compute(plan.missing, lock)
            if imprecise:
                self._run_to_precision(imprecise, lock)
        return self._resumption.stored()

    def _check_stored(self, before: Manifest) -> None:
        """Under `precision`, that includes what is stored beyond the first look."""
        every = set(range(len(self._resumption.manifest.cells)))
        first_look = self._resumption.manifest.cells[0].replications
        n_stored = min(self._config.replications, before.most_replications)
        self._change_cells(every, replications=first_look and max(first_look, n_stored))
        self._checks.check_stored()
        self._change_cells(every, replications=first_look)

    def _run_to_precision(self, imprecise: Callable[[StoredRun], set[int]], lock: Lock) -> None:
        """Every command looks at the same numbers of replications in turn, whatever is stored, so
        that the result does not depend on what came before."""
        resumption, going_on = self._resumption, set(range(len(self._resumption.manifest.cells)))
        for count in checkpoints(self._config.replications):
            self._change_cells(going_on, replications=count)
            missing = find_missing(resumption.study, resumption.stored())
            if missing.pieces:
                self._observer.note(
                    f"Going on to {count:,} replications in {counted(len(going_on), 'cell')}."
                )
                self._add_to_history(lock)
                self._compute(missing, lock)
            precise = going_on - imprecise(resumption.stored())
            self._change_cells(precise, is_precise=True)
            if not (going_on := going_on - precise):
                break
        if not self._computed:
            self._observer.note(
                f"{resumption.manifest.name}: all that this precision takes is stored; nothing to "
                "compute."
            )
        lock.check()
        record_study(self._folder, resumption.manifest, None)

    def _change_cells(self, numbers: set[int], **changes: Any) -> None:
        manifest = self._resumption.manifest
        cells = [
            replace(c, **changes) if at in numbers else c for at, c in enumerate(manifest.cells)
        ]
        self._resumption.manifest = replace(manifest, cells=cells)

    def start_checking_new_results(self, lock: Lock) -> Callable[[], StoredRun]:
        """Return a function that waits for the check, and gives the study as it is stored then."""
        if not (self._computed and self._config.recheck and self._resumption.study.runs_users_code):
            return self._resumption.stored
        found = self._pool.beside(self._checks.check_new, self._computed)

        def finish() -> StoredRun:
            with self._faults_of_files_told():
                if (observations := found()).unrepeatable:
                    self._resumption.learn(observations)
                    lock.check()
                    record_study(self._folder, self._resumption.manifest, None)
            return self._resumption.stored()

        return finish

    @contextmanager
    def _faults_of_files_told(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            place = error.filename or self._folder
            raise RunStoppedError(f"cannot use {place}: {error.strerror or error}.") from None

    def _record(self, plan: RunPlan, has_unchecked_results: bool, lock: Lock) -> None:
        resumption = self._resumption
        history = resumption.before.history if resumption.before else []
        if plan.missing.pieces or not history:
            history = [*history, history_entry(resumption.study, self._origin.command)]
        checked = self._checks.record(has_unchecked_results)
        resumption.manifest = replace(resumption.manifest, history=history, checked=checked)
        lock.check()
        record_study(self._folder, resumption.manifest, resolved_yaml(resumption.study))

    def _add_to_history(self, lock: Lock) -> None:
        """Record the study before more of it is computed. A command has one entry."""
        resumption = self._resumption
        if not self._computed:
            entry = history_entry(resumption.study, self._origin.command)
            resumption.manifest = replace(
                resumption.manifest, history=[*resumption.manifest.history, entry]
            )
        lock.check()
        record_study(self._folder, resumption.manifest, None)

    def _set_aside(self, damaged: set[Path]) -> None:
        for path in sorted(damaged):
            note = f"{path} is damaged; it is set aside and its results are computed again."
            self._observer.note(note)
            path.replace(path.with_suffix(".damaged"))

    def _compute(self, missing: Missing, lock: Lock) -> None:
        resumption, observer = self._resumption, self._observer
        answers = AnswerIndex(resumption.stored()) if missing.n_to_score() else None
        schedule = Schedule(resumption.study, missing.pieces, answers)
        writer, recorded = ResultWriter(self._folder), resumption.manifest
        failures, said, learned = EarlyFailures(recorded), set[str](), set[str]()

        def save() -> None:
            nonlocal recorded
            lock.check()
            if resumption.manifest != recorded:  # first, so that no result outlives its inputs
                record_study(self._folder, resumption.manifest, None)
            recorded = resumption.manifest
            writer.flush()

        observer.begin(*schedule.left(), "result" if answers else "fit")
        saved = time.monotonic()
        try:
            for finished in finished_batches(
                schedule, self._pool, self._config.timeout, observer.note
            ):
                if finished is not None:
                    piece, result = finished
                    found = resumption.observations_in(result.diagnostics, dict(piece.tasks))
                    if repr(found) not in learned:
                        resumption.learn(found)
                        learned.add(repr(found))
                    writer.add(result.rows)
                    for note in (
                        *sorted(result.diagnostics.notes - said),
                        *failures.notes(result.rows),
                    ):
                        observer.note(note)
                    said |= result.diagnostics.notes
                    observer.advance(*schedule.size(piece, result.n_done))
                if time.monotonic() - saved >= _UNSAVED_SECONDS:
                    save()
                    saved = time.monotonic()
        finally:
            save()
        self._computed += missing.pieces


def _users_plugins_with_results(resumption: Resumption, missing: Missing) -> list[str]:
    """The result keys of all the user's plugins, if any of them took part in a stored result."""
    study = resumption.study
    keys = [plugin.key for plugin in study.plugins if plugin.runs_users_code]
    draws = any(cell.runs_users_code for cell in study.cells)
    for method, metrics in study.tasks():
        plugins = [study.methods[method], *(study.metrics[number] for number in metrics)]
        is_users = draws or any(plugin.runs_users_code for plugin in plugins)
        if is_users and missing.n_fits(method) < missing.n_results_by_method[method]:
            return keys
    return []


class EarlyFailures:
    """Says at once that a function has failed in every call so far.

    A function is watched until it first succeeds, or until that is told.
    """

    def __init__(self, manifest: Manifest) -> None:
        specs = [manifest.model, *manifest.methods, *manifest.metrics]
        self._watched = {spec.key: f"{spec.kind} {spec.full_label}" for spec in reversed(specs)}
        self._model = manifest.model.key
        self._failures: Counter[str] = Counter()

    def notes(self, rows: ResultRows) -> Iterator[str]:
        """What to say after these further rows."""
        in_rows = {self._model, *rows.get("method", ()), *map(metric_of, rows)}
        messages: dict[str, str] = {}
        for row in each_row(rows):
            if in_rows.isdisjoint(self._watched):
                break
            for key, message in self._calls(row):
                if message is None:
                    self._watched.pop(key, None)
                else:
                    self._failures[key] += 1
                    messages.setdefault(key, message)
        for key, message in messages.items():
            if key in self._watched and self._failures[key] >= _FAILURES_TO_TELL:
                yield (
                    f"Warning: every call of the {self._watched.pop(key)} has failed so far. "
                    f"Ctrl-C stops the study, and keeps what is stored. {message}"
                )

    def _calls(self, row: dict[str, str]) -> Iterator[tuple[str, str | None]]:
        """Each call behind a row, with its failure."""
        error = row.get("error")
        if error is not None and error.startswith(IN_THE_MODEL):
            yield self._model, error.removeprefix(IN_THE_MODEL)
            return
        yield self._model, None
        yield row["method"], error
        for column, value in row.items():
            if column.endswith(FAILURE) or holds_values(column):
                yield metric_of(column), None if holds_values(column) else value
