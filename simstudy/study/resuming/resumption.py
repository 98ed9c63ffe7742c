"""A study as its run knows it: at the editions whose results still hold, and with all that has
been found out about its functions."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from simstudy.config.schema import as_list
from simstudy.errors import RunStoppedError
from simstudy.plugins.watching.reads import (
    Located,
    Read,
    in_conflict,
    inputs_among,
    present_digests,
)
from simstudy.store.blocks import StoredRun
from simstudy.store.manifest import (
    ANY_OUTPUT,
    Libraries,
    Manifest,
    Observations,
    Remark,
    Unrepeatable,
)
from simstudy.store.studies import MANIFEST, known_studies, latest_study
from simstudy.study.isolation.watchdog import worker_environment
from simstudy.study.planning.describe import Origin, describe_study
from simstudy.study.planning.design import Study
from simstudy.study.replication.diagnostics import MODEL, WorkerDiagnostics
from simstudy.study.resuming.earlier_releases import Aliases
from simstudy.study.resuming.editions import current_editions


class Resumption:
    """The `study` that a command goes on with, and its `manifest`.

    `before` is the run's latest study and `earlier` are all that it knows, under today's keys.
    `ask` calls a function where the workers are.
    """

    manifest: Manifest

    def __init__(self, study: Study, origin: Origin, ask: Callable[..., list[str]]) -> None:
        self._designed, self._origin = study, origin
        patterns = as_list("unwatched", study.config.unwatched, may_be_empty=True)
        self._unwatched = list(map(str, patterns))
        self._latest, self._known = latest_study(study.folder), known_studies(study.folder)
        self._aliases = Aliases(self._known)
        self._aliases.claim_for_plugins(study)
        earlier = [known.with_keys(self._aliases.found()) for known in self._known]

        def digests(reads: list[Located]) -> list[str]:
            return ask(present_digests, reads, [Path()], worker_environment())

        specs = [plugin.spec for plugin in study.plugins]
        self.editions = current_editions(specs, earlier, study.folder, self._unwatched, digests)
        self._found: list[Observations] = []
        self._describe()

    def stored(self) -> StoredRun:
        return StoredRun(self.study.folder, self.study.folder / MANIFEST, self.manifest)

    def renew(self, keys: Iterable[str], reason: str) -> None:
        """Give these plugins new keys, so that their results are computed anew."""
        specs = {spec.key: spec for spec in self.manifest.specs}
        for key in set(keys):
            self.editions.renew(specs[key], reason)
        self._describe()

    def learn(self, found: Observations) -> None:
        """Refuse results that were made with another version of an input than the others."""
        manifest = self.manifest.knowing(found)
        if read := in_conflict(inputs_among(manifest.reads, self._unwatched)):
            reader = next(spec for spec in manifest.specs if spec.key == read.key)
            raise RunStoppedError(
                f"{read.subject}, which {reader.label} reads, has changed since the start, or "
                "differs between workers. What was made with the old one will be computed again. "
                "If it has no bearing on the results, list it under `unwatched`."
            )
        self._found.append(found)
        self.manifest = manifest

    def observations_in(self, found: WorkerDiagnostics, methods: Iterable[int]) -> Observations:
        """What a worker has noticed in a batch of these methods, as a manifest records it."""
        model = self.manifest.model.key

        def key_of(key: str) -> str:
            return model if key == MODEL else key

        here = Read("", "file", "").moved(Path(), self.study.folder).start
        keys = [self.manifest.methods[number].key for number in methods]
        return Observations(
            [Remark([*map(key_of, about), model], text) for about, text in sorted(found.remarks)],
            [replace(read, key=key_of(read.key), start=here) for read in found.reads],
            [Unrepeatable(key_of(key), [ANY_OUTPUT], "chance") for key in sorted(found.unseeded)],
            [Libraries(model, key, sorted(found.libraries)) for key in keys],
        )

    def _describe(self) -> None:
        self.study = self._designed.at_editions(self.editions.current)
        self._aliases.claim_for_cells(self.study)
        aliases = self._aliases.found()
        self.before = self._latest and self._latest.with_keys(aliases)
        self.earlier = [known.with_keys(aliases) for known in self._known]
        manifest = describe_study(self.study, self._origin)
        if self.before is not None and self.before.shard == manifest.shard is not None:
            turns = {cell.key: cell.turn for cell in self.before.cells}
            cells = [replace(cell, turn=turns.get(cell.key, cell.turn)) for cell in manifest.cells]
            manifest = replace(manifest, cells=cells)
        manifest = replace(manifest, unwatched=self._unwatched, aliases=aliases)
        for known in self.earlier:  # other shards' libraries have made none of this run's results
            is_own = known.name == manifest.name or known.shard is None
            manifest = manifest.knowing(
                replace(known.observations, libraries=known.libraries * is_own)
            )
        for found in self._found:
            manifest = manifest.knowing(found)
        self.manifest = manifest
