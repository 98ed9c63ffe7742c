"""A study as its run knows it, with all that has been found out about its functions.

Each plugin is at its current edition: the latest whose inputs are still as it read them.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from simstudy.base.text import some_of
from simstudy.config.schema import as_list
from simstudy.errors import RunStoppedError
from simstudy.plugins.keys import edition_key
from simstudy.plugins.spec import Spec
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

# Gives the digest that each input has now. Its `start` leads from the working folder.
Digests = Callable[[list[Located]], list[str]]


@dataclass
class Editions:
    """The current and the highest edition of each plugin, by its first result key.

    `reasons` says why a plugin has left the edition that the run's latest study had.
    """

    current: dict[str, int] = field(default_factory=dict)
    highest: dict[str, int] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)

    def renew(self, spec: Spec, reason: str) -> None:
        """Give a plugin an edition under which nothing is filed yet."""
        first_key = spec.first_key or spec.key
        self.current[first_key] = self.highest[first_key] = self.highest.get(first_key, 0) + 1
        self.reasons[first_key] = reason


def current_editions(
    specs: list[Spec], earlier: list[Manifest], folder: Path, unwatched: list[str], digests: Digests
) -> Editions:
    """`specs` are the study's plugins at edition 0, and `earlier` the studies that it knows."""
    editions = Editions()
    for spec in (spec for manifest in earlier for spec in manifest.specs if spec.first_key):
        first_key = spec.first_key or spec.key
        editions.highest[first_key] = max(spec.edition, editions.highest.get(first_key, 0))
    reads = list({read.moved(folder, Path()): 0 for manifest in earlier for read in manifest.reads})
    folders = {
        edition_key(spec.key, edition): Path(spec.root) if spec.root else None
        for spec in specs
        for edition in range(editions.highest.get(spec.key, 0) + 1)
    }
    inputs = inputs_among([read for read in reads if read.key in folders], unwatched)
    located = [(read, folders[read.key]) for read in inputs]
    present = dict(zip(inputs, digests(located), strict=True)) if inputs else {}
    latest = {
        spec.first_key or spec.key: spec.key for spec in (earlier[-1].specs if earlier else [])
    }
    for spec in {spec.key: spec for spec in specs}.values():
        changed = [
            r for r, now in present.items() if r.key == latest.get(spec.key) and r.digest != now
        ]
        edition = _matching_edition(spec.key, editions.highest.get(spec.key, 0), present)
        if edition is None:
            editions.renew(
                spec, about_changed(changed or [r for r in present if r.digest != present[r]])
            )
        else:
            editions.current[spec.key] = edition
            if changed:
                editions.reasons[spec.key] = about_changed(changed)
    return editions


def about_changed(reads: list[Read]) -> str:
    subjects = sorted({read.subject for read in reads})
    return f"{some_of(subjects, 3)} {'has' if len(subjects) == 1 else 'have'} changed"


def _matching_edition(first_key: str, highest: int, present: dict[Read, str]) -> int | None:
    """An earlier edition will do only if it is known to have read what the later ones did."""
    changed: set[str] = set()
    for edition in range(highest, -1, -1):
        reads = [read for read in present if read.key == edition_key(first_key, edition)]
        differing = {read.subject for read in reads if read.digest != present[read]}
        if not differing and changed <= {read.subject for read in reads}:
            return edition
        changed |= differing
    return None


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
        """Give these plugins new result keys, so that their results are computed anew."""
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
