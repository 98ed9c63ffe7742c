"""From an entry of `estimators`, `metrics` and the like to its plugins, one for each grid point.

An entry is a name, a reference, a callable, or a mapping of `function`, `label` and parameters.
A name stands for a YAML file that holds such a mapping.
"""

import itertools
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from typing import Any, NamedTuple

from simstudy.base.text import is_visible_line, with_setting
from simstudy.config.folders import ConfigFolders
from simstudy.config.overrides import COMMAS, GRID, grid_values
from simstudy.errors import InputError, suggestion
from simstudy.plugins import metric_options
from simstudy.plugins.building import build_plugin
from simstudy.plugins.built_ins import INPUTS, LEADING, USUAL_PARAMETERS
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.references import Found, find_code
from simstudy.plugins.spec import Kind, config_key, plain
from simstudy.plugins.user_measures import UserMeasures

ENTRY_POINTS = "simstudy.estimators"
_MAX_GRID = 10_000
_NAME_AND_NUMBER = re.compile(r"([A-Za-z_]+)(-?\d+(?:\.\d+)?)")


@dataclass(frozen=True)
class Catalogue:
    """Finds plugins.

    `usual` has the parameters that every plugin of a kind starts from, and `settings` further ones
    by kind and label. `entries` are the study's own, which an input may name. `measures`
    gathers the functions that summarise metrics.
    """

    folders: ConfigFolders = field(default_factory=ConfigFolders)
    settings: Mapping[Kind, Mapping[str, Any]] = field(default_factory=dict)
    usual: Mapping[Kind, Mapping[str, Any]] = field(default_factory=lambda: USUAL_PARAMETERS)
    entries: Mapping[Kind, list[Any]] = field(default_factory=dict)
    measures: UserMeasures = field(default_factory=UserMeasures)

    def find(self, kind: Kind, entries: list[Any]) -> list[Plugin]:
        families: dict[str, list[Plugin]] = {}
        for entry in entries:
            family = self._family(kind, entry)
            earlier = families.setdefault(family[0].label, family)
            if _keys_and_options(earlier) != _keys_and_options(family):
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
            settable = found.signature.settable(LEADING[kind])
            if not settable:
                raise InputError(
                    f"the distribution {found.name} has no parameter to set by a number."
                )
            params[settable[0]] = first_argument
        return found, params

    def _family(self, kind: Kind, entry: Any) -> list[Plugin]:
        definition = self._definition(kind, entry)
        grid = {
            name: axis
            for name, value in definition.params.items()
            if (axis := grid_values(name, value))
        }
        if (size := math.prod(map(len, grid.values()))) > _MAX_GRID:
            raise InputError(
                f"{definition.label} has a grid of {size:,} points; at most {_MAX_GRID:,} are "
                "allowed."
            )
        points = {repr(point): point for point in itertools.product(*grid.values())}
        settings = [dict(zip(grid, point, strict=True)) for point in points.values()]
        return [self._plugin(kind, definition, setting) for setting in settings]

    def _definition(self, kind: Kind, entry: Any) -> "_Definition":
        """The entry wins over the files that it names, and the settings win over the entry."""
        settings = self.settings.get(kind, {})
        given = dict(entry) if isinstance(entry, Mapping) else {"function": entry}
        if kind == "metric":
            given = metric_options.spelled_out(given)
        target = given.pop("function", entry)
        name = target if isinstance(target, str) and ":" not in target else None
        if name is not None:
            target = settings.get(name, {}).get("function", target)
        found, inherited = self.follow(kind, target)
        own_label = given.pop("label", None) or inherited.get("label")
        inherited.pop("label", None)
        given |= settings.get(str(own_label or name or found.name), {})
        given.pop("function", None)
        own_label = given.pop("label", own_label)
        given = {key: _without_commas(key, value, found) for key, value in given.items()}

        label = name or found.name if own_label is None else str(own_label)
        if own_label is None and kind == "distribution" and found.is_built_in:
            # "t3" with other degrees of freedom would be a false label.
            fixed = {key: value for key, value in given.items() if not grid_values(key, value)}
            label = with_setting(label, {k: v for k, v in fixed.items() if inherited.get(k) != v})
        if not is_visible_line(label):
            raise InputError(f"label={label!r} is not allowed: give one line of visible text.")
        if kind == "metric" and (own_label is not None or given):
            inherited.pop("title", None)  # "MEE-CC" would be as false
        params = {**self.usual.get(kind, {}), **inherited, **given}
        return _Definition(found, label, own_label is not None, params)

    def _plugin(self, kind: Kind, definition: "_Definition", setting: dict[str, Any]) -> Plugin:
        found, label, has_own_label, params = definition
        values = params | setting
        for name, computed_by in INPUTS.get(kind, {}).items():
            if isinstance(values.get(name), str | Mapping):
                values[name] = self._input(computed_by, values[name])
        options = {}
        if kind == "metric":
            summary = values.get("summary", "mean")
            values["summary"] = self.measures.labels(f"metric.{label}.summary", summary, True)
            options = metric_options.taken_options(
                label, values, found.signature.settable(LEADING[kind])
            )
        plugin = build_plugin(kind, found, values, label, self.folders.search_path())
        return plugin.described(
            has_own_label=has_own_label, setting=plain(setting), options=options
        )

    def _input(self, kind: Kind, entry: Any) -> Plugin:
        """The study's own method of this label or name, or else any other."""
        entries = self.entries.get(kind, [])
        labelled = (e for e in entries if isinstance(e, Mapping) and e.get("label") == entry)
        named = (e for e in entries if entry == _function_name(e))
        return self.one(kind, next(labelled, None) or next(named, entry))


class _Definition(NamedTuple):
    """An entry with all its parameters, some of which may be grids."""

    found: Found
    label: str
    has_own_label: bool
    params: dict[str, Any]


def _keys_and_options(family: list[Plugin]) -> list[tuple[str, dict[str, Any]]]:
    return [(plugin.key, plugin.spec.options) for plugin in family]


def _without_commas(name: str, value: Any, found: Found) -> Any:
    """`a,b` on the command line is a grid, but one list where the parameter's default is a list."""
    if not (isinstance(value, Mapping) and list(value) == [COMMAS]):
        return value
    items = value[COMMAS]
    is_one_list = name in found.signature.list_defaults and not isinstance(items[0], list)
    return items if is_one_list else {GRID: items}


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
