"""The studies that a run has held: the latest in manifest.json, the earlier ones in studies/."""

import glob
import re
from contextlib import suppress
from pathlib import Path

from simstudy.base.files import replacing, visible_files, write_text
from simstudy.errors import InputError, check_integer, suggestion
from simstudy.store.manifest import Manifest, read_manifest

MANIFEST = "manifest.json"
CONFIG = "config.yaml"
EARLIER = "studies"
# The manifest alone knows which inputs made the results, so it has a copy.
_COPY = Path(EARLIER, "latest.json")
_SHARD = re.compile(r"(.*)-shard-\d+-of-(\d+)")


def study_files(folder: Path) -> list[Path]:
    """Oldest first."""
    if not (folder / MANIFEST).is_file():
        runs = [str(found.parent) for found in folder.parent.glob(f"*/{MANIFEST}")]
        runs += [str(found.parent) for found in folder.glob(f"*/{MANIFEST}")]
        hint = suggestion(folder, runs) if runs else "Give a folder that `simstudy run` wrote."
        raise InputError(f"{folder} is not a stored run: it has no {MANIFEST}. {hint}")
    return [*_earlier(folder), folder / MANIFEST]


def study_file(folder: Path, study: int | None) -> Path:
    files = study_files(folder)
    try:
        return files[-1 if study is None else check_integer("study", study, 0, len(files) - 1)]
    except InputError as error:
        raise InputError(f"{error} `simstudy list {folder}` shows the studies.") from None


def latest_study(folder: Path) -> Manifest | None:
    """The study to resume. The manifest's copy stands in for one that was deleted."""
    if (folder / MANIFEST).exists():
        return read_manifest(folder / MANIFEST)
    with suppress(InputError, OSError):
        return read_manifest(folder / _COPY)
    return None


def known_studies(folder: Path) -> list[Manifest]:
    """For a shard the latest study of each other shard, and then the run's own readable ones."""
    files = [*_earlier(folder), _latest_file(folder)]
    if shard := _SHARD.fullmatch(folder.name):
        others = folder.parent.glob(f"{glob.escape(shard[1])}-shard-*-of-{shard[2]}/{MANIFEST}")
        files[:0] = sorted(file for file in others if file.parent != folder)
    studies = []
    for file in files:
        with suppress(InputError, OSError):
            studies.append(read_manifest(file))
    return studies


def config_text(folder: Path, manifest_file: Path) -> str | None:
    """The study's resolved config, unless it is a link, which could lead to any file."""
    is_latest = manifest_file.name == MANIFEST
    inside = Path(CONFIG) if is_latest else Path(EARLIER, f"{manifest_file.stem}.yaml")
    path = folder.resolve() / inside
    is_own = path.resolve() == path and path.is_file()
    return path.read_text("utf-8", errors="replace") if is_own else None


def record_study(folder: Path, manifest: Manifest, config: str | None) -> None:
    """Make this the latest study. One with other results is put among the earlier ones first."""
    before = latest_study(folder)
    if before is not None and (before.differences(manifest) or before.shard != manifest.shard):
        earlier = _earlier(folder)
        content = _latest_file(folder).read_bytes()
        if not earlier or earlier[-1].read_bytes() != content:  # equal after a crash just here
            path = folder / EARLIER / f"{int(earlier[-1].stem) + 1 if earlier else 0}.json"
            path.parent.mkdir(exist_ok=True)
            if text := config_text(folder, folder / MANIFEST):
                write_text(path.with_suffix(".yaml"), text)
            with replacing(path) as stream:
                stream.write(content)
    if config is not None:
        write_text(folder / CONFIG, config)
    text = manifest.to_json()
    write_text(folder / MANIFEST, text)
    (folder / EARLIER).mkdir(exist_ok=True)
    write_text(folder / _COPY, text)


def _latest_file(folder: Path) -> Path:
    return folder / MANIFEST if (folder / MANIFEST).exists() else folder / _COPY


def _earlier(folder: Path) -> list[Path]:
    files = [path for path in visible_files(folder / EARLIER, "*.json") if path.stem.isdecimal()]
    return sorted(files, key=lambda path: int(path.stem))
