"""The recipes of result keys and streams. Stored runs rest on every detail, so none may change.

An identity seeds random streams, and covers a function's name and parameters: an edit to the
source draws the same numbers. A result key files results, and covers the source too.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from simstudy.base.streams import short_digest
from simstudy.plugins.spec import Kind

# The first release gave these kinds streams that cover every parameter as it was typed.
_STREAMS_AS_TYPED = ("estimator", "distribution")
_LARGEST_EXACT_FLOAT = 2**53
PLAIN_TYPES = (bool, int, float, str, type(None))


@dataclass(frozen=True)
class Ingredients:
    """What a plugin's result keys are made of.

    `source` is a digest of its code, `depends` those of its other files, and `inputs` has a
    number or a method's key for each. `describe` gives a digest of a value that JSON cannot hold.
    """

    kind: Kind
    function: str
    params: dict[str, Any]
    defaults: dict[str, Any]
    source: str
    is_built_in: bool
    versions: dict[str, int]
    depends: list[str]
    inputs: dict[str, int | str]
    keeps_generators: bool
    describe: Callable[[Any], str]


def plugin_identity(parts: Ingredients) -> str:
    return identity_with(parts, _telling_parameters(parts))


def plugin_key(parts: Ingredients) -> str:
    """A user's function draws the same for 100 as for 100.0, but may answer otherwise."""
    if parts.is_built_in:
        return key_of_format_4(parts)
    types = {
        name: _number_type(value)
        for name, value in sorted(parts.params.items())
        if _number_type(value) and not _is_default(value, parts.defaults.get(name, ...))
    }
    return short_digest(key_of_format_4(parts), "types", types)


def key_of_format_4(parts: Ingredients) -> str:
    """The result key of formats 2 to 4, which a built-in still has."""
    additions = added_after_the_first_release(parts)
    is_built_in_metric = parts.is_built_in and parts.kind == "metric"
    if is_built_in_metric and not (_telling_parameters(parts) or additions):
        return parts.function  # the name of its column in the first format
    return short_digest(plugin_identity(parts), parts.source, *additions)


def edition_key(first_key: str, edition: int) -> str:
    return short_digest(first_key, "edition", edition) if edition else first_key


def code_digest(source: str, depends: list[str]) -> str:
    """What a report can work out again without running anything."""
    return short_digest(source, *depends)


def _number_type(value: object) -> str | None:
    return next((kind.__name__ for kind in (bool, int, float) if isinstance(value, kind)), None)


def _is_default(number: object, default: object) -> bool:
    return _number_type(number) == _number_type(default) and number == default


def identity_with(parts: Ingredients, params: dict[str, Any]) -> str:
    return short_digest(parts.function, json.dumps(params, sort_keys=True, default=parts.describe))


def _telling_parameters(parts: Ingredients) -> dict[str, Any]:
    """So that a new parameter at its default changes no stream, and neither does 2 for 2.0."""
    if parts.kind in _STREAMS_AS_TYPED and not parts.is_built_in:
        return parts.params
    telling = {}
    for name, value in parts.params.items():
        default = parts.defaults.get(name, ...)
        if isinstance(value, PLAIN_TYPES) and isinstance(default, PLAIN_TYPES) and value == default:
            continue
        is_whole = type(value) is int and abs(value) < _LARGEST_EXACT_FLOAT
        telling[name] = float(value) if is_whole and not parts.is_built_in else value
    return telling


def added_after_the_first_release(parts: Ingredients) -> list[str]:
    additions = [f"{name}={number}" for name, number in parts.versions.items()]
    additions += parts.depends
    additions += [f"{name}={value}" for name, value in parts.inputs.items()]
    if parts.keeps_generators:
        additions.append("generators seeded")
    return additions
