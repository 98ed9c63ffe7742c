"""From an entry of `estimators` or `distributions` to a checked plugin.

An entry is a name, a reference, a callable, or a mapping of `function`, `label` and parameters.
A name stands for a YAML file that holds such a mapping.
"""

import inspect
import json
import re
from collections.abc import Mapping
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.config.folders import ConfigFolders
from simstudy.errors import InputError, check_choice, check_integer, suggestion
from simstudy.estimators.factor_count import RULES
from simstudy.plugins.callables import digest_of_value
from simstudy.plugins.plugin import Kind, Plugin
from simstudy.plugins.references import Found, find_code
from simstudy.streams import short_digest
from simstudy.text import short_number

ENTRY_POINTS = "simstudy.estimators"
_LEADING = {
    "estimator": ("panel", "n_factors"),
    "distribution": ("rng", "n", "p", "n_factors"),
    "rule": ("panel",),
}
_NAME_AND_NUMBER = re.compile(r"([A-Za-z_]+)(-?\d+(?:\.\d+)?)")


def find_plugins(
    kind: Kind,
    entries: list[Any],
    folders: ConfigFolders,
    settings: Mapping[str, Any] | None = None,
) -> list[Plugin]:
    """The entries' plugins. `settings` holds further parameters by label."""
    plugins: dict[str, Plugin] = {}
    for entry in entries:
        plugin = _find_plugin(kind, entry, folders, settings or {})
        if plugins.setdefault(plugin.label, plugin).key != plugin.key:
            raise InputError(
                f"two {kind}s have the label '{plugin.label}'. Give one another, as in "
                f"{{function:{plugin.name},label:other}}."
            )
    return list(plugins.values())


def find_rules(names: list[Any], max_factors: int) -> list[Plugin]:
    check_integer("max_factors", max_factors, 1)
    found = find_code("simstudy.estimators.factor_count:select_n_factors", [])
    methods = dict.fromkeys(check_choice("factor_rules", name, RULES) for name in names)
    return [
        build_plugin("rule", found, {"method": method, "max_factors": max_factors}, method)
        for method in methods
    ]


def build_plugin(
    kind: Kind, found: Found, params: dict[str, Any], label: str, has_own_label: bool = False
) -> Plugin:
    takes_rng = _check_signature(kind, found, params, label)
    if found.is_built_in:
        _try_built_in(kind, found, params, label)
        if kind == "distribution":  # t with df=3 and with df=3.0 are one cell
            params = {name: float(value) for name, value in params.items()}
    identity = short_digest(found.name, json.dumps(params, sort_keys=True, default=digest_of_value))
    return Plugin(
        kind=kind,
        label=label,
        name=found.name,
        params=params,
        code=found.code,
        reference=found.reference,
        identity=identity,
        key=short_digest(identity, found.version),
        takes_rng=takes_rng,
        is_built_in=found.is_built_in,
        has_own_label=has_own_label,
    )


def _find_plugin(
    kind: Kind, entry: Any, folders: ConfigFolders, settings: Mapping[str, Any]
) -> Plugin:
    given = dict(entry) if isinstance(entry, Mapping) else {"function": entry}
    target = given.pop("function", None)
    if not (isinstance(target, str) or callable(target)):
        raise InputError(
            f"{entry!r} names no {kind}. Give a name, file.py:function, or a mapping such as "
            "{function:NAME,label:LABEL,PARAMETER:VALUE}."
        )
    is_name = isinstance(target, str) and ":" not in target
    name = target if isinstance(target, str) and is_name else None
    if name is not None:
        target = settings.get(name, {}).get("function", target)
    found, inherited = _follow(kind, target, folders)
    label = given.pop("label", None) or inherited.pop("label", None)
    inherited.pop("label", None)
    given |= settings.get(str(label or name or found.name), {})
    given.pop("function", None)
    label = given.pop("label", label)

    has_own_label = label is not None
    if label is None:
        label = name or found.name
        if kind == "distribution" and found.is_built_in:
            # "t3" with other degrees of freedom would be a false label.
            changes = [f"{k}={short_number(v)}" for k, v in given.items() if inherited.get(k) != v]
            label += f"({','.join(changes)})" * bool(changes)
    if not str(label).strip() or not str(label).isprintable():
        raise InputError(f"label={label!r} is not allowed: give one line of visible text.")
    return build_plugin(kind, found, inherited | given, str(label), has_own_label)


