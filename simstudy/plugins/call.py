"""Calling a plugin, so that it repeats exactly and cannot disturb anything else."""

import os
import random
import time
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import chdir, contextmanager
from contextvars import copy_context
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.base.text import some_of
from simstudy.base.values import GLOBAL_GENERATORS, copied
from simstudy.errors import CannotCallError, suggestion
from simstudy.plugins.plugin import Binding, Plugin
from simstudy.plugins.source.code import Loaded
from simstudy.plugins.source.reach import mentions, own_generators, reseed
from simstudy.plugins.source.sources import words_in_values
from simstudy.plugins.spec import config_key
from simstudy.plugins.watching.watch import WATCH

# Gives a call's generator, as it is after so many children have been spawned from it.
Stream = Callable[[int], np.random.Generator]
# Gives the generator that starts the same in every replication of a cell.
CellStream = Callable[[], np.random.Generator]
# Beside a call that takes longer, seeding costs nothing worth saving.
_QUICK_NANOSECONDS = 2_000_000
_AHEAD = 128


class NeedsSeeding(BaseException):
    """A call has drawn from a global generator that was not seeded for it. Make it again."""


class _GlobalGenerators:
    """Seeds NumPy's and Python's generators, and tells by twins of them if they were used."""

    def __init__(self) -> None:
        self._twins = np.random.RandomState(), random.Random()
        self._next_of_numpy: list[float] = []
        self.are_in_step = False

    def seed(self, seed: int, with_twins: bool = True) -> None:
        for generator in (*GLOBAL_GENERATORS, *(self._twins if with_twins else ())):
            generator.seed(seed)
        self.are_in_step, self._next_of_numpy = with_twins, []

    def were_used(self) -> bool:
        (numpys, pythons), twins = GLOBAL_GENERATORS, self._twins
        self._next_of_numpy = self._next_of_numpy or twins[0].random(_AHEAD).tolist()[::-1]
        is_same = (
            numpys.random() == self._next_of_numpy.pop() and pythons.random() == twins[1].random()
        )
        self.are_in_step = is_same
        return not is_same


_GLOBALS = _GlobalGenerators()


