"""Joining runs of one study, such as its shards, into one."""

from dataclasses import replace
from pathlib import Path

from simstudy.base.files import check_writable_folder, replacing
from simstudy.base.text import some_of
from simstudy.errors import InputError
from simstudy.plugins.watching.reads import in_conflict, inputs_among
from simstudy.store.blocks import StoredRun, open_run
from simstudy.store.lock import locked
from simstudy.store.manifest import Manifest, with_keys
from simstudy.store.parts import RESULTS, part_files, part_name, read_part
from simstudy.store.studies import config_text, latest_study, record_study


def merge_runs(folders: list[Path], out: Path) -> list[StoredRun]:
    """Copy the runs' results into `out`, and return the runs. They are only read."""
    runs = [open_run(folder) for folder in folders]
    # A study of the present format knows the keys of the earlier ones, but they do not know its.
    first, *others = sorted(runs, key=lambda run: _age(run.manifest))
    for run in runs:
        if out.resolve().is_relative_to(run.folder.resolve()):
            raise InputError(f"out={out} would write into {run.folder}. Give a new folder.")
    _check_inputs(runs)
    for run in others:
        _check_same(first, run)
    check_writable_folder("out", out)
    before = latest_study(out)
    # It may hold this study at an earlier stage, as with fewer replications, which it then keeps.
    if before and (before.seed, before.scenario) != (first.manifest.seed, first.manifest.scenario):
        _check_same(first, open_run(out))
    if before:
        _check_inputs([first, open_run(out)], only_under_one_key=True)

    with locked(out):
        (out / RESULTS).mkdir(exist_ok=True)
        for run in runs:
            for path in part_files(run.folder):
                _copy(path, out / RESULTS, run)
        entries = (e for m in (before, *(r.manifest for r in runs)) if m for e in m.history)
        manifest = first.manifest.moved(first.folder, out)
        for other in (run.manifest.moved(run.folder, out) for run in others):
            manifest = manifest.knowing(other.with_keys(manifest.aliases).observations)
            if other.checked != manifest.checked:
                manifest = replace(manifest, checked=None)
        command = with_keys(manifest.command, shard=None, name=out.name, runs_dir=str(out.parent))
        history = list({repr(entry): entry for entry in entries}.values())
        manifest = replace(manifest, name=out.name, command=command, history=history, shard=None)
        config = config_text(first.folder, first.file)
        lines = (config or "").splitlines(keepends=True)
        config = config and "".join(line for line in lines if not line.startswith("shard:"))
        record_study(out, manifest, config)
    return runs


def _age(manifest: Manifest) -> tuple[bool, bool]:
    """What sorts a study of format 5 before one of format 4, and that before earlier ones."""
    return manifest.has_earlier_keys, not any(spec.fingerprint for spec in manifest.specs)


def _check_inputs(runs: list[StoredRun], only_under_one_key: bool = False) -> None:
    """An earlier stage of the merged run may have read another version, under other result keys."""
    reads = [read for run in runs for read in run.manifest.reads]
    if only_under_one_key:
        reads = [read for read in reads if any(s.key == read.key for s in runs[0].manifest.specs)]
    unwatched = [pattern for run in runs for pattern in run.manifest.unwatched]
    if read := in_conflict(inputs_among(reads, unwatched)):
        has_it = [str(run.folder) for run in runs if read in run.manifest.reads]
        others = [str(run.folder) for run in runs if read not in run.manifest.reads]
        raise InputError(
            f"{some_of(has_it, 3)} saw another version of {read.subject} than "
            f"{some_of(others, 3)}, and merging would mix the two. Give each its command again, "
            "which brings it up to date."
        )


def _check_same(first: StoredRun, other: StoredRun) -> None:
    if differing := first.manifest.differences(other.manifest):
        seeds = first.manifest.seed != other.manifest.seed
        raise InputError(
            f"{first.folder} and {other.folder} hold different studies: their "
            f"{'seeds' if seeds else ' and '.join(differing)} differ, in keys or in code. Merge "
            "only runs of one command, which may differ in shard and name. If they are, give "
            "each its command again, which brings it up to date."
        )


def _copy(path: Path, target: Path, run: StoredRun) -> None:
    try:
        if read_part(path) is None:
            run.damaged.add(path)
            return
        content = path.read_bytes()
    except FileNotFoundError:  # merged away by a shard that still runs
        return
    # Named by content too, so that merging twice adds nothing and no file replaces another.
    copy = target / part_name(path.stem.partition("-")[0], content)
    if not copy.exists():
        with replacing(copy) as stream:
            stream.write(content)
