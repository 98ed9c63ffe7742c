"""A study as its run records it: the manifest, and the config with every plugin spelled out."""

import platform
import subprocess
from collections.abc import Iterator
from dataclasses import asdict, replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import simstudy
from simstudy.base.streams import BIT_GENERATOR
from simstudy.config.compose import to_yaml
from simstudy.config.overrides import GRID
from simstudy.plugins.built_ins import SIDES
from simstudy.plugins.spec import Spec, config_key, plain
from simstudy.store.description import Performance, StoredCell
from simstudy.store.manifest import Manifest
from simstudy.study.planning.design import LISTED_KINDS, Study

_FIRST_CHECKPOINTS = 200, 300


class Origin(NamedTuple):
    """The command that asked for a study, and the file of published values that it named."""

    command: str
    published: dict[str, Any] | None


def describe_study(study: Study, origin: Origin) -> Manifest:
    """The study's manifest, as yet with no history and no remarks."""
    columns = study.form.columns([cell.parameters for cell in study.cells])
    first_look = next(checkpoints(study.config.replications)) if study.config.precision else None
    cells = [
        StoredCell(
            key=cell.key,
            distribution=cell.distribution.spec.full_label if cell.distribution else "",
            model=plain(listed),
            setting=plain(cell.setting),
            turn=number,
            replications=first_look,
        )
        for number, (cell, listed) in enumerate(zip(study.cells, columns, strict=True))
    ]
    manifest = Manifest(
        name=study.name,
        scenario=study.scenario,
        command=origin.command,
        seed=study.config.seed,
        replications=study.config.replications,
        report=plain(asdict(study.config.report)),
        history=[],
        model=study.model.spec,
        distributions=[law.spec for law in study.distributions],
        methods=[method.spec for method in study.methods],
        metrics=[metric.spec for metric in study.metrics],
        cells=cells,
        has_sizes=bool(study.cells[0].size),
        published=origin.published,
        shard=study.shard,
        cautions=study.cautions,
        performance=_performance(study),
        user_measures=list(study.measures.found.values()),
        precision=dict(study.config.precision or {}),
        parameters_as_text=_parameters_as_text(study),
    )
    return manifest.moved(Path(), study.folder)


def checkpoints(most: int) -> Iterator[int]:
    """The numbers of replications at which a cell's precision is examined: 200, 300, 400, 600, …"""
    count, following = _FIRST_CHECKPOINTS
    while count < most:
        yield count
        count, following = following, 2 * count
    yield most


def _parameters_as_text(study: Study) -> list[str]:
    plugins = [*(cell.model for cell in study.cells), *study.plugins]
    params = ((plugin, name, value) for plugin in plugins for name, value in plugin.params.items())
    return sorted(
        {
            f"{plugin.label}'s {name}"
            for plugin, name, value in params
            if not isinstance(value, str) and isinstance(plugin.spec.params[name], str)
        }
    )


def _performance(study: Study) -> Performance | None:
    if (gatherer := study.gatherer) is None:
        return None
    keys = plain(asdict(study.config.performance))
    return Performance(gatherer.key, list(gatherer.params["roles"]), keys)


def history_entry(study: Study, command: str) -> dict[str, str]:
    blas = np.show_config(mode="dicts")["Build Dependencies"]["blas"]
    entry = {
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "command": command,
        "simstudy": simstudy.__version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": version("scipy"),
        "blas": f"{blas.get('name')} {blas.get('version')}",
        "platform": f"{platform.system()} {platform.machine()}",
        "bit_generator": BIT_GENERATOR.__name__,
        "stream_version": study.convention.version(study.cells[0]),
    }
    return entry | ({"git_commit": commit} if (commit := _git_commit()) else {})


def _git_commit() -> str:
    """The commit of the working directory, if it is in a repository."""
    try:
        described = subprocess.run(
            ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"],
            capture_output=True,
            text=True,
            timeout=10,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return described.stdout.strip()


def resolved_yaml(study: Study) -> str:
    listed = [plugin.spec for plugin in study.plugins if plugin is not study.gatherer]
    keys: dict[str, Any] = {}
    for kind in LISTED_KINDS:
        families: dict[str, list[Spec]] = {}
        for spec in listed:
            if spec.kind == kind and not spec.measures("rule"):  # a rule brings its own metrics
                families.setdefault(spec.label, []).append(spec)
        keys[f"{config_key(kind)}s"] = list(families)
        keys[config_key(kind)] = {label: _definition(family) for label, family in families.items()}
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
        name: {GRID: _distinct([plugin.setting[name] for plugin in family])}
        for name in spec.setting
    }
    return values | depends | grids


def _distinct(values: list[Any]) -> list[Any]:
    return list({repr(value): value for value in values}.values())