class Call:
    """A plugin that is ready to be called, with its arguments and guards worked out once.

    Seeding the global generators takes longer than a quick function does. With `may_skip_seeding`
    it is left out for a function that has never used them, and a call that uses them after all
    raises `NeedsSeeding`. `remarks` gathers what the plugin's author should know.
    """

    def __init__(
        self,
        plugin: Plugin,
        loaded: Loaded | None = None,
        cell_stream: CellStream | None = None,
        may_skip_seeding: bool = False,
    ) -> None:
        self.plugin, self.key, self.traits = plugin, plugin.key, plugin.traits
        self.loaded = loaded or plugin.code.load()
        self.remarks: set[str] = set()
        self._is_trusted, self._cell_stream = self.traits.is_trusted, cell_stream
        self._params, self._generators = plugin.params, []
        if not self._is_trusted:
            # The function's own copy, whose generators are seeded with the others.
            self._params, function = copied(plugin.params), self.loaded.function
            mentioned = [
                mention.value for mention in mentions(function, words_in_values(self._params))
            ]
            self._generators = own_generators(function, self._params)
            self._generators += [g for g in own_generators(mentioned) if g not in self._generators]
        self._may_skip_seeding = may_skip_seeding and not self._generators
        self._was_quick = True
        self._folder = Path.cwd().as_posix()
        self._leading: tuple[str, ...] | None = None
        self._offered: Collection[str] = ()
        _GLOBALS.are_in_step = False

    def __call__(
        self,
        stream: Stream,
        leading: tuple[str, ...],
        offered: Mapping[str, Any],
        inputs: Mapping[str, Any] | None = None,
    ) -> Any:
        """Call the function with the `leading` values, its parameters, and what else it names.

        A user's function gets copies, and finds every generator seeded from its own stream. What
        it does to warnings, to NumPy's settings or to the working directory is undone.
        """
        if leading != self._leading or offered.keys() != self._offered:
            self._bind(leading, offered, inputs or ())
        values = {**offered, **self._params, **inputs} if inputs else {**offered, **self._params}
        if self._is_trusted:
            values["rng"] = stream(0) if self._takes_rng else None
            positional = map(values.__getitem__, self._binding.positional)
            return self.loaded.function(*positional, **{n: values[n] for n in self._binding.named})
        uses_globals = self.loaded.uses_global_generators
        is_on_watch = self._may_skip_seeding and self._was_quick and not uses_globals
        is_seeded = not is_on_watch or uses_globals is None
        if is_seeded:
            values["rng"] = self._seeded(stream, is_on_watch)
        else:
            values["rng"] = stream(1) if self._takes_rng else None
            if not _GLOBALS.are_in_step:
                _GLOBALS.seed(0)
        try:
            return self._guarded(values, stream)
        finally:
            if is_on_watch:
                self.loaded.uses_global_generators = _GLOBALS.were_used()
                if self.loaded.uses_global_generators and not is_seeded:
                    raise NeedsSeeding

    def _guarded(self, values: dict[str, Any], stream: Stream) -> Any:
        for name in self._to_copy:  # only after seeding, as a parameter may be a generator
            values[name] = copied(values[name])
        if self._takes_cell_rng:
            values["cell_rng"] = self._cell_stream() if self._cell_stream else stream(0)
        positional = map(values.__getitem__, self._binding.positional)
        named = {name: values[name] for name in self._binding.named} if self._binding.named else {}
        # Looking for a change afterwards costs a tenth of setting everything back unasked.
        filters, show, n_moves = warnings.filters[:], warnings.showwarning, WATCH.n_moves
        loaded = self.loaded
        began = WATCH.begin_call(loaded)
        try:
            context = copy_context()  # in which NumPy keeps its settings
            if loaded.importer.is_entered:
                return context.run(loaded.function, *positional, **named)
            with loaded.importer:
                return context.run(loaded.function, *positional, **named)
        finally:
            WATCH.end_call()
            self._was_quick = time.time_ns() - began < _QUICK_NANOSECONDS
            warnings.showwarning = show
            if warnings.filters != filters:
                warnings.resetwarnings()
                warnings.filters.extend(filters)  # type: ignore[attr-defined]
            if WATCH.n_moves != n_moves or not WATCH.is_on:
                os.chdir(self._folder)

    def _seeded(self, stream: Stream, with_twins: bool) -> np.random.Generator:
        """The function's generator. The seeds of all others come from its first child."""
        rng = stream(0)
        seeds = rng.spawn(1)[0]
        _GLOBALS.seed(int(seeds.integers(2**32)), with_twins)
        for generator in self._generators:
            reseed(generator, int(seeds.integers(2**63)))
        return rng

    def _bind(
        self, leading: tuple[str, ...], offered: Collection[str], inputs: Collection[str]
    ) -> None:
        self._binding = binding = checked_binding(self.plugin, leading, offered, inputs)
        names = dict.fromkeys((*binding.positional, *binding.named))
        self._takes_rng = "rng" in names
        # A parameter that was set, or a value of the model's, may have that name too.
        self._takes_cell_rng = "cell_rng" in names.keys() - {*offered, *self._params}
        given = ["rng", "cell_rng"] if self._takes_cell_rng else ["rng"]
        self._to_copy = [name for name in names if name not in given]
        self._leading, self._offered = leading, set(offered)
        if not self._is_trusted:
            self.remarks.update(_about_hidden(self.plugin, leading, n) for n in binding.hidden)


def checked_binding(
    plugin: Plugin, leading: tuple[str, ...], offered: Collection[str], inputs: Collection[str] = ()
) -> Binding:
    """How the plugin is called when these values are offered. Refused if it needs another."""
    configured = dict.fromkeys([*plugin.params, *plugin.inputs, *inputs])
    binding = plugin.signature.bind(leading, configured, offered)
    if not binding.lacking:
        return binding
    name = binding.lacking[0]
    key = "model" if plugin.kind == "model" else f"{config_key(plugin.kind)}.{plugin.label}"
    message = f"the {plugin.kind} {plugin.label} cannot be called: nothing fills its '{name}'."
    if leading:
        message += f" It is called as {plugin.name}({', '.join(leading)}, **params)."
    if others := [other for other in offered if other not in leading]:
        message += f" It can ask by name for {some_of(others, 20)}."
        if (hint := suggestion(name, others)).startswith("Did you mean"):
            message += f" {hint}"
    raise CannotCallError(f"{message} To give it a value, set {key}.{name}=VALUE.")


@contextmanager
def process_state_kept() -> Iterator[None]:
    """Give the caller's global generators and working directory back as they were."""
    numpy_state, python_state = np.random.get_state(), random.getstate()  # noqa: NPY002
    try:
        with chdir(Path.cwd()):
            yield
    finally:
        np.random.set_state(numpy_state)  # noqa: NPY002
        random.setstate(python_state)


def _about_hidden(plugin: Plugin, leading: tuple[str, ...], name: str) -> str:
    first = plugin.signature.positional[: len(leading)]
    if name in first and plugin.signature.takes_by_position(leading, plugin.params):
        return (
            f"gets {leading[first.index(name)]} as its parameter '{name}', and not the model's "
            f"{name}. It is called as {plugin.name}({', '.join(leading)}, ...)."
        )
    return (
        f"uses its own default for '{name}', and not the model's {name}. To get the model's, "
        "remove the default; to keep it, set it in the entry or rename the parameter."
    )
