"""From a function and its parameters to a checked plugin with its result key."""

import inspect
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from simstudy.base.files import digest_of_files, find_file
from simstudy.config.schema import as_list
from simstudy.errors import InputError, check_integer, suggestion
from simstudy.plugins.built_ins import (
    CALLED_BY_RULES,
    FACTORS,
    INPUTS,
    LEADING,
    TRIAL,
    USUAL_PARAMETERS,
    raised_versions,
    traits_of,
)
from simstudy.plugins.earlier_releases import key_of_format_1
from simstudy.plugins.keys import (
    Ingredients,
    code_digest,
    key_of_format_4,
    plugin_identity,
    plugin_key,
)
from simstudy.plugins.metric_options import OPTIONS
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.references import Found
from simstudy.plugins.source.callables import described, digest_of_value
from simstudy.plugins.source.reach import own_generators
from simstudy.plugins.source.sources import Fingerprint, words_in, words_in_values
from simstudy.plugins.spec import Kind, Spec, plain

# Parameters that the study fills, each with the key that steers it.
_GIVEN_BY_THE_STUDY = {"rng": "seed"}
# As text, each of these is true in Python.
_WORDS_FOR_FALSE = ("false", "f", "no", "n", "off", "0")


def build_plugin(
    kind: Kind,
    found: Found,
    given: dict[str, Any],
    label: str,
    folders: Sequence[Path],
    leading: tuple[str, ...] | None = None,
) -> Plugin:
    """`given` holds the function's parameters, and beside them `depends` and any inputs.

    `leading` are the arguments that come first, if they are not the kind's usual ones.
    """
    settable = found.signature.settable(LEADING[kind] if leading is None else leading)
    params = dict(given)
    depends = _depends(
        label, [] if "depends" in settable else params.pop("depends", []), found, folders
    )
    inputs = _taken_inputs(kind, label, params, settable)
    _check_parameters(kind, found, params, label)
    if found.is_built_in and kind == "distribution":  # t with df=3 and with df=3.0 are one cell
        params = {name: float(value) for name, value in params.items()}

    found = found.mentioning(words_in_values(params))
    ingredients = Ingredients(
        kind=kind,
        function=found.name,
        params=params,
        defaults={name: v for name, v in found.signature.defaults.items() if name in settable},
        source=found.fingerprint.in_keys,
        is_built_in=found.is_built_in,
        versions=raised_versions(_words(found, found.fingerprint, params)),
        depends=list(depends.values()),
        inputs={name: v.key if isinstance(v, Plugin) else v for name, v in inputs.items()},
        keeps_generators=not found.is_built_in and bool(own_generators(found.function, params)),
        describe=digest_of_value,
    )
    spec = Spec(
        kind=kind,
        label=label,
        function=found.name,
        params=plain(params),
        reference=found.reference,
        root=str(found.code.root) if found.reference and found.code.files else None,
        key=plugin_key(ingredients),
        fingerprint=None
        if found.is_built_in
        else code_digest(found.fingerprint.digest, ingredients.depends),
        is_built_in=found.is_built_in,
        has_own_label=False,
        versions=ingredients.versions,
        description=(inspect.getdoc(found.function) or "").split("\n\n")[0].replace("\n", " "),
        inputs={name: v.spec if isinstance(v, Plugin) else v for name, v in inputs.items()},
        depends=[str(path) for path in depends],
    )
    code = replace(found.code, depends=tuple(depends.values()))
    identity, earlier_keys = plugin_identity(ingredients), _earlier_keys(ingredients, found, inputs)
    return Plugin(spec, code, found.signature, identity, params, inputs, depends, earlier_keys)


