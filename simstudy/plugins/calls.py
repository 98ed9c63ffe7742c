"""Calling a plugin, so that it repeats exactly and cannot disturb anything else."""

import copy
import random
import warnings
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import InputError
from simstudy.estimators.counts.spectra import Spectra, sharing
from simstudy.estimators.fitting.factor_fit import FactorFit, checked_fit
from simstudy.estimators.numerics.panels import has_gaps
from simstudy.plugins import pickling
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.reach import own_generators, reseed

Stream = Callable[[], np.random.Generator]


class LoadedPlugin:
    def __init__(self, plugin: Plugin) -> None:
        self.plugin = plugin
        self.function, self._importer = plugin.code.load()
        # The function's own copy, whose generators are seeded with the others.
        self._params = plugin.params if plugin.is_built_in else _copy(plugin.params)
        self._generators = [] if plugin.is_built_in else own_generators(self.function)
        self._given_generators = own_generators(self._params)

    def __call__(self, stream: Stream, *arguments: Any, **given: Any) -> Any:
        """A user's function finds every generator seeded from its own stream, whatever ran
        before, and what it does to warnings or the working directory is undone."""
        if self.plugin.is_built_in:
            return self.function(*arguments, **self._params | given)
        rng = stream()
        seeds = rng.spawn(1)[0]
        seed = int(seeds.integers(2**32))
        np.random.seed(seed)  # noqa: NPY002
        random.seed(seed)
        for generator in (*self._generators, *self._given_generators):
            reseed(generator, int(seeds.integers(2**63)))
        params = (
            _copy(self._params) | given | ({"rng": rng} if "rng" in self.plugin.arguments else {})
        )
        if self.plugin.kind == "rule":
            arguments = (*arguments, params.pop("max_factors"))
        with warnings.catch_warnings(), np.errstate(), chdir(Path.cwd()), self._importer.active():
            return self.function(*arguments, **params)

    def fit(self, stream: Stream, panel: Floats, n_factors: int) -> FactorFit:
        n, p = panel.shape
        if n_factors == 0:
            return FactorFit(np.empty((p, 0)), np.empty((n, 0)))
        if self.plugin.is_built_in:
            fit: FactorFit = self(stream, panel, n_factors)
            return fit
        return checked_fit(self(stream, panel.copy(), n_factors), n, p, gaps=has_gaps(panel))

    def count(self, stream: Stream, panel: Floats, spectra: Spectra) -> int:
        with sharing(spectra):
            answer = self(stream, panel if self.plugin.is_built_in else panel.copy())
        answer = answer[()] if isinstance(answer, np.ndarray) else answer
        is_number = isinstance(answer, Real) and not isinstance(answer, bool)
        if not (is_number and 0 <= answer <= min(panel.shape) and answer == int(answer)):
            raise InputError(
                f"expected a whole number from 0 to {min(panel.shape)}; got {answer!r:.60}."
            )
        return int(answer)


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


def _copy(params: dict[str, Any]) -> dict[str, Any]:
    return copy.deepcopy(params, {id(shared): shared for shared in pickling.GLOBAL_GENERATORS})
