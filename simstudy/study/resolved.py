"""A study's config as YAML, with every plugin spelled out."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from simstudy.config.compose import to_yaml
from simstudy.plugins.plugin import Plugin
from simstudy.study.design import Study


def resolved_yaml(study: Study) -> str:
    distributions = {cell.distribution.label: cell.distribution for cell in study.cells}
    estimators = {method.label: method for method in study.methods if method.kind == "estimator"}
    return to_yaml(
        replace(
            study.config,
            distributions=list(distributions),
            estimators=list(estimators),
            distribution={label: _definition(item) for label, item in distributions.items()},
            estimator={label: _definition(item) for label, item in estimators.items()},
        )
    )


def _definition(plugin: Plugin) -> dict[str, Any]:
    params: dict[str, Any] = json.loads(json.dumps(plugin.params, default=repr))
    return {
        "function": plugin.reference_from(Path()) or f"<Python callable {plugin.name}>"
    } | params