def _earlier_keys(
    ingredients: Ingredients, found: Found, inputs: dict[str, int | Plugin]
) -> tuple[str, ...]:
    """Where earlier releases filed its results, if that was elsewhere. A user's code had one key
    in format 4, and another in formats 1 to 3."""
    helpers = {name: v for name, v in inputs.items() if isinstance(v, Plugin) and v.runs_users_code}
    if found.is_built_in and not helpers:
        return tuple(filter(None, [key_of_format_1(ingredients)]))
    keys = []
    for position, fingerprint in enumerate(found.earlier):
        earlier = replace(
            ingredients,
            source=fingerprint.in_keys,
            versions=raised_versions(_words(found, fingerprint, ingredients.params)),
            inputs=ingredients.inputs | {n: v.earlier_keys[position] for n, v in helpers.items()},
        )
        keys.append(key_of_format_4(earlier))
    return tuple(keys)


def _taken_inputs(
    kind: Kind, label: str, params: dict[str, Any], settable: list[str]
) -> dict[str, int | Plugin]:
    """Remove from `params` the values that stand in for the model's, and return them."""
    inputs = {}
    for name in INPUTS.get(kind, {}):
        value = None if name in settable else params.pop(name, None)
        if isinstance(value, Plugin):
            inputs[name] = value
        elif value is not None:
            inputs[name] = check_integer(f"{kind}.{label}.{name}", value, 0)  # type: ignore[assignment]
    return dict(inputs)


def _check_parameters(kind: Kind, found: Found, params: dict[str, Any], label: str) -> None:
    signature, usual = found.signature, USUAL_PARAMETERS.get(kind, {})
    steered = _GIVEN_BY_THE_STUDY
    for name, value in params.items():
        if name in steered:
            raise InputError(
                f"{label}: {name} is given by the study, and cannot be set. Use {steered[name]}."
            )
        is_flag = isinstance(signature.defaults.get(name), bool)
        if is_flag and isinstance(value, str) and value.lower() in _WORDS_FOR_FALSE:
            raise InputError(
                f"{label}: {name}='{value}' is text, which Python takes for true, and its default "
                "is a truth value. Write false, without quotes."
            )
        if name in usual:
            check_integer(name, value, 1)
        elif name not in signature.names and not signature.takes_any_name:
            others = [
                other for other in signature.names if other not in (*LEADING[kind][:1], *steered)
            ]
            if kind == "metric":
                others = [*signature.settable(LEADING[kind]), *OPTIONS]
            hint = suggestion(name, others) if others else "It takes none."
            raise InputError(f"the {kind} {label} has no parameter '{name}'. {hint}")
    is_tried = found.is_built_in and traits_of(found.name).convention == FACTORS
    if is_tried and not _lacks_parameters(kind, found, params):
        try:
            resolve_name(TRIAL)(kind, found.function, params)
        except InputError as error:
            raise InputError(f"in the {kind} {label}, {error}") from None


def _lacks_parameters(kind: Kind, found: Found, params: dict[str, Any]) -> bool:
    """The study says which they are, once it knows what its model offers."""
    return bool(found.signature.bind(LEADING[kind], params, LEADING[kind]).lacking)


def _words(found: Found, fingerprint: Fingerprint, params: dict[str, Any]) -> set[str]:
    """Any word that could name a built-in which the plugin calls."""
    words = set(fingerprint.words)
    if found.name == "select_n_factors":
        words.update(CALLED_BY_RULES.get(str(params.get("method")), ()))
    for value in params.values():
        if callable(value):
            words |= described(value).fingerprint.words
        elif words and isinstance(value, str | list | dict):
            words |= words_in(repr(value))
    return words


def _depends(label: str, names: Any, found: Found, folders: Sequence[Path]) -> dict[Path, str]:
    beside = [Path(file.path).parent for file in found.code.files[:1]]
    digests = {}
    for name in as_list("depends", names, may_be_empty=True):
        path = find_file(str(name), [*folders, *beside])
        if path is None:
            raise InputError(
                f"{label} depends on {name}, and there is no such file. Give its path from here, "
                "from --config-dir or from the plugin's folder."
            )
        digests[path] = digest_of_files(path)
    return digests
