"""From a function and its parameters to a checked plugin with its key."""

import inspect
import json
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.config.schema import as_list
from simstudy.errors import InputError, check_choice, check_integer, check_number, suggestion
from simstudy.estimators.pca import pca
from simstudy.files import digest_of_files, find_file
from simstudy.metrics.truth import Truth
from simstudy.plugins.callables import digest_of_value, pickled_code
from simstudy.plugins.plugin import LEADING, Kind, Plugin, config_key
from simstudy.plugins.reach import own_generators
from simstudy.plugins.references import Found
from simstudy.plugins.sources import words_in
from simstudy.plugins.versions import raised_versions
from simstudy.streams import short_digest

SUMMARIES = ("mean", "median", "rms", "share")


def build_plugin(
    kind: Kind, found: Found, given: dict[str, Any], label: str, folders: Sequence[Path]
) -> Plugin:
    """`given` holds the function's parameters, and beside them `depends` and the like.

    An estimator's `n_factors` is a number or a rule's plugin.
    """
    own = own_parameters(kind, found)
    params = dict(given)
    depends = _depends(label, [] if "depends" in own else params.pop("depends", []), found, folders)
    n_factors = (
        params.pop("n_factors", None) if kind == "estimator" and "n_factors" not in own else None
    )
    if not isinstance(n_factors, Plugin | None):
        check_integer(f"estimator.{label}.n_factors", n_factors, 0)
    options = _metric_options(label, params) if kind == "metric" else {}
    if kind == "rule":
        check_integer("max_factors", params["max_factors"], 1)
    _check_signature(kind, found, params, label)
    if found.is_built_in:
        _try_built_in(kind, found, params, label)
        if kind == "distribution":  # t with df=3 and with df=3.0 are one cell
            params = {name: float(value) for name, value in params.items()}

    # A user's estimator or distribution keeps the streams that the first release gave it.
    is_as_given = kind in ("estimator", "distribution") and not found.is_built_in
    telling = params if is_as_given else _away_from_defaults(params, own, not found.is_built_in)
    identity = _identity(found, telling)
    versions = raised_versions(_words(found, params))
    later = [f"{name}={number}" for name, number in versions.items()]
    later += depends.values()
    if n_factors is not None:
        later.append(f"n_factors={getattr(n_factors, 'key', n_factors)}")
    if not found.is_built_in and (own_generators(found.function) or own_generators(params)):
        later.append("generators seeded")
    key = short_digest(identity, found.fingerprint.digest, *later)
    if kind == "metric" and found.is_built_in and not (telling or later):
        key = found.name  # a column of the stored results
    former_key = short_digest(_identity(found, params), found.fingerprint.digest)
    is_unchanged = not later or later == ["select_n_factors=2"]  # which a study may still rule out
    return Plugin(
        kind=kind,
        label=label,
        name=found.name,
        params=params,
        code=replace(found.code, depends=tuple(depends.values())),
        reference=found.reference,
        identity=identity,
        key=key,
        former_key=former_key if found.is_built_in and is_unchanged and former_key != key else None,
        versions=versions,
        arguments=frozenset(own),
        description=(inspect.getdoc(found.function) or "").split("\n\n")[0].replace("\n", " "),
        is_built_in=found.is_built_in,
        options=options,
        n_factors=n_factors,
        depends=depends,
    )


def own_parameters(kind: Kind, found: Found) -> dict[str, inspect.Parameter]:
    """The function's parameters after the leading ones; `**params` is there as "**"."""
    try:
        parameters = list(inspect.signature(found.function).parameters.values())
    except (TypeError, ValueError):  # compiled code may not tell
        parameters = [inspect.Parameter("any", inspect.Parameter.VAR_KEYWORD)]
    n_leading = 1 if kind == "rule" and found.is_built_in else len(LEADING[kind])
    return {
        "**" if item.kind is item.VAR_KEYWORD else item.name: item
        for position, item in enumerate(parameters)
        if item.kind > item.VAR_POSITIONAL
        or (position >= n_leading and item.kind < item.VAR_POSITIONAL)
    }


