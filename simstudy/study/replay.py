"""One stored replication again, in this process."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simstudy.base.console import command_line
from simstudy.base.text import short_number, some_of
from simstudy.errors import InputError, check_choice, check_integer
from simstudy.plugins.building import build_plugin
from simstudy.plugins.built_ins import SIDES
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.references import find_code
from simstudy.plugins.spec import METHOD_KINDS, Spec
from simstudy.store.blocks import StoredRun
from simstudy.store.manifest import Manifest, StoredCell
from simstudy.store.studies import MANIFEST
from simstudy.study.cell import Cell
from simstudy.study.convention import convention_for

_OWN_KEYS = ("replication", "estimator", "save", "study")


@dataclass(frozen=True)
class Replay:
    cell: Cell
    is_unchanged: bool
    replication: int
    methods: list[Spec]


def replay_command(run: StoredRun, cell: StoredCell, replication: int, label: str) -> str:
    keys: dict[str, Any] = {"distribution": cell.distribution} if cell.distribution else {}
    if run.manifest.has_sizes:
        keys |= {side: cell.model[side] for side in SIDES}
    for name, value in cell.setting.items():
        keys[f"model.{name}" if name in _OWN_KEYS else name] = cell.model.get(name, value)
    arguments = [f"{key}={short_number(value)}" for key, value in keys.items()]
    arguments += [f"replication={replication}", f"estimator={label}"]
    if run.file.name != MANIFEST:
        arguments.append(f"study={run.file.stem}")
    return command_line(["simstudy", "replay", str(run.folder), *arguments])


def prepare_replay(run: StoredRun, keys: dict[str, str]) -> Replay:
    """The replication that `keys` picks: the cell's parameters, `replication` and `estimator`."""
    manifest, keys = run.manifest, dict(keys)
    number = keys.pop("replication", "0")
    replication = check_integer(
        "replication", int(number) if number.isdecimal() else number, 0, manifest.replications - 1
    )
    methods = _pick_methods(manifest, keys)
    stored = _pick_cell(manifest, {key.removeprefix("model."): v for key, v in keys.items()})
    cell = _reload_cell(run, stored)
    return Replay(cell, cell.key == stored.key, replication, methods)


def reload_plugin(
    stored: Spec,
    folder: Path,
    params: dict[str, Any] | None = None,
    leading: tuple[str, ...] | None = None,
) -> Plugin:
    """The plugin with its present code. `params` stand in for those of the spec."""
    if stored.reference is None:
        way_out = "Run it as file.py:function to replay it"
        if stored.kind in METHOD_KINDS:
            way_out = "Save the draw with save=draw.npz and call the function on it"
        raise InputError(
            f"the {stored.kind} {stored.label} was a Python callable, and a run stores no code. "
            f"{way_out}."
        )
    folders = [folder.resolve(), folder.resolve() / (stored.root or ""), Path()]
    given = dict(stored.params if params is None else params)
    if stored.depends:
        given["depends"] = stored.depends
    for name, value in stored.inputs.items():
        given[name] = reload_plugin(value, folder) if isinstance(value, Spec) else value
    found = find_code(stored.reference, folders)
    plugin = build_plugin(stored.kind, found, given, stored.full_label, folders, leading)
    return plugin.at_edition(stored.edition)


def _reload_cell(run: StoredRun, stored: StoredCell) -> Cell:
    manifest = run.manifest
    convention = convention_for(manifest.specs, manifest.has_sizes)
    form = convention.form(manifest.model.built_in is None, manifest.has_sizes)
    params = dict(form.settled(stored.model))
    size = {name: params.pop(name) for name in form.size_names}
    model = reload_plugin(manifest.model, run.folder, params, form.leading)
    laws = [law for law in manifest.distributions if law.full_label == stored.distribution]
    law = reload_plugin(laws[0], run.folder) if laws else None
    return Cell(model, size, law, manifest.seed, stored.setting, convention)


def _pick_methods(manifest: Manifest, keys: dict[str, str]) -> list[Spec]:
    """The methods that the keys name. Those keys are removed."""
    methods = manifest.methods
    of_cells = {*_parameters(manifest.cells[0])} - {*_OWN_KEYS}
    for kind in keys.keys() & set(METHOD_KINDS) - of_cells:
        labels = dict.fromkeys(label for m in methods for label in (m.label, m.full_label))
        label = check_choice(kind, keys.pop(kind), labels)
        methods = [method for method in methods if label in (method.label, method.full_label)]
    for key in keys.keys() & {name for m in methods for name in m.setting} - of_cells:
        options = some_of({short_number(m.setting[key]): 0 for m in methods if key in m.setting})
        wanted = keys.pop(key)
        if not (methods := [m for m in methods if _same(m.setting.get(key), wanted)]):
            raise InputError(f"no method has {key}={wanted}. Choose from: {options}.")
    return methods


def _pick_cell(manifest: Manifest, keys: dict[str, str]) -> StoredCell:
    cells = manifest.cells
    for key, wanted in keys.items():
        check_choice("key", key, [*_parameters(cells[0]), *_OWN_KEYS])
        values = [_parameters(cell).get(key) for cell in cells]
        cells = [cell for cell, value in zip(cells, values, strict=True) if _same(value, wanted)]
        if not cells:
            options = some_of(dict.fromkeys(map(short_number, values)), 12)
            raise InputError(f"no cell has {key}={wanted}. Choose from: {options}.")
    open_keys = [
        f"{key} ({some_of(choices)})"
        for key in _parameters(cells[0])
        if len(choices := dict.fromkeys(short_number(_parameters(c).get(key)) for c in cells)) > 1
    ]
    if open_keys:
        raise InputError(f"{len(cells)} cells match. Say which, with: {'; '.join(open_keys)}.")
    return cells[0]


def _parameters(cell: StoredCell) -> dict[str, Any]:
    law = {"distribution": cell.distribution} if cell.distribution else {}
    return law | cell.setting | cell.model


def _same(value: object, text: str) -> bool:
    try:
        return value == float(text) or value == text
    except ValueError:
        return str(value) == text or (value is None and text == "null")
