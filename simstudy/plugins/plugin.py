"""A plugin as the workers get it, and a call of it that cannot disturb anything else."""

import copy
import os
import random
import warnings
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from simstudy.arrays import Floats
from simstudy.estimators.fit import FactorFit, checked_fit
from simstudy.plugins.code import Code, Function, SourceCode
from simstudy.plugins.sources import import_root

Kind = Literal["distribution", "estimator", "rule"]


@dataclass(frozen=True)
class Plugin:
    """A function with its parameters.

    `identity` covers the function's name and parameters and seeds its random streams, so an
    edit to its source draws the same numbers; `key` covers the source too and files its results.
    `reference` finds the function again, and is None for a callable given from Python.
    """

    kind: Kind
    label: str
    name: str
    params: dict[str, Any]
    code: Code
    reference: str | None
    identity: str
    key: str
    takes_rng: bool
    is_built_in: bool
    has_own_label: bool

    def reference_from(self, folder: Path) -> str | None:
        """The reference with a file's path relative to `folder`, so that a project can move."""
        place, _, attribute = (self.reference or "").rpartition(":")
        return (
            f"{_relative(Path(place), folder)}:{attribute}"
            if Path(place).is_absolute()
            else self.reference
        )

    def root_from(self, folder: Path) -> str | None:
        """Where the user's module is imported from, relative to `folder`."""
        if not isinstance(self.code, SourceCode):
            return None
        main = self.code.files[0]
        return _relative(import_root(main.module, Path(main.path)), folder)


def _relative(path: Path, folder: Path) -> str:
    is_on_one_drive = path.anchor == folder.resolve().anchor
    return Path(os.path.relpath(path, folder.resolve()) if is_on_one_drive else path).as_posix()


class LoadedEstimator:
    """An estimator or a rule for the number of factors, ready to be called."""

    def __init__(self, plugin: Plugin) -> None:
        self.plugin = plugin
        self._function: Function = plugin.code.load()

    def fit(
        self, panel: Floats, n_factors: int, stream: Callable[[], np.random.Generator]
    ) -> FactorFit:
        if self.plugin.is_built_in:
            fit: FactorFit = self._function(panel, n_factors, **self.plugin.params)
            return fit
        rng = stream()
        params = copy.deepcopy(self.plugin.params) | ({"rng": rng} if self.plugin.takes_rng else {})
        with isolated(rng):
            returned = self._function(panel.copy(), n_factors, **params)
        return checked_fit(returned, panel.shape[0], panel.shape[1], n_factors)

    def count(self, panel: Floats) -> int:
        return int(self._function(panel, **self.plugin.params))


@contextmanager
def isolated(rng: np.random.Generator) -> Iterator[None]:
    """Around a user's function: it finds the global generators seeded from its own stream,
    whatever ran before, and what it does to warnings or the working directory is undone."""
    seed = int(rng.spawn(1)[0].integers(2**32))
    np.random.seed(seed)  # noqa: NPY002
    random.seed(seed)
    with warnings.catch_warnings(), np.errstate(), chdir(Path.cwd()):
        yield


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
