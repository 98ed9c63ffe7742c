"""A study as its run records it. A run may be somebody else's, so all of it is checked as data."""

import json
from dataclasses import MISSING, asdict, dataclass, field, fields, is_dataclass, replace
from pathlib import Path
from typing import Any, Literal, Self, TypeVar, get_args, get_origin

from simstudy.base.console import without_controls
from simstudy.errors import InputError, describe_exception
from simstudy.plugins.built_ins import SIZE
from simstudy.plugins.spec import METHOD_KINDS, Kind, Spec
from simstudy.store.earlier_formats import upgraded_manifest
from simstudy.store.shards import share_of

FORMAT_VERSION = 3
# The name of an entry of `cells`, as a column.
DESIGN = "design"

Record = TypeVar("Record")


@dataclass(frozen=True)
class StoredCell:
    """`distribution` is a full label, or empty. `model` has the size and the model's parameters,
    and `setting` those that tell the cell from the others. `turn` deals it out to shards."""

    key: str
    distribution: str
    model: dict[str, Any]
    setting: dict[str, Any]
    turn: int = 0


@dataclass(frozen=True)
class Remark:
    """What a worker noticed about the plugin with the first of the `keys`. It holds for as long
    as the study has all of them. `text` goes on from the plugin's name."""

    keys: list[str]
    text: str


@dataclass(frozen=True)
class Manifest:
    """All that is known of a study without running any code. Paths start at the run's folder.

    `history` has the time, command and versions of each command that added to the run.
    `published` has a file's name and text. `shard` is [K, N]. `cautions` are warnings about the
    keys that were given.
    """

    name: str
    scenario: str
    command: str
    seed: int
    replications: int
    report: dict[str, Any]
    history: list[dict[str, Any]]
    model: Spec
    distributions: list[Spec]
    methods: list[Spec]
    metrics: list[Spec]
    cells: list[StoredCell]
    has_sizes: bool = True
    published: dict[str, Any] | None = None
    shard: list[int] | None = None
    cautions: list[str] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)

    @property
    def specs(self) -> list[Spec]:
        return [self.model, *self.distributions, *self.methods, *self.metrics]

    @property
    def kinds(self) -> list[Kind]:
        """The kinds of method that the study has."""
        return [kind for kind in METHOD_KINDS if self.numbers(kind)]

    def numbers(self, kind: Kind) -> list[int]:
        """The positions in `methods` of the methods of this kind."""
        return [number for number, method in enumerate(self.methods) if method.kind == kind]

    def metrics_of(self, kind: Kind) -> list[Spec]:
        """The metrics that measure this kind of method."""
        return [metric for metric in self.metrics if metric.measures(kind)]

    def parameters(self, cell: StoredCell) -> dict[str, Any]:
        """A cell's parameters, with what they stand for where they are null or not listed."""
        unset = dict(self.model.options.get("unset", {}))
        listed = cell.setting | cell.model
        return unset | {n: v for n, v in listed.items() if v is not None or n not in unset}

    def share(self, cell: int) -> range:
        """The replications of a cell that this study is to hold."""
        return share_of(self.cells[cell].turn, self.replications, self.shard)

    def content(self) -> tuple[object, ...]:
        """What decides the study's results; the rest is how they are shown."""
        parts = self.cells, self.methods, self.metrics
        return self.replications, *([item.key for item in part] for part in parts)

    def with_remarks(self, remarks: list[Remark]) -> Self:
        """With those of the further remarks that are new, and concern this study."""
        keys = {spec.key for spec in self.specs}
        kept = {repr(r): r for r in (*self.remarks, *remarks) if keys.issuperset(r.keys) and r.keys}
        return replace(self, remarks=list(kept.values()))

    def moved(self, source: Path, target: Path) -> Self:
        """With paths that start at the folder `target`, where they now start at `source`."""
        return replace(
            self,
            model=self.model.moved(source, target),
            distributions=[spec.moved(source, target) for spec in self.distributions],
            methods=[spec.moved(source, target) for spec in self.methods],
            metrics=[spec.moved(source, target) for spec in self.metrics],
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
