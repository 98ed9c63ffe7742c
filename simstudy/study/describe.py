"""A study as its run records it."""

import platform
import subprocess
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

import numpy as np

import simstudy
from simstudy.plugins.plugin import Plugin
from simstudy.store.manifest import Manifest, StoredCell, StoredPlugin
from simstudy.streams import BIT_GENERATOR
from simstudy.study.design import Study
from simstudy.study.seeds import stream_version


def describe_study(study: Study, command: str, history: list[dict[str, str]]) -> Manifest:
    distributions = {cell.distribution.label: cell.distribution for cell in study.cells}
    return Manifest(
        name=study.name,
        scenario=study.scenario,
        command=command,
        seed=study.config.seed,
        replications=study.config.replications,
        report=asdict(study.config.report),
        history=history,
        distributions=[_stored(plugin, study.folder) for plugin in distributions.values()],
        methods=[_stored(plugin, study.folder) for plugin in study.methods],
        cells=[
            StoredCell(cell.key, cell.distribution.label, asdict(cell.model), cell.setting)
            for cell in study.cells
        ],
    )


def history_entry(command: str) -> dict[str, str]:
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
        "stream_version": stream_version(),
    }
    return entry | ({"git_commit": commit} if (commit := _git_commit()) else {})


def _stored(plugin: Plugin, folder: Path) -> StoredPlugin:
    return StoredPlugin(
        kind=plugin.kind,
        label=plugin.label,
        function=plugin.name,
        params=plugin.params,
        reference=plugin.reference_from(folder),
        root=plugin.root_from(folder),
        key=plugin.key,
        is_built_in=plugin.is_built_in,
        has_own_label=plugin.has_own_label,
    )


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
