"""A study's config as YAML, with every plugin spelled out."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from simstudy.config.compose import to_yaml
from simstudy.config.overrides import GRID
from simstudy.plugins.plugin import Kind, Plugin, config_key, relative
from simstudy.study.describe import plain
from simstudy.study.design import Study


def resolved_yaml(study: Study) -> str:
    plugins = [*study.distributions, *study.methods, *study.metrics]
    keys: dict[str, Any] = {}
    kind: Kind
    for kind in ("distribution", "estimator", "rule", "metric"):
        families: dict[str, list[Plugin]] = {}
        for plugin in plugins:
            if plugin.kind == kind:
                families.setdefault(plugin.label, []).append(plugin)
        keys[f"{config_key(kind)}s"] = list(families)
        keys[config_key(kind)] = {label: _definition(own) for label, own in families.items()}
    if function := study.cells[0].function:
        parameters = [cell.parameters for cell in study.cells]
        names = [name for name in parameters[0] if name not in ("p", "n")]
        values = {name: _distinct([own.get(name) for own in parameters]) for name in names}
        keys["model"] = _definition([replace(function, params={})]) | plain(
            {
                name: own[0] if len(own) == 1 and not isinstance(own[0], list) else own
                for name, own in values.items()
            }
        )
    return to_yaml(replace(study.config, **keys))


def _definition(family: list[Plugin]) -> dict[str, Any]:
    plugin = family[0]
    values = {"function": plugin.reference_from(Path()) or f"<Python callable {plugin.name}>"}
    count = plugin.n_factors
    further = {
        "n_factors": count.label if isinstance(count, Plugin) else count,
        "depends": [relative(path, Path()) for path in plugin.depends] or None,
    }
    grids = {name: {GRID: _distinct([p.setting[name] for p in family])} for name in plugin.setting}
    given = {name: value for name, value in further.items() if value is not None}
    return plain(values | plugin.params | plugin.options | given | grids)


def _distinct(values: list[Any]) -> list[Any]:
    return list({repr(value): value for value in values}.values())
