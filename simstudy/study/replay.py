"""One stored replication again, in this process."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from simstudy.errors import InputError, check_choice, check_integer
from simstudy.generator.model import Model, Sample
from simstudy.metrics.errors import Truth
from simstudy.plugins.lookup import build_plugin
from simstudy.plugins.plugin import Kind, LoadedEstimator, Plugin
from simstudy.plugins.references import find_code
from simstudy.store.manifest import Manifest, StoredCell, StoredPlugin, read_manifest
from simstudy.study.cell import Cell
from simstudy.study.worker import estimate, measure, one_blas_thread
from simstudy.text import short_number, some_of


@dataclass(frozen=True)
class Replay:
    folder: Path
    cell: Cell
    is_unchanged: bool
    replication: int
    methods: list[StoredPlugin]

    def draw(self) -> Sample:
        law = self.cell.distribution.code.load()
        with one_blas_thread():
            return self.cell.draw(self.cell.stream(self.replication), law)

    def evaluate(self, method: Plugin, sample: Sample) -> dict[str, Any]:
        estimator = LoadedEstimator(method)
        with one_blas_thread():
            answer = estimate(estimator, self.cell, self.replication, sample.panel)
            return measure(answer, Truth(sample.loadings, sample.factors))


def replay_command(folder: Path, cell: StoredCell, replication: int, label: str) -> str:
    keys = {"distribution": cell.distribution, "p": cell.model["p"], "n": cell.model["n"]}
    keys |= {name: cell.model[name] for name in cell.setting}
    keys |= {"replication": replication, "estimator": label}
    arguments = [f"{key}={short_number(value)}" for key, value in keys.items()]
    return shlex.join(["simstudy", "replay", str(folder), *arguments])


def prepare_replay(folder: Path, keys: dict[str, str]) -> Replay:
    """The replication that `keys` picks: the cell's parameters, `replication` and `estimator`."""
    manifest = read_manifest(folder)
    keys = {key.removeprefix("model."): value for key, value in keys.items()}
    for key in keys:
        known = ["distribution", *manifest.cells[0].model, "replication", "estimator", "save"]
        check_choice("key", key, known)
    number = keys.pop("replication", "0")
    replication = check_integer(
        "replication", int(number) if number.isdecimal() else number, 0, manifest.replications - 1
    )
    methods = manifest.methods
    if "estimator" in keys:
        label = check_choice("estimator", keys.pop("estimator"), [m.label for m in methods])
        methods = [method for method in methods if method.label == label]
    stored = _pick_cell(manifest, keys)
    law = next(item for item in manifest.distributions if item.label == stored.distribution)
    cell = Cell(Model(**stored.model), reload_plugin(law, folder), manifest.seed, stored.setting)
    return Replay(folder, cell, cell.key == stored.key, replication, methods)


def reload_plugin(stored: StoredPlugin, folder: Path) -> Plugin:
    if stored.reference is None:
        way_out = "Save the panel with save=panel.csv and call the function on it"
        raise InputError(
            f"the {stored.kind} {stored.label} was a Python callable, and a run stores no code. "
            + (way_out if stored.kind == "estimator" else "Run it as file.py:function to replay it")
            + "."
        )
    found = find_code(
        stored.reference, [folder.resolve(), folder.resolve() / (stored.root or ""), Path()]
    )
    return build_plugin(cast(Kind, stored.kind), found, stored.params, stored.label)


def _pick_cell(manifest: Manifest, keys: dict[str, str]) -> StoredCell:
    cells: Sequence[StoredCell] = manifest.cells
    for key, wanted in keys.items():
        values = [_parameters(cell)[key] for cell in cells]
        cells = [cell for cell, value in zip(cells, values, strict=True) if _same(value, wanted)]
        if not cells:
            options = some_of(dict.fromkeys(map(short_number, values)), 12)
            raise InputError(f"no cell has {key}={wanted}. Choose from: {options}.")
    open_keys = [
        f"{key} ({some_of(map(short_number, choices))})"
        for key in _parameters(cells[0])
        if len(choices := dict.fromkeys(_parameters(cell)[key] for cell in cells)) > 1
    ]
    if open_keys:
        raise InputError(f"{len(cells)} cells match. Say which, with: {'; '.join(open_keys)}.")
    return cells[0]


def _parameters(cell: StoredCell) -> dict[str, Any]:
    return {"distribution": cell.distribution} | cell.model


def _same(value: object, text: str) -> bool:
    try:
        return value == float(text) or value == text
    except ValueError:
        return str(value) == text or (value is None and text == "null")
