"""Compute what a study is missing, and store it as it arrives."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from simstudy.config.schema import as_list
from simstudy.errors import RunStoppedError
from simstudy.plugins.watching.reads import (
    Located,
    Read,
    in_conflict,
    inputs_among,
    present_digests,
)
from simstudy.store.answer_index import AnswerIndex
from simstudy.store.blocks import StoredRun
from simstudy.store.lock import Lock
from simstudy.store.manifest import Manifest, Remark
from simstudy.store.parts import ResultWriter
from simstudy.store.studies import MANIFEST, known_studies, latest_study, record_study
from simstudy.study.execution.dispatch import finished_batches
from simstudy.study.execution.early_failures import EarlyFailures
from simstudy.study.execution.pool import Pool
from simstudy.study.execution.schedule import Missing, Schedule, find_missing
from simstudy.study.isolation.watchdog import worker_environment
from simstudy.study.planning.describe import (
    Origin,
    describe_study,
    history_entry,
    installed_libraries,
)
from simstudy.study.planning.design import Study
from simstudy.study.planning.resolved import resolved_yaml
from simstudy.study.resuming.editions import current_editions
from simstudy.study.resuming.former_keys import with_former_keys
from simstudy.study.resuming.news import News
from simstudy.study.resuming.recheck import recheck
from simstudy.study.rounds.noticed import MODEL, Noticed

_UNSAVED_SECONDS = 1.0
_STALE = "stored results no longer come out the same, as when a library has changed"


class Observer(Protocol):
    def note(self, text: str) -> None: ...

    def begin(self, n_missing: int, work: float, noun: str) -> None: ...

    def advance(self, n_results: int, work: float) -> None: ...


class Runner:
    """One command's work on a run."""

    _manifest: Manifest

    def __init__(self, study: Study, origin: Origin, pool: Pool, observer: Observer) -> None:
        self._origin, self._pool, self._observer = origin, pool, observer
        self._designed = self._study = study
        self._unwatched = list(
            map(str, as_list("unwatched", study.config.unwatched, may_be_empty=True))
        )
        self._before = latest_study(study.folder)
        self._earlier = known_studies(study.folder)
        specs = [plugin.spec for plugin in study.plugins]
        self._editions = current_editions(
            specs, self._earlier, study.folder, self._unwatched, self._present_digests
        )
        self._describe()

    def preview(self) -> News:
        """What `run` would compute, as far as that is known without a recheck."""
        missing = find_missing(self._study, self._stored())
        return News(self._manifest, self._before, missing, self._editions.reasons)

    def run(self, lock: Lock) -> StoredRun:
        """Return the study as it is stored then. `lock` is the run's."""
        try:
            stored = self._stored()
            missing = find_missing(self._study, stored)
            if self._study.config.recheck and self._recheck(not self._only_scores(missing)):
                stored = self._stored()
                missing = find_missing(self._study, stored)
            self._set_aside(stored.damaged)
            history = self._before.history if self._before else []
            if missing.pieces or not history:
                history = [*history, history_entry(self._study, self._origin.command)]
            self._manifest = replace(self._manifest, history=history)
            lock.check()
            record_study(self._study.folder, self._manifest, resolved_yaml(self._study))
            news = News(self._manifest, self._before, missing, self._editions.reasons)
            self._observer.note(news.line(self._pool.n_workers()))
            if missing.pieces:
                self._compute(missing, lock)
        except OSError as error:
            place = error.filename or self._study.folder
            raise RunStoppedError(f"cannot use {place}: {error.strerror or error}.") from None
        return self._stored()

    def _present_digests(self, reads: list[Located]) -> list[str]:
        """As the workers find them."""
        digests: list[str] = self._pool.ask(present_digests, reads, [Path()], worker_environment())
        return digests

    def _describe(self) -> None:
        """Bring the study to its current editions, and describe it as the run knows it."""
        self._study = self._designed.at_editions(self._editions.current)
        manifest = describe_study(self._study, self._origin)
        manifest = with_former_keys(manifest, self._study, self._earlier)
        if self._before is not None and self._before.shard == manifest.shard is not None:
            turns = {cell.key: cell.turn for cell in self._before.cells}
            cells = [
                replace(cell, turn=turns.get(cell.key, turns.get(cell.former_key or "", cell.turn)))
                for cell in manifest.cells
            ]
            manifest = replace(manifest, cells=cells)
        manifest = replace(manifest, unwatched=self._unwatched)
        for earlier in self._earlier:
            manifest = manifest.knowing(earlier.remarks, earlier.reads, earlier.unsteady)
        self._manifest = manifest

    def _stored(self) -> StoredRun:
        return StoredRun(self._study.folder, self._study.folder / MANIFEST, self._manifest)

    def _take_note(self, noticed: Noticed) -> None:
        """Refuse results that were made with another version of an input than the others."""
        model = self._manifest.model.key

        def key_of(key: str) -> str:
            return model if key == MODEL else key

        remarks = [
            Remark([*map(key_of, keys), model], text) for keys, text in sorted(noticed.remarks)
        ]
        here = Read("", "file", "").moved(Path(), self._study.folder).start
        reads = [replace(read, key=key_of(read.key), start=here) for read in noticed.reads]
        unsteady: dict[str, list[str]] = {}
        for key, output in sorted(noticed.unsteady):
            unsteady.setdefault(key_of(key), []).append(output)
        manifest = self._manifest.knowing(remarks, reads, unsteady)
        if read := in_conflict(inputs_among(manifest.reads, self._unwatched)):
            reader = next(spec for spec in manifest.specs if spec.key == read.key)
            raise RunStoppedError(
                f"{read.subject}, which {reader.label} reads, has changed since the start, or "
                "differs between workers. What was made with the old one will be computed again. "
                "If it has no bearing on the results, list it under `unwatched`."
            )
        self._manifest = manifest

    def _only_scores(self, missing: Missing) -> bool:
        """Whether the command asks for new measures of stored answers, and for nothing else. It
        then calls no method, not even for the recheck, unless a library has changed."""
        before, manifest = self._before, self._manifest
        if before is None or missing.n_fits() or not before.history:
            return False
        is_new = (
            bool(missing.pieces or before.differences(manifest))
            or before.performance != manifest.performance
        )
        return is_new and before.history[-1].get("libraries") == installed_libraries()

    def _recheck(self, calls_methods: bool) -> bool:
        """Give new keys to the plugins whose stored results no longer hold. True if it found
        anything that bears on what is missing."""
        before = self._manifest
        # Results may be stored under a new key too, if the manifest that knew of it was deleted.
        while (
            found := recheck(
                self._study, self._stored(), self._pool, self._observer.note, calls_methods
            )
        ).stale:
            for spec in {spec.key: spec for spec in self._manifest.specs}.values():
                if spec.key in found.stale:
                    self._editions.renew(spec, _STALE)
            self._describe()
        self._take_note(found.noticed)
        return self._manifest != before

    def _set_aside(self, damaged: set[Path]) -> None:
        for path in sorted(damaged):
            note = f"{path} is damaged; it is set aside and its results are computed again."
            self._observer.note(note)
            path.replace(path.with_suffix(".damaged"))

    def _compute(self, missing: Missing, lock: Lock) -> None:
        answers = AnswerIndex(self._stored()) if missing.n_to_score() else None
        schedule = Schedule(self._study, missing.pieces, answers)
        folder, timeout = self._study.folder, self._study.config.timeout
        writer, recorded = ResultWriter(folder), self._manifest
        failures, known = EarlyFailures(self._manifest), Noticed()

        def save() -> None:
            nonlocal recorded
            lock.check()
            if self._manifest is not recorded:  # first, so that no result outlives its inputs
                record_study(folder, self._manifest, None)
                recorded = self._manifest
            writer.flush()

        self._observer.begin(*schedule.left(), "result" if answers else "fit")
        saved = time.monotonic()
        try:
            for finished in finished_batches(schedule, self._pool, timeout, self._observer.note):
                if finished is not None:
                    piece, result = finished
                    notes = sorted(result.noticed.notes - known.notes)
                    if known != (known := known | result.noticed):
                        self._take_note(result.noticed)
                    writer.add(result.rows)
                    for note in (*notes, *failures.notes(result.rows)):
                        self._observer.note(note)
                    self._observer.advance(*schedule.size(piece, result.n_done))
                if time.monotonic() - saved >= _UNSAVED_SECONDS:
                    save()
                    saved = time.monotonic()
        finally:
            save()
