"""A plugin as the workers get it."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from simstudy.plugins.code import Code
from simstudy.plugins.sources import import_root

Kind = Literal["distribution", "estimator", "rule", "model", "metric"]
# What each kind of function is given before its own parameters.
LEADING: dict[Kind, tuple[str, ...]] = {
    "estimator": ("panel", "n_factors"),
    "distribution": ("rng", "n", "p", "n_factors"),
    "model": ("rng", "n", "p", "n_factors"),
    "metric": ("fit", "truth"),
    "rule": ("panel", "max_factors"),
}


def config_key(kind: Kind) -> str:
    return "factor_rule" if kind == "rule" else kind


@dataclass(frozen=True)
class Plugin:
    """A function with its parameters.

    `identity` covers the function's name and parameters and seeds its random streams, so an
    edit to its source draws the same numbers; `key` covers the source too and files its results.
    `former_key` is where the first release filed the same numbers, if that was elsewhere.
    `reference` finds the function again, and is None for a callable given from Python.
    `setting` is its point in a grid, and `options` say how a metric is summarised.
    `n_factors` is what an estimator fits: a number, a rule, or None for the model's.
    `depends` has the digests of the other files that it reads.
    """

    kind: Kind
    label: str
    name: str
    params: dict[str, Any]
    code: Code
    reference: str | None
    identity: str
    key: str
    former_key: str | None
    versions: dict[str, int]
    arguments: frozenset[str]
    description: str
    is_built_in: bool
    has_own_label: bool = False
    setting: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    n_factors: "int | Plugin | None" = None
    depends: dict[Path, str] = field(default_factory=dict)

    @property
    def runs_users_code(self) -> bool:
        is_counted_by_user = isinstance(self.n_factors, Plugin) and not self.n_factors.is_built_in
        return not self.is_built_in or is_counted_by_user

    def reference_from(self, folder: Path) -> str | None:
        """The reference with a file's path relative to `folder`, so that a project can move."""
        place, _, attribute = (self.reference or "").rpartition(":")
        if not Path(place).is_absolute():
            return self.reference
        return f"{relative(Path(place), folder)}:{attribute}"

    def root_from(self, folder: Path) -> str | None:
        """Where the user's module is imported from, relative to `folder`."""
        if not (self.reference and self.code.files):
            return None
        main = self.code.files[0]
        return relative(import_root(main.module, Path(main.path)), folder)


def relative(path: Path, folder: Path) -> str:
    is_on_one_drive = path.anchor == folder.resolve().anchor
    return Path(os.path.relpath(path, folder.resolve()) if is_on_one_drive else path).as_posix()
