"""A study as its run records it. A run may be somebody else's, so all of it is checked as data."""

import ast
import json
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, asdict, dataclass, field, fields, is_dataclass, replace
from pathlib import Path
from typing import Any, Literal, Self, TypeVar, get_args, get_origin

from simstudy.base.text import command_line, without_controls
from simstudy.errors import InputError, describe_exception
from simstudy.plugins.built_ins import SIZE
from simstudy.plugins.keys import edition_key
from simstudy.plugins.spec import Spec
from simstudy.plugins.watching.reads import Read
from simstudy.store.description import StoredCell, StudyDescription
from simstudy.store.earlier_releases import upgraded_manifest

FORMAT_VERSION = 5
ANY_OUTPUT = "*"
# A run may be somebody else's, and claim any edition.
_MOST_EDITIONS = 1000

Record = TypeVar("Record")

_ARGUMENT = re.compile(r"\+*[A-Za-z_][^=]*=.*")
_HARMLESS = (
    ast.Constant,
    ast.List,
    ast.Dict,
    ast.Tuple,
    ast.Name,
    ast.Load,
    ast.keyword,
    ast.UnaryOp,
    ast.USub,
)


@dataclass(frozen=True)
class Remark:
    """What a worker noticed about the plugin with the first of the `keys`. It holds for as long
    as the study has all of them. `text` goes on from the plugin's name."""

    keys: list[str]
    text: str


@dataclass(frozen=True)
class Unrepeatable:
    """Outputs of a plugin that can differ between two calls with the same arguments and seeds.

    The `cause` is "chance" if two fresh processes differ, as they do in a time, and "state" if the
    result depends on the calls before it. `ANY_OUTPUT` stands for all its outputs.
    """

    key: str
    outputs: list[str]
    cause: Literal["chance", "state"]


@dataclass(frozen=True)
class Libraries:
    """What was imported while a method was fitted to a model's draws, each as NAME==VERSION."""

    model: str
    method: str
    versions: list[str]


@dataclass(frozen=True)
class Checked:
    """The digests of the user's code, and the libraries, with which the results are known to
    hold."""

    code: list[str]
    versions: list[str]


