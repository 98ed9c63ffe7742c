"""Joining runs of one study, such as its shards, into one."""

import hashlib
from dataclasses import replace
from pathlib import Path

from simstudy.base.files import check_writable_folder, replacing
from simstudy.errors import InputError
from simstudy.store.blocks import StoredRun, open_run
from simstudy.store.commands import with_keys
from simstudy.store.lock import locked
from simstudy.store.parts import RESULTS, part_files, read_part
from simstudy.store.studies import config_text, latest_study, record_study


def merge_runs(folders: list[Path], out: Path) -> list[StoredRun]:
    """Copy the runs' results into `out`, and return the runs. They are only read."""
    first, *others = runs = [open_run(folder) for folder in folders]
    for run in runs:
        if out.resolve().is_relative_to(run.folder.resolve()):
            raise InputError(f"out={out} would write into {run.folder}. Give a new folder.")
    for run in others:
        _check_same(first, run)
    check_writable_folder("out", out)
    before = latest_study(out)
    # It may hold this study at an earlier stage, as with fewer replications, which it then keeps.
    if before and (before.seed, before.scenario) != (first.manifest.seed, first.manifest.scenario):
        _check_same(first, open_run(out))

    with locked(out):
        (out / RESULTS).mkdir(exist_ok=True)
        for run in runs:
            for path in part_files(run.folder):
                _copy(path, out / RESULTS, run)
        entries = (e for m in (before, *(r.manifest for r in runs)) if m for e in m.history)
        manifest = first.manifest.moved(first.folder, out)
        manifest = manifest.with_remarks([r for run in others for r in run.manifest.remarks])
        command = with_keys(manifest.command, shard=None, name=out.name, runs_dir=str(out.parent))
        history = list({repr(entry): entry for entry in entries}.values())
        manifest = replace(manifest, name=out.name, command=command, history=history, shard=None)
        config = config_text(first.folder, first.file)
        lines = (config or "").splitlines(keepends=True)
        config = config and "".join(line for line in lines if not line.startswith("shard:"))
        record_study(out, manifest, config)
    return runs


def _check_same(first: StoredRun, other: StoredRun) -> None:
    names = ("numbers of replications", "cells", "estimators or rules", "metrics")
    pairs = zip(names, first.manifest.content(), other.manifest.content(), strict=True)
    if differing := [name for name, own, theirs in pairs if own != theirs]:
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
    copy = (
        target / f"{path.stem.partition('-')[0]}-{hashlib.sha256(content).hexdigest()[:8]}.parquet"
    )
    if not copy.exists():
        with replacing(copy) as stream:
            stream.write(content)
