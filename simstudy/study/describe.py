"""A study as its run records it."""

import json
import platform
import re
import subprocess
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

import simstudy
from simstudy.generator.parameters import DEFAULTS, FIRST_PARAMETERS, later_parameters
from simstudy.plugins.plugin import Plugin, relative
from simstudy.store.manifest import Manifest, StoredCell, StoredPlugin
from simstudy.streams import BIT_GENERATOR
from simstudy.study.design import Study
from simstudy.study.seeds import stream_version
from simstudy.text import with_setting


def describe_study(study: Study, command: str, published: dict[str, Any] | None) -> Manifest:
    """Without its history, which the run has."""
    stored = partial(_stored, folder=study.folder)
    function = study.cells[0].function
    # Later parameters of the paper's model are columns only in a study that uses them.
    used = {name for cell in study.cells for name in later_parameters(cell.model)}
    unused = set() if function else DEFAULTS.keys() - {*FIRST_PARAMETERS, *used}
    return Manifest(
        name=study.name,
        scenario=study.scenario,
        command=command,
        seed=study.config.seed,
        replications=study.config.replications,
        report=asdict(study.config.report),
        history=[],
        distributions=[*map(stored, study.distributions)],
        methods=[*map(stored, study.methods)],
        cells=[
            StoredCell(
                cell.key,
                with_setting(law.label, plain(law.setting)) if (law := cell.distribution) else "",
                plain({name: v for name, v in cell.parameters.items() if name not in unused}),
                plain(cell.setting),
            )
            for cell in study.cells
        ],
        metrics=[*map(stored, study.metrics)],
        model=stored(replace(function, params={})) if function else None,
        published=published,
        shard=study.shard,
    )


def plain(values: dict[str, Any]) -> dict[str, Any]:
    """As JSON holds them."""

    def spelled(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))

    found: dict[str, Any] = json.loads(json.dumps(values, default=spelled))
    return found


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
    count = plugin.n_factors
    return StoredPlugin(
        kind=plugin.kind,
        label=plugin.label,
        function=plugin.name,
        params=plain(plugin.params),
        reference=plugin.reference_from(folder),
        root=plugin.root_from(folder),
        key=plugin.key,
        is_built_in=plugin.is_built_in,
        has_own_label=plugin.has_own_label,
        former_key=plugin.former_key,
        versions=plugin.versions,
        description=plugin.description,
        setting=plain(plugin.setting),
        options=plugin.options,
        n_factors=asdict(_stored(count, folder)) if isinstance(count, Plugin) else count,
        depends=[relative(path, folder) for path in plugin.depends],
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
