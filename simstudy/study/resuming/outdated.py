"""Whether a run's code or inputs have changed since its results. None of that code is run."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from simstudy.base.files import digest_of_files
from simstudy.base.text import some_of
from simstudy.plugins.keys import code_digest
from simstudy.plugins.references import users_file
from simstudy.plugins.source.fingerprints import reach_of
from simstudy.plugins.source.sources import collect_sources, words_in_values
from simstudy.plugins.spec import Spec
from simstudy.plugins.watching.reads import ABSENT, inputs_among, present_digests
from simstudy.store.blocks import StoredRun
from simstudy.study.isolation.watchdog import worker_environment


def outdated_note(run: StoredRun) -> str | None:
    changes = [*_changed_code(run), *_changed_inputs(run)]
    if not changes:
        return None
    return (
        f"these results may be out of date, as {some_of(changes)} changed after they were "
        "computed. Run the study again to bring them up to date."
    )


def _changed_code(run: StoredRun) -> Iterator[str]:
    """Code that is not on this machine, as in a run that somebody sent, cannot be judged."""
    inputs = [v for spec in run.manifest.specs for v in spec.inputs.values() if isinstance(v, Spec)]
    for spec in {(spec.kind, spec.label): spec for spec in (*run.manifest.specs, *inputs)}.values():
        with suppress(OSError, ValueError, LookupError):
            if _has_changed(spec, run):
                yield f"the code of {spec.label}" + " or a file in its depends" * bool(spec.depends)


def _has_changed(spec: Spec, run: StoredRun) -> bool:
    found = _source_of(spec, run.folder)
    if found is None:
        return False
    module, path = found
    if spec.fingerprint is None:  # an earlier format has only the time to go by
        started = datetime.fromisoformat(str(run.manifest.history[-1]["started"]))
        return path.stat().st_mtime > started.timestamp() + 1
    attribute = str(spec.reference).rpartition(":")[2]
    is_earlier = run.manifest.has_earlier_keys
    words = frozenset() if is_earlier else words_in_values(spec.params)
    digest = reach_of(
        collect_sources(module, path), attribute, words, is_earlier
    ).fingerprint.digest
    depends = [run.folder.resolve() / name for name in spec.depends]
    if not all(file.is_file() or file.is_dir() for file in depends):
        return True
    return code_digest(digest, list(map(digest_of_files, depends))) != spec.fingerprint


def _source_of(spec: Spec, folder: Path) -> tuple[str, Path] | None:
    if spec.reference is None or spec.root is None:
        return None
    return users_file(
        spec.reference.rpartition(":")[0], [folder.resolve(), folder.resolve() / spec.root]
    )


def _changed_inputs(run: StoredRun) -> Iterator[str]:
    manifest, folder = run.manifest, run.folder.resolve()
    named = [spec for spec in manifest.specs if spec.root is not None]
    if named and not any(_source_of(spec, folder) for spec in named):
        return
    reads = inputs_among(manifest.reads, manifest.unwatched)
    roots = {spec.key: folder / str(spec.root) for spec in named}
    located = [(read.moved(folder, Path()), roots.get(read.key)) for read in reads]
    digests = present_digests(located, [], worker_environment())
    is_known = bool(named)  # with callables alone, an absent input may be on another machine
    changed = (
        read.subject
        for read, now in zip(reads, digests, strict=True)
        if now != read.digest and (is_known or now != ABSENT)
    )
    yield from sorted(set(changed))
