"""`simstudy merge`."""

import glob
from argparse import Namespace
from pathlib import Path

import numpy as np

from simstudy.base.files import user_path
from simstudy.base.text import command_line, counted, say, some_of
from simstudy.cli.arguments import split_path
from simstudy.config.compose import from_plain, single_values
from simstudy.config.schema import MergeConfig
from simstudy.errors import InputError
from simstudy.reporting.repeatability import about_mixed_versions
from simstudy.store.blocks import damage_note, open_run
from simstudy.store.manifest import checked_command, share_of
from simstudy.store.merge import merge_runs


def command(options: Namespace) -> int:
    folders, settings = [], options.arguments
    while (found := split_path(settings))[0] is not None:
        folders += _expanded(found[0])
        settings = found[1]
    config = from_plain(MergeConfig, single_values(MergeConfig, settings))
    if not folders or config.out is None:
        raise InputError(
            "give the runs and a new folder, as in: simstudy merge runs/A-shard-* out=runs/A"
        )
    runs = merge_runs(folders, user_path(config.out))
    merged = open_run(config.out)
    manifest = merged.manifest
    count = (runs[0].manifest.shard or [0, 0])[1]
    n_stored, unfinished = 0, set()
    for block in merged.blocks():
        n_stored += int(block.is_stored.sum())
        for cell, is_done in zip(block.cells, np.asarray(block.is_stored.all(axis=1)), strict=True):
            for number in range(1, count + 1) if not is_done.all() else ():
                share = share_of(manifest.cells[cell].turn, manifest.replications, (number, count))
                unfinished |= set() if is_done[share.start :: share.step].all() else {number}
    say(
        *(damage_note(path) for run in runs for path in sorted(run.damaged)),
        f"Merged {counted(len(runs), 'run')} into {merged.folder}: {n_stored:,} of "
        f"{merged.n_expected():,} results.",
        *about_mixed_versions(manifest),
    )
    if n_missing := merged.n_expected() - n_stored:
        where = f", of shard {some_of(sorted(unfinished), 20)} of {count}" * bool(unfinished)
        say(f"Still missing: {counted(n_missing, 'result')}{where}. Finish and merge again.")
        if recorded := checked_command(manifest.command):
            say(
                "The recorded command computes them here, running the code that it "
                f"names: {recorded}"
            )
    say(f"For the tables: simstudy report {command_line([str(merged.folder)])}")
    return 0


def _expanded(path: Path) -> list[Path]:
    """The runs that a pattern stands for, if the shell has left that to us, as on Windows."""
    matches = [] if path.exists() else sorted(glob.glob(str(path).replace("[", "[[]")))  # noqa: PTH207
    return [Path(match) for match in matches if Path(match).is_dir()] or [path]
