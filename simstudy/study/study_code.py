"""All that a study calls: its cells, its methods and its metrics.

Those of a stored study are made again from its manifest, with the code as it is now.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from simstudy.base.files import PAPERS_FOLDER
from simstudy.errors import InputError, describe_exception
from simstudy.plugins.building import build_plugin
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.references import Found, find_code
from simstudy.plugins.source.code import Function, Program, forget_loaded_code
from simstudy.plugins.spec import Spec
from simstudy.store.blocks import StoredRun
from simstudy.store.description import StoredCell
from simstudy.study.cell import Cell, Convention, convention_for

# The numbers of a method and of some of its metrics.
TaskNumbers = tuple[int, tuple[int, ...]]


@dataclass(frozen=True)
class StudyCode:
    """A study's plugins, from a config or from a stored run.

    `model` stands for the model as a whole, and each cell has it with its own parameters.
    """

    model: Plugin
    cells: list[Cell]
    methods: list[Plugin]
    metrics: list[Plugin]
    program: Program

    @property
    def convention(self) -> Convention:
        return self.cells[0].convention

    @property
    def distributions(self) -> list[Plugin]:
        laws = (cell.distribution for cell in self.cells if cell.distribution)
        return list({law.spec.full_label: law for law in laws}.values())

    @property
    def plugins(self) -> list[Plugin]:
        return [self.model, *self.distributions, *self.methods, *self.metrics]

    @property
    def runs_users_code(self) -> bool:
        return any(plugin.runs_users_code for plugin in self.plugins)

    def tasks(self) -> list[TaskNumbers]:
        """The number of each distinct method, with those of the distinct metrics for it."""
        metrics = [(number, self.metrics[number].spec) for number in _distinct(self.metrics)]
        return [
            (method, tuple(n for n, spec in metrics if spec.measures(self.methods[method].kind)))
            for method in _distinct(self.methods)
        ]


def program_of(cells: Iterable[Cell], others: Iterable[Plugin]) -> Program:
    """The user's code in these cells, methods and metrics, in the order in which it is imported."""
    drawing = (plugin for cell in cells for plugin in cell.plugins)
    plugins = (part for plugin in (*drawing, *others) for part in plugin.with_inputs())
    try:
        return Program.of(plugin.code for plugin in plugins if not plugin.traits.is_trusted)
    except Exception as error:
        raise InputError(
            f"the study's functions cannot be sent to workers ({describe_exception(error)}). Name "
            "them as file.py:function."
        ) from None


def _distinct(plugins: list[Plugin]) -> list[int]:
    """The position of the first plugin with each result key."""
    first: dict[str, int] = {}
    for number, plugin in enumerate(plugins):
        first.setdefault(plugin.key, number)
    return list(first.values())


class Restorer:
    """Makes plugins and cells from their records. This imports the code that the run names.

    `functions` are the callables that the study was given, by their labels or names. `hint` says
    how to give them. `changed` gathers the labels of those whose keys are no longer the same.
    """

    def __init__(
        self, run: StoredRun, functions: Mapping[str, Function], hint: Callable[[], str]
    ) -> None:
        forget_loaded_code()
        self.changed: dict[str, None] = {}
        self._manifest, self._folder = run.manifest, run.folder.resolve()
        self._functions, self._hint = functions, hint
        self._found: dict[tuple[str, str], Found] = {}
        self._convention = convention_for(run.manifest.specs, run.manifest.has_sizes)
        self._form = self._convention.form(
            run.manifest.model.built_in is None, run.manifest.has_sizes
        )

    def can_restore(self, spec: Spec) -> bool:
        return bool(spec.reference or self._given(spec))

    def plugin(self, spec: Spec) -> Plugin:
        """With the result key under which its results are filed."""
        plugin = self._built(
            spec, spec.params, self._form.leading if spec.kind == "model" else None
        )
        keys = plugin.key, *plugin.earlier_keys
        if (spec.first_key or spec.key) not in keys:
            self.changed[spec.label] = None
        return replace(plugin, spec=spec)

    def cell(self, stored: StoredCell, given: Mapping[str, Any] | None = None) -> Cell:
        """`given` are parameters, such as arrays, of which the run has only the text."""
        manifest = self._manifest
        params = dict(self._form.settled(stored.model | dict(given or {})))
        size = {name: params.pop(name) for name in self._form.size_names}
        model = self._built(manifest.model, params, self._form.leading)
        laws = [law for law in manifest.distributions if law.full_label == stored.distribution]
        law = self.plugin(laws[0]) if laws else None
        return Cell(model, size, law, manifest.seed, stored.setting, self._convention)

    def _given(self, spec: Spec) -> Function | None:
        return self._functions.get(spec.label) or self._functions.get(spec.function)

    def _built(self, spec: Spec, params: dict[str, Any], leading: tuple[str, ...] | None) -> Plugin:
        folders = [self._folder, self._folder / (spec.root or ""), Path()]
        given = dict(params)
        if spec.depends:
            given["depends"] = spec.depends
        for name, value in spec.inputs.items():
            given[name] = (
                self._built(value, value.params, None) if isinstance(value, Spec) else value
            )
        if (spec.kind, spec.label) not in self._found:
            found = find_code(self._target(spec), folders)
            self._found[spec.kind, spec.label] = replace(found, name=spec.function)  # its stream's
        found = self._found[spec.kind, spec.label]
        return build_plugin(spec.kind, found, given, spec.full_label, folders, leading)

    def _target(self, spec: Spec) -> str | Function:
        if spec.reference is None:
            if (function := self._given(spec)) is None:
                raise InputError(
                    f"the {spec.kind} {spec.label} was a Python callable, and a run stores no "
                    f"code. Give it again, from Python: {self._hint()}"
                )
            return function
        # The papers' models lie wherever simstudy is installed.
        place, _, attribute = spec.reference.rpartition(":")
        shipped = PAPERS_FOLDER / Path(place).name
        is_shipped = Path(place).parent.name == PAPERS_FOLDER.name and shipped.is_file()
        if is_shipped and not (self._folder / place).exists():
            return f"{shipped}:{attribute}"
        return spec.reference