@dataclass(frozen=True)
class Observations:
    """What has been found out about a study's plugins by calling them."""

    remarks: list[Remark] = field(default_factory=list)
    reads: list[Read] = field(default_factory=list)
    unrepeatable: list[Unrepeatable] = field(default_factory=list)
    libraries: list[Libraries] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Manifest(StudyDescription):
    """All that is known of a study without running any code. Paths start at the run's folder.

    `history` has the time, command and versions of each command that added to the run.
    `shard` is [K, N]. `reads` are what the plugins have read and written, of which the patterns
    in `unwatched` do not count. `aliases` has today's key for each one under which an earlier
    release filed results. A study that `has_earlier_keys` still goes by those. The
    `parameters_as_text` were objects that JSON cannot hold.
    """

    seed: int
    history: list[dict[str, Any]]
    shard: list[int] | None = None
    remarks: list[Remark] = field(default_factory=list)
    reads: list[Read] = field(default_factory=list)
    unwatched: list[str] = field(default_factory=list)
    unrepeatable: list[Unrepeatable] = field(default_factory=list)
    libraries: list[Libraries] = field(default_factory=list)
    checked: Checked | None = None
    aliases: dict[str, str] = field(default_factory=dict)
    has_earlier_keys: bool = False
    parameters_as_text: list[str] = field(default_factory=list)

    def share(self, cell: int) -> range:
        """The replications of a cell that this study is to hold."""
        return share_of(self.cells[cell].turn, self.replications_of(cell), self.shard)

    @property
    def observations(self) -> Observations:
        return Observations(self.remarks, self.reads, self.unrepeatable, self.libraries)

    def versions(self) -> dict[str, list[str]]:
        """The versions of each library that made the results. More than one is a mixture."""
        versions: dict[str, list[str]] = {}
        for pin in sorted({pin for used in self.libraries for pin in used.versions}, key=str.lower):
            name, _, version = pin.partition("==")
            versions.setdefault(name, []).append(version)
        return versions

    def positions(self, items: Iterable[Spec | StoredCell]) -> dict[str, int]:
        """The position of the first item with each result key, also under its aliases."""
        first: dict[str, int] = {}
        for position, item in enumerate(items):
            first.setdefault(item.key, position)
        return {old: first[key] for old, key in self.aliases.items() if key in first} | first

    def differences(self, other: "Manifest") -> list[str]:
        """What makes its results another study's; the rest is how they are shown."""
        aliases = other.aliases | self.aliases

        def keys(items: Sequence[Spec | StoredCell]) -> list[str]:
            return [aliases.get(item.key, item.key) for item in items]

        parts = {
            "numbers of replications": self.replications == other.replications,
            "cells": keys(self.cells) == keys(other.cells),
            "estimators or rules": keys(self.methods) == keys(other.methods),
            "metrics": keys(self.metrics) == keys(other.metrics),
        }
        return [name for name, is_same in parts.items() if not is_same]

    def knowing(self, found: Observations) -> Self:
        """With those of the observations that concern this study."""
        keys = {spec.key for spec in self.specs}
        remarks = {repr(r): r for r in (*self.remarks, *found.remarks) if keys.issuperset(r.keys)}
        outputs: dict[tuple[str, Any], set[str]] = {}
        for known in (*self.unrepeatable, *found.unrepeatable):
            if known.key in keys:
                outputs.setdefault((known.key, known.cause), set()).update(known.outputs)
        versions: dict[tuple[str, str], set[str]] = {}
        for used in (*self.libraries, *found.libraries):
            if used.model in keys and used.method in keys:
                versions.setdefault((used.model, used.method), set()).update(used.versions)
        return replace(
            self,
            remarks=[remark for remark in remarks.values() if remark.keys],
            reads=self._reads_with(found.reads),
            unrepeatable=[Unrepeatable(k, sorted(names), c) for (k, c), names in outputs.items()],
            libraries=[Libraries(*pair, sorted(pins)) for pair, pins in versions.items()],
        )

    def with_keys(self, aliases: Mapping[str, str]) -> Self:
        """With each result key that has an alias replaced by that."""

        def new(key: str) -> str:
            return aliases.get(key, key)

        def renamed(spec: Spec) -> Spec:
            return replace(
                spec, key=new(spec.key), first_key=spec.first_key and new(spec.first_key)
            )

        return replace(
            self,
            model=renamed(self.model),
            distributions=list(map(renamed, self.distributions)),
            methods=list(map(renamed, self.methods)),
            metrics=list(map(renamed, self.metrics)),
            cells=[replace(cell, key=new(cell.key)) for cell in self.cells],
            remarks=[replace(remark, keys=list(map(new, remark.keys))) for remark in self.remarks],
            reads=[replace(read, key=new(read.key)) for read in self.reads],
            unrepeatable=[replace(known, key=new(known.key)) for known in self.unrepeatable],
            libraries=[Libraries(new(u.model), new(u.method), u.versions) for u in self.libraries],
        )

    def _reads_with(self, others: list[Read]) -> list[Read]:
        keys = {spec.key for spec in self.specs}
        later_editions = {
            edition_key(spec.first_key, number): spec.key
            for spec in self.specs
            for number in range(min(spec.edition, _MOST_EDITIONS))
            if spec.first_key
        }
        known = {}
        for read in (*self.reads, *others):
            if read.kind == "written":  # a cache that one edition wrote, the next may only read
                read = replace(read, key=later_editions.get(read.key, read.key))
            if read.matches(self.unwatched):  # it counts as changed once it is watched again
                read = replace(read, digest="")
            if read.key in keys:
                known[read.key, read.kind, read.name, read.digest] = read
        return [known[about] for about in sorted(known)]

    def moved(self, source: Path, target: Path) -> Self:
        """With paths that start at the folder `target`, where they now start at `source`."""
        return replace(
            self,
            model=self.model.moved(source, target),
            distributions=[spec.moved(source, target) for spec in self.distributions],
            methods=[spec.moved(source, target) for spec in self.methods],
            metrics=[spec.moved(source, target) for spec in self.metrics],
            reads=[read.moved(source, target) for read in self.reads],
        )

    def to_json(self) -> str:
        content = {"format_version": FORMAT_VERSION} | asdict(self)
        return json.dumps(content, indent=1, default=repr) + "\n"


def read_manifest(path: Path) -> Manifest:
    try:
        content = json.loads(path.read_bytes())
        found = content["format_version"]
        if found > FORMAT_VERSION:
            raise InputError(
                f"{path.parent} is stored in format version {found}, and this simstudy reads up to "
                f"version {FORMAT_VERSION}. Upgrade simstudy, or use another name."
            )
        manifest = _record(Manifest, _inert(upgraded_manifest(content)))
        _check(manifest)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged ({without_controls(describe_exception(error))}). Delete it and "
            "give the run's command again; the stored results will be used."
        ) from None
    return manifest


