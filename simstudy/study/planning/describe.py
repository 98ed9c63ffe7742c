"""A study as its run records it."""

import platform
import subprocess
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import simstudy
from simstudy.base.streams import BIT_GENERATOR
from simstudy.plugins.spec import plain
from simstudy.store.description import Performance, StoredCell
from simstudy.store.manifest import Manifest
from simstudy.study.planning.design import Study


class Origin(NamedTuple):
    """The command that asked for a study, and the file of published values that it named."""

    command: str
    published: dict[str, Any] | None


def describe_study(study: Study, origin: Origin) -> Manifest:
    """The study's manifest, as yet with no history and no remarks."""
    columns = study.form.columns([cell.parameters for cell in study.cells])
    cells = [
        StoredCell(
            key=cell.key,
            distribution=cell.distribution.spec.full_label if cell.distribution else "",
            model=plain(listed),
            setting=plain(cell.setting),
            turn=number,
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
        parameters_as_text=_parameters_as_text(study),
    )
    return manifest.moved(Path(), study.folder)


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