def _follow(kind: Kind, target: Any, folders: ConfigFolders) -> tuple[Found, dict[str, Any]]:
    """Follow names to a function, gathering the parameters of the files on the way."""
    params: dict[str, Any] = {}
    files = folders.names(kind)
    first_argument = None
    while isinstance(target, str) and ":" not in target:
        numbered = _NAME_AND_NUMBER.fullmatch(target)
        if target in files:
            files.remove(target)  # so that a file which names itself ends in an error
            definition = folders.load(kind, target)
            if not isinstance(definition.get("function"), str):
                raise InputError(f"{folders.path(kind, target)} needs a line 'function: NAME'.")
            target = definition.pop("function")
            params = definition | params
        elif kind == "distribution" and numbered and numbered[1] in files:
            target, first_argument = numbered[1], float(numbered[2])
        else:
            target = _entry_point(kind, target, files)
    search = [Path(), *([folders.user_folder] if folders.user_folder else [])]
    found = find_code(target, search)
    if first_argument is not None:
        own = list(inspect.signature(found.function).parameters)[len(_LEADING[kind]) :]
        if not own:
            raise InputError(f"the distribution {found.name} has no parameter to set by a number.")
        params[own[0]] = first_argument
    return found, params


def _entry_point(kind: Kind, name: str, files: list[str]) -> str:
    installed = entry_points(group=ENTRY_POINTS) if kind == "estimator" else []
    references = {point.name: f"{point.module}:{point.attr}" for point in installed}
    if name in references:
        return references[name]
    hint = suggestion(name, [*files, *references])
    if name.endswith(".py"):
        hint = f"Name the function too, as in {name}:my_function."
    raise InputError(f"unknown {kind} '{name}'. {hint}")


def _check_signature(kind: Kind, found: Found, params: dict[str, Any], label: str) -> bool:
    """Refuse a function that could not be called; tell whether it takes `rng`."""
    try:
        signature = inspect.signature(found.function)
    except (TypeError, ValueError):  # compiled code may not tell
        return False
    leading = _LEADING[kind]
    own = list(signature.parameters)[len(leading) :]
    takes_rng = kind == "estimator" and "rng" in own
    if "rng" in params:
        raise InputError(f"{label}: rng is given by the study, and cannot be set. Use seed.")
    takes_any = any(item.kind is item.VAR_KEYWORD for item in signature.parameters.values())
    for name in params:
        if name not in own and not takes_any:
            hint = suggestion(name, own) if own else "It takes none."
            raise InputError(f"the {kind} {label} has no parameter '{name}'. {hint}")
    try:
        signature.bind(*leading, **params, **({"rng": None} if takes_rng else {}))
    except TypeError as error:
        raise InputError(
            f"the {kind} {label} cannot be called: {error}. It is called as "
            f"{found.name}({', '.join(leading)}, **params), and a parameter is set with "
            f"{kind}.{label}.PARAMETER=VALUE."
        ) from None
    return takes_rng


def _try_built_in(kind: Kind, found: Found, params: dict[str, Any], label: str) -> None:
    """A built-in checks its own parameters, so call it once on a tiny panel."""
    rng = np.random.default_rng(0)
    try:
        with np.errstate(all="ignore"):
            if kind == "distribution":
                found.function(rng, 2, 2, 1, **params)
            elif kind == "estimator" and params and "start" not in params:
                found.function(rng.standard_normal((6, 5)), 1, **params)
    except InputError as error:
        raise InputError(f"in the {kind} {label}, {error}") from None