def _record(kind: type[Record], content: dict[str, Any]) -> Record:
    """Fields that a later release adds are passed over, and those an earlier one lacks default."""
    values = {}
    for item in fields(kind):  # type: ignore[arg-type]
        if item.name in content or item.default is item.default_factory is MISSING:
            values[item.name] = _typed(item.type, content[item.name], item.name)
    if kind is Spec:
        values["inputs"] = {
            name: _record(Spec, value) if isinstance(value, dict) else value
            for name, value in values.get("inputs", {}).items()
        }
    return kind(**values)


def _typed(kind: Any, value: Any, name: str) -> Any:
    if type(None) in get_args(kind):
        return None if value is None else _typed(get_args(kind)[0], value, name)
    if isinstance(kind, type) and is_dataclass(kind):
        return _record(kind, value)
    origin = get_origin(kind) or kind
    if not (value in get_args(kind) if origin is Literal else isinstance(value, origin)):
        raise TypeError(f"{name} is {value!r:.40}")
    return [_typed(get_args(kind)[0], item, name) for item in value] if origin is list else value


def _check(manifest: Manifest) -> None:
    laws = {law.full_label for law in manifest.distributions} or {""}
    if not (manifest.cells and manifest.methods and manifest.replications > 0):
        raise ValueError("it has no cells, methods or replications")
    if not isinstance(manifest.model.options.get("unset", {}), dict):
        raise ValueError("its model is not described")
    if not all(isinstance(key, str) for key in manifest.aliases.values()):
        raise ValueError("its aliases are not keys")
    if manifest.performance and all(
        metric.key != manifest.performance.metric for metric in manifest.metrics
    ):
        raise ValueError("its performance measures have no metric")
    if not all(0 < (cell.replications or 1) <= manifest.replications for cell in manifest.cells):
        raise ValueError("a cell has more replications than the study")
    size = SIZE if manifest.has_sizes else ()
    for cell in manifest.cells:
        if any(type(cell.model[name]) is not int for name in size) or cell.distribution not in laws:
            raise ValueError(f"cell {cell.key} is not described")


def _inert(value: Any, name: str = "") -> Any:
    """The value without control codes, which labels would otherwise carry to the terminal."""
    if isinstance(value, dict):
        return {without_controls(key): _inert(item, key) for key, item in value.items()}
    if isinstance(value, list):
        return [_inert(item) for item in value]
    if isinstance(value, str):
        return without_controls(value, keep="\n" if name in ("text", "caption") else "")
    return value


def share_of(turn: int, replications: int, shard: Sequence[int] | None) -> range:
    """Every N-th, so that each shard has a like share of every cell.

    The cell's `turn` says which shard begins, so that no shard always gets the remainder. It does
    not depend on the number of replications, so more of them only add to each share.
    """
    number, count = shard or (1, 1)
    return range((number - 1 - turn) % count, replications, count)


def checked_command(stored: str) -> str | None:
    """The command, quoted afresh, if it is one call of `simstudy run` and nothing else."""
    try:
        if stored.startswith("simstudy.run("):
            call = ast.parse(stored, mode="eval").body
            if not (isinstance(call, ast.Call) and ast.unparse(call.func) == "simstudy.run"):
                return None
            nodes = (node for part in (*call.args, *call.keywords) for node in ast.walk(part))
            return ast.unparse(call) if all(isinstance(n, _HARMLESS) for n in nodes) else None
        words = shlex.split(stored)
    except (SyntaxError, ValueError, RecursionError):
        return None
    keys = words[2:-2] if words[-2:-1] == ["--config-dir"] else words[2:]
    is_plain = words[:2] == ["simstudy", "run"] and all(map(_ARGUMENT.fullmatch, keys))
    return command_line(words) if is_plain else None


def with_keys(command: str, **keys: str | None) -> str:
    """A shell command with these keys set, or left out for None."""
    if not (checked_command(command) or "").startswith("simstudy run"):
        return command
    first, second, *rest = shlex.split(command)
    kept = [word for word in rest if word.partition("=")[0].lstrip("+") not in keys]
    at = kept.index("--config-dir") if "--config-dir" in kept else len(kept)
    kept[at:at] = [f"{key}={value}" for key, value in keys.items() if value is not None]
    return shlex.join([first, second, *kept])
