"""A plugin as plain data: what a study records of it, and all that a report knows of it."""

import json
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from simstudy.base.text import with_setting
from simstudy.plugins.built_ins import FACTORS, Traits, traits_of
from simstudy.plugins.built_ins import Kind as Kind

# A method is a function of what the model drew. Each kind of method has a table of its own.
METHOD_KINDS: tuple[Kind, ...] = ("estimator", "rule")


def config_key(kind: Kind) -> str:
    """The key that holds this kind's parameters. With an s, it lists the plugins."""
    return "factor_rule" if kind == "rule" else kind


@dataclass(frozen=True)
class Spec:
    """A function with its parameters.

    Attributes
    ----------
    reference : str or None
        `file.py:function` or `module:function`; None for a callable given from Python.
    root : str or None
        The folder from which the user's module is imported.
    key : str
        Files its results. It covers the source and the parameters, but not the label.
    fingerprint : str or None
        A digest of a user's code and of the files in `depends`.
    edition : int
        Another for each version of its inputs, and whenever stored results proved stale.
    first_key : str or None
        The key at edition 0, once the edition has been raised.
    versions : dict
        The versions above 1 of the built-ins that it calls.
    setting : dict
        Its point in a grid.
    options : dict
        How it is shown, such as a metric's summary. They are in no key.
    inputs : dict
        Values that it gets in place of the model's: a number, or the method that computes one.
    depends : list of str
        The other files that it reads.
    """

    kind: Kind
    label: str
    function: str
    params: dict[str, Any]
    reference: str | None
    root: str | None
    key: str
    is_built_in: bool
    has_own_label: bool
    fingerprint: str | None = None
    edition: int = 0
    first_key: str | None = None
    versions: dict[str, Any] = field(default_factory=dict)
    description: str = ""
    setting: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, Any] = field(default_factory=dict)
    depends: list[str] = field(default_factory=list)

    @property
    def built_in(self) -> str | None:
        """Which built-in it is, by its function; None for a user's."""
        return self.function if self.is_built_in else None

    @property
    def traits(self) -> Traits:
        return traits_of(self.built_in)

    @property
    def convention(self) -> str:
        """The convention that a study with this plugin needs."""
        is_of_factors = self.kind in ("distribution", "rule") or bool(self.inputs)
        return FACTORS if is_of_factors else self.traits.convention

    @property
    def full_label(self) -> str:
        return with_setting(self.label, self.setting)

    def measures(self, kind: Kind) -> bool:
        """Whether this is a metric for that kind of method."""
        return self.kind == "metric" and bool(self.options.get("of", "estimator") == kind)

    def values(self) -> dict[str, Any]:
        """Its parameters and inputs. An input that a method computes is that method's label."""
        inputs = {
            name: value.label if isinstance(value, Spec) else value
            for name, value in self.inputs.items()
        }
        return self.params | inputs

    def moved(self, source: Path, target: Path) -> Self:
        """With paths that start at the folder `target`, where they now start at `source`."""
        return self._with_paths(lambda path: relative(source.resolve() / path, target))

    def _with_paths(self, convert: Callable[[str], str]) -> Self:
        place, _, attribute = (self.reference or "").rpartition(":")
        is_file = place.lower().endswith(".py") or "/" in place or "\\" in place
        return replace(
            self,
            reference=f"{convert(place)}:{attribute}" if is_file else self.reference,
            root=self.root and convert(self.root),
            depends=[convert(path) for path in self.depends],
            inputs={
                name: value._with_paths(convert) if isinstance(value, Spec) else value
                for name, value in self.inputs.items()
            },
        )


def plain(values: dict[str, Any]) -> dict[str, Any]:
    """The values as JSON holds them. What it cannot hold becomes text."""

    def spelled(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))

    found: dict[str, Any] = json.loads(json.dumps(values, default=spelled))
    return found


def relative(path: Path, folder: Path) -> str:
    """The path from `folder`, so that a project can move."""
    is_on_one_drive = path.anchor == folder.resolve().anchor
    return Path(os.path.relpath(path, folder.resolve()) if is_on_one_drive else path).as_posix()