def _identity(found: Found, params: dict[str, Any]) -> str:
    return short_digest(found.name, json.dumps(params, sort_keys=True, default=digest_of_value))


def _away_from_defaults(
    params: dict[str, Any], own: dict[str, inspect.Parameter], as_floats: bool
) -> dict[str, Any]:
    """So that a new parameter at its default changes no key, and neither does 2 for 2.0."""

    def is_default(name: str, value: Any) -> bool:
        is_plain = isinstance(value, bool | int | float | str | None)
        default = own[name].default if name in own else inspect.Parameter.empty
        return (
            is_plain and isinstance(default, bool | int | float | str | None) and value == default
        )

    return {
        name: float(value) if as_floats and type(value) is int and abs(value) < 2**53 else value
        for name, value in params.items()
        if not is_default(name, value)
    }


def _words(found: Found, params: dict[str, Any]) -> set[str]:
    """Any word that could name a built-in which the plugin calls."""
    words = set(found.fingerprint.words)
    if found.is_built_in:
        words = {found.name} | ({"huber_regression"} if params.get("method") == "rank" else set())
    for value in params.values():
        if callable(value):
            words |= pickled_code(value)[1].words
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


def _metric_options(label: str, params: dict[str, Any]) -> dict[str, Any]:
    summary = check_choice(f"metric.{label}.summary", params.pop("summary", "mean"), SUMMARIES)
    best = params.pop("best", "none" if summary == "share" else "low")
    if best not in ("low", "high", "none"):
        best = check_number(f"metric.{label}.best", best, allowed="to aim at, or low, high or none")
    return {"summary": summary, "best": best, "title": str(params.pop("title", label))}


def _check_signature(kind: Kind, found: Found, params: dict[str, Any], label: str) -> None:
    """Refuse a function that could not be called."""
    own = own_parameters(kind, found)
    leading = LEADING[kind]
    if kind == "rule":
        leading = leading[:1] if found.is_built_in else leading
        params = {name: value for name, value in params.items() if name not in leading}
    supplied = {"rng", *(["distribution"] if kind == "model" else [])}
    for name in params:
        if name in supplied:
            instead = "seed" if name == "rng" else "distributions"
            raise InputError(
                f"{label}: {name} is given by the study, and cannot be set. Use {instead}."
            )
        if name not in own and "**" not in own:
            hint = suggestion(name, own) if own else "It takes none."
            raise InputError(f"the {kind} {label} has no parameter '{name}'. {hint}")
    try:
        signature = inspect.signature(found.function)
    except (TypeError, ValueError):
        return
    try:
        signature.bind(*leading, **params, **dict.fromkeys(supplied & own.keys()))
    except TypeError as error:
        key = "model" if kind == "model" else f"{config_key(kind)}.{label}"
        raise InputError(
            f"the {kind} {label} cannot be called: {error}. It is called as "
            f"{found.name}({', '.join(leading)}, **params), and a parameter is set with "
            f"{key}.PARAMETER=VALUE."
        ) from None


def _try_built_in(kind: Kind, found: Found, params: dict[str, Any], label: str) -> None:
    """A built-in checks its own parameters, so call it once on a tiny panel."""
    rng = np.random.default_rng(0)
    panel = rng.standard_normal((12, 8))
    arguments: dict[Kind, tuple[Any, ...]] = {
        "distribution": (rng, 2, 2, 1),
        "estimator": (panel, 1),
        "rule": (panel,),
        "metric": (pca(panel, 1), Truth(panel, panel.T[:, :1], panel[:, :1])),
    }
    # Starting loadings fit the study's panels only.
    tried = {k: v for k, v in params.items() if k != "start" or isinstance(v, str)}
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            if tried and kind in arguments:
                found.function(*arguments[kind], **tried)
    except InputError as error:
        raise InputError(f"in the {kind} {label}, {error}") from None
