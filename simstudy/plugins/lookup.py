"""From an entry of `estimators`, `metrics` and the like to its plugins, one for each grid point.

An entry is a name, a reference, a callable, or a mapping of `function`, `label` and parameters.
A name stands for a YAML file that holds such a mapping.
"""

import itertools
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib.metadata import entry_points
from typing import Any

from simstudy.config.folders import ConfigFolders
from simstudy.config.overrides import GRID
from simstudy.errors import InputError, suggestion
from simstudy.estimators.counts.selecting import USUAL_MAX_FACTORS
from simstudy.plugins.building import build_plugin, own_parameters
from simstudy.plugins.plugin import Kind, Plugin, config_key
from simstudy.plugins.references import Found, find_code
from simstudy.text import with_setting

ENTRY_POINTS = "simstudy.estimators"
_MAX_GRID = 10_000
_NAME_AND_NUMBER = re.compile(r"([A-Za-z_]+)(-?\d+(?:\.\d+)?)")


@dataclass(frozen=True)
class Catalogue:
    """`settings` holds further parameters by kind and label. `rules` are a study's entries, which
    an estimator's `n_factors` may name."""

    folders: ConfigFolders = field(default_factory=ConfigFolders)
    settings: Mapping[Kind, Mapping[str, Any]] = field(default_factory=dict)
    max_factors: int | Mapping[str, list[int]] = USUAL_MAX_FACTORS
    rules: list[Any] = field(default_factory=list)

    def find(self, kind: Kind, entries: list[Any]) -> list[Plugin]:
        families: dict[str, list[Plugin]] = {}
        for entry in entries:
            family = self._family(kind, entry)
            earlier = families.setdefault(family[0].label, family)
            if [(p.key, p.options) for p in earlier] != [(p.key, p.options) for p in family]:
                raise InputError(
                    f"two {kind}s have the label '{family[0].label}'. Give one another, as in "
                    f"{{function:{family[0].name},label:other}}."
                )
        return [plugin for family in families.values() for plugin in family]

    def one(self, kind: Kind, entry: Any) -> Plugin:
        plugin, *others = self._family(kind, entry)
        if others:
            raise InputError(f"the {kind} {plugin.label} has a grid, and here one value is needed.")
        return plugin

    def built_in(self, kind: Kind, name: str) -> tuple[str, dict[str, Any]] | None:
        """The function and parameters behind a name in the folders. Nothing else is looked up."""
        numbered = _NAME_AND_NUMBER.fullmatch(name) if kind == "distribution" else None
        if not {name, numbered and numbered[1]} & {*self.folders.names(config_key(kind))}:
            return None
        with suppress(InputError):
            found, params = self.follow(kind, name)
            return found.name, params
        return None

    def follow(self, kind: Kind, target: Any) -> tuple[Found, dict[str, Any]]:
        """Follow names to a function, gathering the parameters of the files on the way."""
        params: dict[str, Any] = {}
        group = config_key(kind)
        files = self.folders.names(group)
        first_argument = None
        while isinstance(target, str) and ":" not in target:
            numbered = _NAME_AND_NUMBER.fullmatch(target)
            if target in files:
                files.remove(target)  # so that a file which names itself ends in an error
                definition = self.folders.load(group, target)
                if not isinstance(definition.get("function"), str):
                    path = self.folders.path(group, target)
                    raise InputError(f"{path} needs a line 'function: NAME'.")
                target = definition.pop("function")
                params = definition | params
            elif kind == "distribution" and numbered and numbered[1] in files:
                target, first_argument = numbered[1], float(numbered[2])
            else:
                target = _entry_point(kind, target, files)
        if not (isinstance(target, str) or callable(target)):
            raise InputError(
                f"{target!r} names no {kind}. Give a name, file.py:function, or a mapping such as "
                "{function:NAME,label:LABEL,PARAMETER:VALUE}."
            )
        found = find_code(target, self.folders.search_path())
        if first_argument is not None:
            own = list(own_parameters(kind, found))
            if not own:
                raise InputError(
                    f"the distribution {found.name} has no parameter to set by a number."
                )
            params[own[0]] = first_argument
        return found, params

    def _family(self, kind: Kind, entry: Any) -> list[Plugin]:
        settings = self.settings.get(kind, {})
        given = dict(entry) if isinstance(entry, Mapping) else {"function": entry}
        target = given.pop("function", entry)
        name = target if isinstance(target, str) and ":" not in target else None
        if name is not None:
            target = settings.get(name, {}).get("function", target)
        found, inherited = self.follow(kind, target)
        label = given.pop("label", None) or inherited.get("label")
        inherited.pop("label", None)
        given |= settings.get(str(label or name or found.name), {})
        given.pop("function", None)
        label = given.pop("label", label)
        params = ({"max_factors": self.max_factors} if kind == "rule" else {}) | inherited | given
        grid = {key: axis for key, value in params.items() if (axis := grid_values(key, value))}

        has_own_label = label is not None
        if label is None:
            label = name or found.name
            if kind == "distribution" and found.is_built_in:
                # "t3" with other degrees of freedom would be a false label.
                changed = {
                    k: v for k, v in given.items() if inherited.get(k) != v and k not in grid
                }
                label = with_setting(label, changed)
        if not str(label).strip() or not str(label).isprintable():
            raise InputError(f"label={label!r} is not allowed: give one line of visible text.")
        if kind == "metric" and "title" not in given and (has_own_label or given):
            params.pop("title", None)  # "MEE-CC" would be as false
        if (size := math.prod(map(len, grid.values()))) > _MAX_GRID:
            raise InputError(
                f"{label} has a grid of {size:,} points; at most {_MAX_GRID:,} are allowed."
            )

        family = {}
        for point in itertools.product(*grid.values()):
            setting = dict(zip(grid, point, strict=True))
            values = params | setting
            if kind == "estimator" and isinstance(values.get("n_factors"), str | Mapping):
                values["n_factors"] = self._rule(values["n_factors"])
            plugin = build_plugin(kind, found, values, str(label), self.folders.search_path())
            family[repr(point)] = replace(plugin, has_own_label=has_own_label, setting=setting)
        return list(family.values())

    def _rule(self, entry: Any) -> Plugin:
        labelled = (r for r in self.rules if isinstance(r, Mapping) and r.get("label") == entry)
        named = (r for r in self.rules if entry == _function_name(r))
        return self.one("rule", next(labelled, None) or next(named, entry))


def grid_values(key: str, value: Any) -> list[Any] | None:
    """The values of {grid: [...]}, and None for anything else."""
    if not (isinstance(value, Mapping) and list(value) == [GRID]):
        return None
    if not isinstance(value[GRID], list | tuple | range) or not value[GRID]:
        raise InputError(f"{key}: a grid is a list of values, as in {{grid: [1, 2]}}; got {value}.")
    return list(value[GRID])


def _function_name(entry: Any) -> str | None:
    target = entry.get("function") if isinstance(entry, Mapping) else entry
    if isinstance(entry, Mapping) and "label" in entry:
        return None
    return (
        target.rpartition(":")[2] if isinstance(target, str) else getattr(target, "__name__", None)
    )


def _entry_point(kind: Kind, name: str, files: list[str]) -> str:
    installed = entry_points(group=ENTRY_POINTS) if kind == "estimator" else []
    references = {point.name: f"{point.module}:{point.attr}" for point in installed}
    if name in references:
        return references[name]
    hint = suggestion(name, [*files, *references]) if files else "Give it as file.py:function."
    if name.endswith(".py"):
        hint = f"Name the function too, as in {name}:my_function."
    raise InputError(f"unknown {kind} '{name}'. {hint}")
