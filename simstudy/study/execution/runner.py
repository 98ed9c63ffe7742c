"""Compute what a study is missing, and store it as it arrives."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

from simstudy.base.text import listed
from simstudy.errors import RunStoppedError
from simstudy.plugins.built_ins import TRAITS
from simstudy.plugins.spec import METHOD_KINDS, Spec
from simstudy.store.blocks import StoredRun
from simstudy.store.lock import Lock
from simstudy.store.manifest import Manifest, Remark
from simstudy.store.parts import ResultWriter
from simstudy.store.studies import MANIFEST, known_studies, latest_study, record_study
from simstudy.study.execution.dispatch import finished_batches
from simstudy.study.execution.pool import Pool
from simstudy.study.execution.recheck import recheck
from simstudy.study.execution.replication import Remarks
from simstudy.study.execution.schedule import Missing, Schedule, find_missing
from simstudy.study.planning.describe import Origin, describe_study, history_entry
from simstudy.study.planning.design import Study
from simstudy.study.planning.resolved import resolved_yaml

_UNSAVED_SECONDS = 1.0
_STALE = "stored results no longer come out the same, as when a file or a library has changed"


class Observer(Protocol):
    def note(self, text: str) -> None: ...

    def begin(self, n_missing: int, n_results: int, work: float, n_workers: int) -> None: ...

    def advance(self, n_results: int, work: float) -> None: ...


class Runner:
    """One command's work on a run, whose lock it must hold."""

    def __init__(self, study: Study, origin: Origin, pool: Pool, observer: Observer) -> None:
        self._origin, self._pool, self._observer = origin, pool, observer
        self._before = latest_study(study.folder)
        self._earlier = known_studies(study.folder)
        self._editions: dict[str, int] = {}
        for spec in (spec for manifest in self._earlier for spec in manifest.specs):
            if spec.first_key is not None:
                self._raise_edition(spec.first_key, spec.edition)
        self._study = study
        self._manifest = self._described()

    def run(self, lock: Lock) -> StoredRun:
        """Return the study as it is stored then."""
        try:
            stale = self._drop_stale_results() if self._study.config.recheck else set()
            missing = self._find_missing()
            if reasons := "; ".join(self._why_again(missing, stale)):
                note = f"Computing again: {reasons}. The earlier results stay in the run."
                self._observer.note(note)
            schedule = Schedule(self._study, missing.pieces)
            n_missing, work = schedule.left()
            history = self._before.history if self._before else []
            if n_missing or not history:
                history = [*history, history_entry(self._study, self._origin.command)]
            self._manifest = replace(self._manifest, history=history)
            lock.check()
            record_study(self._study.folder, self._manifest, resolved_yaml(self._study))
            self._observer.begin(n_missing, missing.n_results, work, self._pool.n_workers())
            if n_missing:
                self._compute(schedule, lock)
        except OSError as error:
            place = error.filename or self._study.folder
            raise RunStoppedError(f"cannot use {place}: {error.strerror or error}.") from None
        return self._stored()

    def _described(self) -> Manifest:
        """Bring the study to the latest editions, and describe it as the run knows it."""
        self._study = self._study.at_editions(self._editions)
        manifest = describe_study(self._study, self._origin)
        if self._before is not None and self._before.shard == manifest.shard is not None:
            turns = {cell.key: cell.turn for cell in self._before.cells}
            cells = [replace(cell, turn=turns.get(cell.key, cell.turn)) for cell in manifest.cells]
            manifest = replace(manifest, cells=cells)
        return manifest.with_remarks([r for earlier in self._earlier for r in earlier.remarks])

    def _stored(self) -> StoredRun:
        return StoredRun(self._study.folder, self._study.folder / MANIFEST, self._manifest)

    def _raise_edition(self, first_key: str, edition: int) -> None:
        self._editions[first_key] = max(edition, self._editions.get(first_key, 0))

    def _add_remarks(self, remarks: Remarks) -> None:
        model = self._manifest.model.key
        new = [Remark([*keys, model], text) for keys, text in sorted(remarks)]
        self._manifest = self._manifest.with_remarks(new)

    def _drop_stale_results(self) -> set[str]:
        """Give new keys to the plugins whose stored results no longer hold, and return those."""
        dropped: set[str] = set()
        # Results may be stored under a new key too, if the manifest that knew of it was deleted.
        while (
            found := recheck(self._study, self._stored(), self._pool, self._observer.note)
        ).stale:
            for spec in self._manifest.specs:
                if spec.key in found.stale:
                    self._raise_edition(spec.first_key or spec.key, spec.edition + 1)
                    dropped.add(spec.first_key or spec.key)
            self._manifest = self._described()
        self._add_remarks(found.remarks)
        return dropped

    def _find_missing(self) -> Missing:
        stored = self._stored()
        missing = find_missing(self._study, stored)
        for path in sorted(stored.damaged):
            note = f"{path} is damaged; it is set aside and its results are computed again."
            self._observer.note(note)
            path.replace(path.with_suffix(".damaged"))
        return missing

    def _why_again(self, missing: Missing, stale: set[str]) -> Iterator[str]:
        """The plugins that are asked for as before, and whose stored results no longer hold."""
        earlier = {(s.kind, s.full_label): s for s in (self._before.specs if self._before else [])}
        methods = self._manifest.methods
        lacking = {methods[number].key for piece in missing.pieces for number, _ in piece.tasks}
        reasons: dict[str, list[str]] = {}
        for spec in self._manifest.specs:
            was = earlier.get((spec.kind, spec.full_label))
            is_needed = spec.key in lacking if spec.kind in METHOD_KINDS else bool(lacking)
            if spec.first_key in stale:
                reasons.setdefault(_STALE, []).append(spec.full_label)
            elif was is not None and is_needed and self._has_changed(spec, was):
                reasons.setdefault(_why_changed(spec, was), []).append(spec.full_label)
        return (f"{listed(labels)} ({reason})" for reason, labels in reasons.items())

    def _has_changed(self, spec: Spec, was: Spec) -> bool:
        """Whether it has another key although it has the same parameters."""
        if was.key in (spec.key, spec.former_key) or was.params != spec.params:
            return False
        if spec.kind != "model" or self._before is None:
            return True
        # Results are filed under the keys of the model's cells, and not under its own.
        keys_before = {cell.key for cell in self._before.cells}
        return spec.built_in is None and keys_before.isdisjoint(c.key for c in self._manifest.cells)

    def _compute(self, schedule: Schedule, lock: Lock) -> None:
        folder, timeout = self._study.folder, self._study.config.timeout
        writer, recorded = ResultWriter(folder), self._manifest.remarks

        def save() -> None:
            nonlocal recorded
            lock.check()
            if self._manifest.remarks != recorded:
                record_study(folder, self._manifest, None)
                recorded = self._manifest.remarks
            writer.flush()

        saved = time.monotonic()
        try:
            for finished in finished_batches(schedule, self._pool, timeout, self._observer.note):
                if finished is not None:
                    piece, result = finished
                    writer.add(result.rows)
                    if result.remarks:
                        self._add_remarks(result.remarks)
                    self._observer.advance(*schedule.size(piece, result.n_done))
                if time.monotonic() - saved >= _UNSAVED_SECONDS:
                    save()
                    saved = time.monotonic()
        finally:
            save()


def _why_changed(spec: Spec, was: Spec) -> str:
    for name, version in spec.versions.items():
        if version != was.versions.get(name):
            return f"corrected, as {TRAITS[name].corrections[-1]}"
    return "its code or one of its inputs changed"
