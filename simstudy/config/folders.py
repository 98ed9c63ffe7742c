"""The YAML files of the package and of the user, seen as one config folder."""

import copy
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.base.files import decode, user_path, visible_files
from simstudy.config.places import OWN_FOLDER, PAPERS_FOLDER
from simstudy.config.yaml_text import as_meant, without_escapes
from simstudy.errors import InputError

_GROUPS = ("scenario", "distribution", "estimator", "factor_rule", "metric", "model", "parallel")


class ConfigFolders:
    """A user's file wins over the package's of the same name. Hydra alone would ignore it."""

    def __init__(self, user_folder: str | Path | None = None) -> None:
        self.user_folder = None if user_folder is None else user_path(user_folder)
        self._files = {group: _yaml_files(OWN_FOLDER / group) for group in ("", *_GROUPS)}
        if self.user_folder is None:
            return
        if not self.user_folder.is_dir():
            raise InputError(
                f"--config-dir {self.user_folder} is not a folder. Give the folder that holds "
                "your YAML files, and the file's name as scenario=NAME."
            )
        for group in _GROUPS:
            self._files[group] |= _yaml_files(self.user_folder / group)
        for name, path in _yaml_files(self.user_folder).items():
            group = "" if name in self._files[""] else "scenario"
            rival = self._files[group].get(name)
            if rival is not None and rival.parent == self.user_folder / "scenario":
                raise InputError(f"both {path} and {rival} define '{name}'. Remove one.")
            self._files[group][name] = path

    def names(self, group: str) -> list[str]:
        return list(self._files[group])

    def path(self, group: str, name: str) -> Path:
        return self._files[group][name]

    def text(self, group: str, name: str) -> str:
        """As OmegaConf must be given it, to read what its author meant."""
        return as_meant(decode(self.path(group, name).read_bytes()))

    def search_path(self) -> list[Path]:
        """Where the files that a config names are looked for."""
        return [Path(), *filter(None, [self.user_folder]), PAPERS_FOLDER]

    def description(self, group: str, name: str) -> str:
        """The file's opening comment."""
        lines = [line for line in self.text(group, name).splitlines() if "@package" not in line]
        return lines[0].lstrip("# ") if lines and lines[0].startswith("#") else ""

    def load(self, group: str, name: str) -> dict[str, Any]:
        path = self.path(group, name)
        try:
            text = self.text(group, name)
            content = without_escapes(_parsed(text))
        except (yaml.YAMLError, OmegaConfBaseException, ValueError) as error:
            mark = getattr(error, "problem_mark", None)
            place = f", line {mark.line + 1}," if mark else ""
            problem = getattr(error, "problem", None) or str(error).splitlines()[0]
            tabs = " Indent with spaces, not tabs." if "\t" in text else ""
            raise InputError(f"{path}{place} is not valid YAML: {problem}.{tabs}") from None
        if not isinstance(content, dict):
            raise InputError(f"{path} must hold lines of the form 'key: value'.")
        return {str(key): value for key, value in content.items()}

    def merged_tree(self) -> tuple[tuple[str, str], ...]:
        """The path and the text of each file that Hydra may compose from."""
        groups = "", "scenario", "parallel"
        files = ((group, name) for group in groups for name in self.names(group))
        return tuple(
            (str(Path(group, f"{name}.yaml")), self.text(group, name)) for group, name in files
        )


def package_defaults(command: str) -> dict[str, Any]:
    """A command's keys as shipped. A user's copy of the file may be older, and lack some."""
    values: dict[str, Any] = copy.deepcopy(_shipped(command))
    shared = package_defaults("reading") if "reading" in values.pop("defaults", []) else {}
    return shared | values


@cache
def _shipped(command: str) -> Any:
    return yaml.safe_load((OWN_FOLDER / f"{command}.yaml").read_bytes())


@lru_cache(maxsize=256)
def _parsed(text: str) -> object:
    is_mapping = isinstance(yaml.compose(text), yaml.MappingNode | None)
    return OmegaConf.to_container(OmegaConf.create(text)) if is_mapping else None


def _yaml_files(folder: Path) -> dict[str, Path]:
    files = visible_files(folder, "*")
    return {path.stem: path for path in files if path.suffix.lower() in (".yaml", ".yml")}
