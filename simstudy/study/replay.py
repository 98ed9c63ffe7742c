"""One stored replication again, in this process."""

import keyword
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from simstudy.base.text import command_line, short_number, some_of
from simstudy.errors import InputError, check_choice, check_integer
from simstudy.plugins.built_ins import SIDES
from simstudy.plugins.source.code import Function
from simstudy.plugins.spec import METHOD_KINDS, Spec, plain
from simstudy.store.blocks import StoredRun
from simstudy.store.description import StoredCell
from simstudy.store.manifest import Manifest
from simstudy.store.studies import MANIFEST
from simstudy.study.replication.replicator import Attempts, Replication, Replicator, Task
from simstudy.study.study_code import Restorer, program_of

_OWN_KEYS = ("replication", "estimator", "save", "study", "functions")


class Replay:
    """The replication that `keys` picks: the cell's parameters, `replication` and `estimator`.

    `functions` are the callables that the study was given, by their labels or names. `say` is
    told of code that has changed.
    """

    def __init__(
        self,
        run: StoredRun,
        keys: Mapping[str, Any],
        functions: Mapping[str, Function],
        say: Callable[[str], None],
    ) -> None:
        self._run, self._say = run, say
        self._restorer = Restorer(run, functions, self._hint)
        manifest, texts = run.manifest, {key: _as_text(value) for key, value in keys.items()}
        number = texts.pop("replication", "0")
        self.replication = check_integer(
            "replication",
            int(number) if number.isdecimal() else number,
            0,
            manifest.replications - 1,
        )
        self.methods = _pick_methods(manifest, texts)
        self._stored = _pick_cell(manifest, {k.removeprefix("model."): v for k, v in texts.items()})
        # A run has only the text of a parameter such as an array, so the very one may be given.
        named = {key.removeprefix("model."): value for key, value in keys.items()}
        given = {n: v for n, v in named.items() if n in self._stored.model and not _is_json(v)}
        self._cell = self._restorer.cell(self._stored, given)
        self._restorer.plugin(manifest.model)
        if self._restorer.changed:
            say("the code that draws has changed, so the draw may not be the stored one.")

    def task(self, stored: Spec) -> Task:
        """A method with its metrics, less those that were callables and are not given."""
        method = self._restorer.plugin(stored)
        if stored.label in self._restorer.changed:
            self._say(f"the code of {stored.full_label} has changed; this is the present code.")
        metrics = [metric for metric in self._run.manifest.metrics if metric.measures(stored.kind)]
        known = filter(self._restorer.can_restore, metrics)
        return Task(method, tuple(map(self._restorer.plugin, known)), {})

    def replicate(self, tasks: list[Task], attempts: Attempts) -> Replication:
        program = program_of([self._cell], (plugin for task in tasks for plugin in task.plugins))
        return next(Replicator(self._cell, tasks, program, attempts).replicate([self.replication]))

    def _hint(self) -> str:
        return _python_call(self._run, self._stored, self.replication, self.methods)


def replay_command(run: StoredRun, cell: StoredCell, replication: int, label: str) -> str:
    """For the shell, or for Python if the study was given callables, which no run stores."""
    methods = [spec for spec in run.manifest.methods if spec.full_label == label]
    if _callables(run.manifest, cell, methods):
        return _python_call(run, cell, replication, methods)
    keys = _cell_keys(run.manifest, cell) | {"replication": replication, "estimator": label}
    if run.file.name != MANIFEST:
        keys["study"] = run.file.stem
    arguments = [f"{key}={short_number(value)}" for key, value in keys.items()]
    return command_line(["simstudy", "replay", str(run.folder), *arguments])


def _python_call(run: StoredRun, cell: StoredCell, replication: int, methods: list[Spec]) -> str:
    keys = {"replication": replication} | _cell_keys(run.manifest, cell)
    if len(methods) < len(run.manifest.methods):
        keys["estimator"] = methods[0].full_label
    arguments = [f"{key}={value!r}" for key, value in keys.items() if _is_name(key)]
    if others := {key: value for key, value in keys.items() if not _is_name(key)}:
        arguments.append(f"**{others!r}")
    specs = _callables(run.manifest, cell, methods)
    functions = f"[{', '.join(dict.fromkeys(spec.function for spec in specs))}]"
    if not all(_is_name(spec.function) for spec in specs):
        pairs = (f"{s.label!r}: {s.function if _is_name(s.function) else '...'}" for s in specs)
        functions = f"{{{', '.join(pairs)}}}"
    study = f", study={int(run.file.stem)}" if run.file.name != MANIFEST else ""
    loaded = f"simstudy.load_run({run.folder.as_posix()!r}{study})"
    return f"{loaded}.replay({', '.join(arguments)}, functions={functions})"


def _is_name(text: str) -> bool:
    return text.isidentifier() and not keyword.iskeyword(text)


def _callables(manifest: Manifest, cell: StoredCell, methods: list[Spec]) -> list[Spec]:
    laws = [law for law in manifest.distributions if law.full_label == cell.distribution]
    inputs = [
        helper for spec in methods for helper in spec.inputs.values() if isinstance(helper, Spec)
    ]
    specs = manifest.model, *laws, *inputs, *methods, *manifest.metrics
    return [spec for spec in specs if spec.reference is None]


def _cell_keys(manifest: Manifest, cell: StoredCell) -> dict[str, Any]:
    keys: dict[str, Any] = {"distribution": cell.distribution} if cell.distribution else {}
    if manifest.has_sizes:
        keys |= {side: cell.model[side] for side in SIDES}
    for name, value in cell.setting.items():
        keys[f"model.{name}" if name in _OWN_KEYS else name] = cell.model.get(name, value)
    return keys


def _is_json(value: Any) -> bool:
    return isinstance(value, str | int | float | list | dict | np.generic | None)


def _as_text(value: Any) -> str:
    """As it would be typed, if the run had stored it."""
    return short_number(plain({"": value})[""])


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
