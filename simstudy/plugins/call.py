"""Calling a plugin, so that it repeats exactly and cannot disturb anything else."""

import os
import random
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.base.text import some_of
from simstudy.base.values import copied
from simstudy.errors import CannotCallError, suggestion
from simstudy.factor_study.answers import Answer, answer_of
from simstudy.factor_study.draws import Draw
from simstudy.factor_study.trials import LEADING
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.signature import Binding
from simstudy.plugins.source.reach import own_generators, reseed
from simstudy.plugins.spec import config_key

# Gives a call's generator, as it is after so many children have been spawned from it.
Stream = Callable[[int], np.random.Generator]


class LoadedPlugin:
    """A plugin that is ready to be called. `remarks` gathers what its author should know."""

    def __init__(self, plugin: Plugin) -> None:
        self.plugin = plugin
        self.function, self._importer = plugin.code.load()
        self.remarks: set[str] = set()
        self.seeds_global_generators = True
        self.is_trusted = plugin.is_built_in
        # The function's own copy, whose generators are seeded with the others.
        self._params = plugin.params if self.is_trusted else copied(plugin.params)
        self._generators = []
        if not self.is_trusted:
            self._generators = own_generators(self.function) + own_generators(self._params)
        self._bindings: dict[tuple[tuple[str, ...], tuple[str, ...]], Binding] = {}
        self._folder = Path.cwd().as_posix()

    def __call__(
        self,
        stream: Stream,
        leading: tuple[str, ...],
        offered: Mapping[str, Any],
        inputs: Mapping[str, Any] | None = None,
    ) -> Any:
        """Call the function with the `leading` values, its parameters, and what else it names.

        A user's function gets copies, and finds every generator seeded from its own stream. What
        it does to warnings or to the working directory is undone.
        """
        binding = self._binding(leading, offered, inputs or ())
        values = {**offered, **self._params, **(inputs or {})}
        takes_rng = "rng" in binding.positional or "rng" in binding.named
        if self.is_trusted:
            values["rng"] = stream(0) if takes_rng else None
            named = {name: values[name] for name in binding.named}
            return self.function(*[values[name] for name in binding.positional], **named)

        rng = self._seeded(stream, takes_rng)
        positional = [rng if n == "rng" else copied(values[n]) for n in binding.positional]
        named = {n: rng if n == "rng" else copied(values[n]) for n in binding.named}
        try:
            with warnings.catch_warnings(), np.errstate(), self._importer:
                return self.function(*positional, **named)
        finally:
            os.chdir(self._folder)

    def answer(self, stream: Stream, draw: Draw, inputs: dict[str, int]) -> Answer:
        """Call a method on what a model drew."""
        spec = self.plugin.spec
        leading = LEADING[spec.kind] if draw.is_positional else ()
        return answer_of(spec, lambda: self(stream, leading, draw.offered, inputs), draw, inputs)

    def _seeded(self, stream: Stream, takes_rng: bool) -> np.random.Generator | None:
        """The function's generator. The seeds of all others come from its first child."""
        if not (self.seeds_global_generators or self._generators):
            return stream(1) if takes_rng else None
        rng = stream(0)
        seeds = rng.spawn(1)[0]
        seed = int(seeds.integers(2**32))
        np.random.seed(seed)  # noqa: NPY002
        random.seed(seed)
        for generator in self._generators:
            reseed(generator, int(seeds.integers(2**63)))
        return rng

    def _binding(
        self, leading: tuple[str, ...], offered: Mapping[str, Any], inputs: Collection[str]
    ) -> Binding:
        situation = leading, tuple(offered)
        if situation not in self._bindings:
            binding = checked_binding(self.plugin, leading, offered, inputs)
            if not self.is_trusted:
                self.remarks.update(_about_hidden(self.plugin, leading, n) for n in binding.hidden)
            self._bindings[situation] = binding
        return self._bindings[situation]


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
