"""`simstudy replay`."""

import traceback
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.base.files import check_writable_folder, replacing, user_path
from simstudy.base.text import note, say, some_of
from simstudy.cli.arguments import required_path
from simstudy.errors import InputError
from simstudy.plugins.plugin import Plugin
from simstudy.store.blocks import open_run
from simstudy.store.outcome import holds_values, metric_of
from simstudy.study.cell import Draw
from simstudy.study.execution.worker import one_blas_thread
from simstudy.study.replay import Replay
from simstudy.study.replication.replicator import Attempts


def command(options: Namespace) -> int:
    folder, settings = required_path(options.arguments, "replay runs/A distribution=t1 p=150 n=100")
    if malformed := [setting for setting in settings if "=" not in setting]:
        raise InputError(f"'{malformed[0]}' is not of the form KEY=VALUE.")
    keys = dict(setting.split("=", 1) for setting in settings)
    target = _panel_path(keys.pop("save")) if "save" in keys else None
    study: Any = keys.pop("study", None)
    run = open_run(folder, int(study) if str(study).isdecimal() else study)
    replay, loud = Replay(run, keys, {}, lambda text: say(f"Note: {text}")), _Loud()
    with one_blas_thread():
        tasks = list(map(replay.task, replay.methods))
        if target is not None and (draw := replay.replicate([], loud).draw):  # before any crash
            _save(draw, target)
        made = None if loud.has_failed else replay.replicate(tasks, loud)
        for task, row in zip(tasks, made.rows, strict=True) if made and made.draw else ():
            shown = "does not apply" if row.get("skipped") else _shown(row, task.metrics)
            say(f"{task.method.spec.full_label}: {shown or 'failed'}")
    return int(loud.has_failed)


class _Loud(Attempts):
    """Prints a failure's traceback."""

    fatal = ()
    has_failed = False

    def describe(self, error: BaseException) -> str:
        note("".join(traceback.format_exception(error)).rstrip())
        self.has_failed = True
        return "failed"


def _shown(row: dict[str, Any], metrics: tuple[Plugin, ...]) -> str:
    labels = {metric.key: metric.label for metric in reversed(metrics)}
    columns = {
        labels[metric_of(name)] + name.removeprefix(metric_of(name)): value
        for name, value in row.items()
        if metric_of(name) in labels and holds_values(name)
    }
    columns |= {name: row.get(name) for name in ("factor_count", "iterations", "converged")}
    return " ".join(f"{name}={value!r}" for name, value in columns.items() if value is not None)


def _panel_path(text: str) -> Path:
    path = user_path(text)
    if path.suffix not in (".csv", ".npy", ".npz"):
        raise InputError(
            f"save={text} is not allowed: give a file that ends in .csv, .npy or .npz."
        )
    check_writable_folder("save", path.parent)
    return path


def _save(draw: Draw, path: Path) -> None:
    """The panel, or in a .npz file all of the model's values that NumPy can hold."""
    arrays: dict[str, Any] = {}
    for name, value in draw.values.items():
        with suppress(ValueError, TypeError):
            if not (array := np.asarray(value)).dtype.hasobject:
                arrays[name] = array
    if path.suffix != ".npz" and np.ndim(arrays.get("panel", 0)) != 2:
        raise InputError(
            f"save={path} needs a matrix `panel`, and the model returns {some_of(draw.values)}. "
            f"To save those, give save={path.with_suffix('.npz')}."
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as stream:
        if path.suffix == ".npz":
            np.savez(stream, **arrays)
        elif path.suffix == ".npy":
            np.save(stream, arrays["panel"])
        else:
            np.savetxt(stream, arrays["panel"], fmt="%.17g", delimiter=",")
    if path.suffix == ".npz":
        say(f"Saved {some_of(arrays, 20)} to {path}")
    else:
        say(f"Saved the {' × '.join(map(str, arrays['panel'].shape))} panel to {path}")
