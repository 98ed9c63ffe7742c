"""The YAML files of the package and of the user, seen as one config folder.

A user's text is checked wherever OmegaConf would read it otherwise than it was meant.
"""

import copy
import json
import re
from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.base.files import OWN_FOLDER, PAPERS_FOLDER, decode, user_path, visible_files
from simstudy.errors import InputError

_GROUPS = ("scenario", "distribution", "estimator", "factor_rule", "metric", "model", "parallel")
YAML_SUFFIXES = ".yaml", ".yml"

# It takes these for text.
_NUMBER_WITHOUT_ZERO = re.compile(r"([-+]?)(\.\d+(?:[eE][-+]?\d+)?)")
# The values of these keys are shown to a reader, and may hold LaTeX such as ${\beta}_1$.
_PROSE = ("caption", "names", "label", "title", "aim")
_PROSE_IN_BRACKETS = re.compile(rf"\b({'|'.join(_PROSE)})\s*:")
_OPENING = re.compile(r"(\\*)\$\{(?=(\.+\w+|oc\.\w+:|now:|\w+(?=[.\[}])|))")


class ConfigFolders:
    """The package's config folder and the user's, as one.

    A user's file wins over the package's of the same name. Hydra alone would ignore it.
    """

    def __init__(self, user_folder: str | Path | None = None) -> None:
        self.user_folder = None if user_folder is None else user_path(user_folder)
        self._files = {group: _yaml_files(OWN_FOLDER / group) for group in ("", *_GROUPS)}
        if self.user_folder is None:
            return
        if not self.user_folder.is_dir():
            raise InputError(
                f"--config-dir {self.user_folder} is not a folder. Give the folder that holds "
                "your YAML files, and the file's name as scenario=NAME; or give the file alone, "
                "as in: simstudy run study.yaml"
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
    return {path.stem: path for path in files if path.suffix.lower() in YAML_SUFFIXES}


@lru_cache(maxsize=256)
def as_meant(text: str) -> str:
    """The YAML, with its scalars mended and its lines where they were. Faults are left in it."""
    try:
        document = yaml.compose(text)
    except (yaml.YAMLError, RecursionError):
        return text
    edits = {node.start_mark.index: (node, new) for node, new in _edits(document, False, set())}
    for start in sorted(edits, reverse=True):
        node, new = edits[start]
        old = text[start : node.end_mark.index]
        anchor = re.match(r"&\S+\s+", old)
        lines = "\n" * old.count("\n")
        text = (
            f"{text[:start]}{anchor[0] if anchor else ''}{new}{lines}{text[node.end_mark.index :]}"
        )
    return text


def holds_prose(key: str, value: str) -> bool:
    """Of an argument KEY=VALUE."""
    return not set(key.split(".")).isdisjoint(_PROSE) or bool(_PROSE_IN_BRACKETS.search(value))


def escaped(text: str) -> str:
    """With each `${` that does not refer to a key marked as text."""

    def marked(opening: re.Match[str]) -> str:
        slashes, start = opening[1], opening[2]
        is_reference = start in _top_keys() or start.startswith(".") or start.endswith(":")
        return opening[0] if is_reference or slashes else r"\${"

    return _OPENING.sub(marked, text)


def without_escapes(value: Any) -> Any:
    """A copy of values that OmegaConf has read but is not going to resolve."""
    if isinstance(value, dict):
        return {key: without_escapes(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(without_escapes, value))
    return value.replace(r"\${", "${") if isinstance(value, str) else value


def _edits(node: Any, is_prose: bool, seen: set[int]) -> Iterator[tuple[Any, str]]:
    if id(node) in seen:
        return
    seen.add(id(node))
    if isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            yield from _edits(value, is_prose or key.value in _PROSE, seen)
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            yield from _edits(item, is_prose, seen)
    elif isinstance(node, yaml.ScalarNode) and is_prose:
        if escaped(node.value) != node.value:
            yield node, json.dumps(escaped(node.value), ensure_ascii=False)
    elif node and not node.style and (number := _NUMBER_WITHOUT_ZERO.fullmatch(node.value)):
        yield node, f"{number[1]}0{number[2]}"


@cache
def _top_keys() -> set[str]:
    return {"parallel", *yaml.safe_load((OWN_FOLDER / "run.yaml").read_bytes())}
