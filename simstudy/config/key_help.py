"""Each command's keys, with their defaults and meanings, for `--help` and for the manual.

A key's meaning is the comment above it in conf/. The files are read line by line, since a YAML
parser drops comments, and since `--help` should import nothing slow.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from simstudy.base.files import OWN_FOLDER

_KEY = re.compile(r"(?P<indent> *)(?P<is_group>- )?(?P<name>\w+)(@\w+)?: *(?P<default>.*)")
_INCLUDE = re.compile(r" *- (?P<file>[a-z]\w*)")
_REPORTED = ("level", "null_value", "alpha", "null_cell", "reference", "measures")
_SHARED_WITH_RUN = {
    "report": ("report.", *(f"performance.{name}" for name in _REPORTED)),
    "performance": ("report.",),
}
# `run --help` opens with these, in this order.
_OF_A_FIRST_STUDY = (
    "model.function", "estimators", "replications", "seed", "performance.estimate",
    "performance.se", "performance.truth", "performance.measures", "metrics", "report.x",
    "report.names", "report.width",
)  # fmt: skip
# With the parameters of the built-in model, it closes with these.
_OF_FACTOR_STUDIES = (
    "distributions", "sizes", "factor_rules", "max_factors", "distribution", "factor_rule",
)  # fmt: skip


class Key(NamedTuple):
    """A key of a command, as its help lists it."""

    name: str
    default: str
    meaning: str


def keys_of(command: str) -> list[Key]:
    """In the order of their files. A command without keys has none."""
    files = [OWN_FOLDER / f"{command}.yaml", OWN_FOLDER / "help" / f"{command}.yaml"]
    keys = [key for file in files if file.is_file() for key in _keys_in(file.read_text("utf-8"))]
    if command in _SHARED_WITH_RUN:
        keys += [key for key in keys_of("run") if key.name.startswith(_SHARED_WITH_RUN[command])]
    first: dict[str, Key] = {}
    for key in keys:
        first.setdefault(key.name, key)
    return list(first.values())


def keys_by_heading(command: str) -> dict[str, list[Key]]:
    """As the command's help arranges them. A heading may have none."""
    keys = {key.name: key for key in keys_of(command)}
    if command != "run":
        return {"keys, with their defaults": [*keys.values()]}
    first = [keys.pop(name) for name in _OF_A_FIRST_STUDY]
    of_model = [name for name in keys if name.startswith("model.")]
    of_factors = [keys.pop(name) for name in (*_OF_FACTOR_STUDIES, *of_model)]
    of_report = [keys.pop(name) for name in [*keys] if name.startswith("report.")]
    return {
        "the keys of a first study, with their defaults": first,
        "further keys of a study": [*keys.values()],
        "further keys of tables and figures": of_report,
        "the keys of factor studies": of_factors,
    }


def _keys_in(text: str) -> Iterator[Key]:
    """A file's own keys, and then those of the files that it includes."""
    comment: list[str] = []
    parent = ""
    included: list[Key] = []
    for line in text.splitlines():
        if line.lstrip().startswith("#"):
            comment.append(line.lstrip(" #"))
            continue
        if include := _INCLUDE.fullmatch(line):
            included += keys_of(include["file"])
        elif match := _KEY.fullmatch(line):
            name, default = match["name"], match["default"]
            if match["is_group"]:
                included += _keys_of_group(name, default)
            elif match["indent"]:
                name = f"{parent}.{name}"
            else:
                parent = name
            if comment and default:
                yield Key(name, default, " ".join(comment))
        comment = []
    yield from included


def _keys_of_group(group: str, choice: str) -> list[Key]:
    text = (OWN_FOLDER / group / f"{choice}.yaml").read_text("utf-8")
    return [key._replace(name=f"{group}.{key.name}") for key in _keys_in(text)]
