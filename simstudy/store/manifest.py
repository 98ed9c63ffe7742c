"""What a run's folder says about itself: the format, the versions, and the study last asked for."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from simstudy.errors import InputError, describe_exception, suggestion
from simstudy.files import write_text

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
CONFIG = "config.yaml"


@dataclass(frozen=True)
class StoredPlugin:
    """A plugin's description. Paths in `reference` and `root` start at the run's folder."""

    kind: str
    label: str
    function: str
    params: dict[str, Any]
    reference: str | None
    root: str | None
    key: str
    is_built_in: bool
    has_own_label: bool


@dataclass(frozen=True)
class StoredCell:
    key: str
    distribution: str
    model: dict[str, Any]
    setting: dict[str, Any]


@dataclass(frozen=True)
class Manifest:
    """`history` has the time, command and versions of each command that added to the run."""

    name: str
    scenario: str
    command: str
    seed: int
    replications: int
    report: dict[str, Any]
    history: list[dict[str, str]]
    distributions: list[StoredPlugin]
    methods: list[StoredPlugin]
    cells: list[StoredCell]

    def labels(self, kind: str) -> list[str]:
        return [method.label for method in self.methods if method.kind == kind]


def write_manifest(folder: Path, manifest: Manifest) -> None:
    content = {"format_version": FORMAT_VERSION} | asdict(manifest)
    write_text(folder / MANIFEST, json.dumps(content, indent=1, default=repr) + "\n")


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.is_file():
        runs = [str(found.parent) for found in folder.parent.glob(f"*/{MANIFEST}")]
        runs += [str(found.parent) for found in folder.glob(f"*/{MANIFEST}")]
        hint = suggestion(folder, runs) if runs else "Give a folder that `simstudy run` wrote."
        raise InputError(f"{folder} is not a stored run: it has no {MANIFEST}. {hint}")
    try:
        content = json.loads(path.read_bytes())
        found = content.pop("format_version")
        if found > FORMAT_VERSION:
            raise InputError(
                f"{folder} is stored in format version {found}, and this simstudy reads up to "
                f"version {FORMAT_VERSION}. Upgrade simstudy, or use another name."
            )
        for key in ("distributions", "methods"):
            content[key] = [StoredPlugin(**plugin) for plugin in content[key]]
        content["cells"] = [StoredCell(**cell) for cell in content["cells"]]
        return Manifest(**content)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged ({describe_exception(error)}). Delete it and give the run's "
            "command again; the stored results will be used."
        ) from None
