"""A study's config as YAML, with every plugin spelled out."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from simstudy.config.compose import to_yaml
from simstudy.config.overrides import GRID
from simstudy.plugins.built_ins import SIDES
from simstudy.plugins.spec import Spec, config_key, plain
from simstudy.study.planning.design import LISTED_KINDS, Study


def resolved_yaml(study: Study) -> str:
    listed = [plugin.spec for plugin in study.plugins if plugin is not study.gatherer]
    keys: dict[str, Any] = {}
    for kind in LISTED_KINDS:
        families: dict[str, list[Spec]] = {}
        for spec in listed:
            if spec.kind == kind and not spec.measures("rule"):  # a rule brings its own metrics
                families.setdefault(spec.label, []).append(spec)
        keys[f"{config_key(kind)}s"] = list(families)
        keys[config_key(kind)] = {label: _definition(own) for label, own in families.items()}
    if study.model.runs_users_code:
        keys["model"] = _definition([replace(study.model.spec, options={})]) | _parameters(study)
    return to_yaml(replace(study.config, **keys))


def _parameters(study: Study) -> dict[str, Any]:
    """The model's parameters, each with its value or its list of them."""
    cells = [cell.parameters for cell in study.cells]
    from_sizes = SIDES if study.cells[0].size else ()
    found = {}
    for name in cells[0]:
        values = _distinct([cell.get(name) for cell in cells])
        if name not in from_sizes:
            is_single = len(values) == 1 and not isinstance(values[0], list)
            found[name] = values[0] if is_single else values
    return plain(found)


def _definition(family: list[Spec]) -> dict[str, Any]:
    spec = family[0].moved(Path(), Path())
    values = {"function": spec.reference or f"<Python callable {spec.function}>"}
    values |= spec.values() | spec.options
    depends = {"depends": spec.depends} if spec.depends else {}
    grids = {
        name: {GRID: _distinct([own.setting[name] for own in family])} for name in spec.setting
    }
    return values | depends | grids


def _distinct(values: list[Any]) -> list[Any]:
    return list({repr(value): value for value in values}.values())
