"""Which edition of each plugin is current: the latest whose inputs are still as it read them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from simstudy.base.text import some_of
from simstudy.plugins.keys import edition_key
from simstudy.plugins.spec import Spec
from simstudy.plugins.watching.reads import Located, Read, inputs_among
from simstudy.store.manifest import Manifest

# Gives the digest that each input has now. Its `start` leads from the working folder.
Digests = Callable[[list[Located]], list[str]]


@dataclass
class Editions:
    """By each plugin's first key. `reasons` says why a plugin has left the edition that the run's
    latest study had."""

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
    reads = list({read.moved(folder, Path()): 0 for own in earlier for read in own.reads})
    folders = {
        edition_key(spec.key, edition): Path(spec.root) if spec.root else None
        for spec in specs
        for edition in range(editions.highest.get(spec.key, 0) + 1)
    }
    inputs = inputs_among([read for read in reads if read.key in folders], unwatched)
    located = [(read, folders[read.key]) for read in inputs]
    present = dict(zip(inputs, digests(located), strict=True)) if inputs else {}
    latest = {own.first_key or own.key: own.key for own in (earlier[-1].specs if earlier else [])}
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
        own = [read for read in present if read.key == edition_key(first_key, edition)]
        differing = {read.subject for read in own if read.digest != present[read]}
        if not differing and changed <= {read.subject for read in own}:
            return edition
        changed |= differing
    return None
