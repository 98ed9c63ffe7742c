"""Calling a plugin, so that it repeats exactly and cannot disturb anything else."""

import os
import random
import time
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, chdir, contextmanager, nullcontext
from contextvars import copy_context
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.base.text import some_of
from simstudy.base.values import copied
from simstudy.errors import CannotCallError, suggestion
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.signature import Binding
from simstudy.plugins.source.reach import own_generators, reseed
from simstudy.plugins.spec import config_key
from simstudy.plugins.watching.watch import WATCH

# Gives a call's generator, as it is after so many children have been spawned from it.
Stream = Callable[[int], np.random.Generator]
_NO_MODULES = nullcontext()


class Call:
    """A plugin with its arguments and guards worked out once, and again only if other names are
    offered to it. `remarks` gathers what its author should know."""

    def __init__(self, plugin: Plugin) -> None:
        self.plugin, self.traits = plugin, plugin.traits
        self._is_trusted = self.traits.is_trusted
        self.function, self.importer = plugin.code.load()
        self.remarks: set[str] = set()
        self.seeds_global_generators = True
        self._params, self._generators = plugin.params, []
        if not self._is_trusted:
            # The function's own copy, whose generators are seeded with the others.
            self._params = copied(plugin.params)
            self._generators = own_generators(self.function) + own_generators(self._params)
        self._folder = Path.cwd().as_posix()
        self._leading: tuple[str, ...] | None = None
        self._offered: Collection[str] = ()

    def held(self) -> AbstractContextManager[None]:
        """Keeps the plugin's modules in place for a series of calls, which is faster."""
        return _NO_MODULES if self._is_trusted else self.importer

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
        else:
            if self.seeds_global_generators or self._generators:
                values["rng"] = self._seeded(stream)
            elif self._takes_rng:
                values["rng"] = stream(1)
            for name in self._to_copy:  # only now, as a parameter may be a generator
                values[name] = copied(values[name])
        positional = map(values.__getitem__, self._binding.positional)
        named = {name: values[name] for name in self._binding.named} if self._binding.named else {}
        if self._is_trusted:
            return self.function(*positional, **named)

        # Looking for a change afterwards costs a tenth of setting everything back unasked.
        filters, show, n_moves = warnings.filters[:], warnings.showwarning, WATCH.n_moves
        WATCH.call_began = time.time_ns()
        try:
            context = copy_context()  # in which NumPy keeps its settings
            if self.importer.is_entered:
                return context.run(self.function, *positional, **named)
            with self.importer:
                return context.run(self.function, *positional, **named)
        finally:
            warnings.showwarning = show
            if warnings.filters != filters:
                warnings.resetwarnings()
                warnings.filters.extend(filters)  # type: ignore[attr-defined]
            if WATCH.n_moves != n_moves or not WATCH.is_on:
                os.chdir(self._folder)

    def _seeded(self, stream: Stream) -> np.random.Generator:
        """The function's generator. The seeds of all others come from its first child."""
        rng = stream(0)
        seeds = rng.spawn(1)[0]
        seed = int(seeds.integers(2**32))
        np.random.seed(seed)  # noqa: NPY002
        random.seed(seed)
        for generator in self._generators:
            reseed(generator, int(seeds.integers(2**63)))
        return rng

    def _bind(
        self, leading: tuple[str, ...], offered: Collection[str], inputs: Collection[str]
    ) -> None:
        self._binding = binding = checked_binding(self.plugin, leading, offered, inputs)
        names = dict.fromkeys((*binding.positional, *binding.named))
        self._takes_rng = "rng" in names
        self._to_copy = [name for name in names if name != "rng"]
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
