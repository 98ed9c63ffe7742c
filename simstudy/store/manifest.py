"""A study as its run records it. A run may be somebody else's, so all of it is checked as data."""

import json
from dataclasses import MISSING, asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from simstudy.console import without_controls
from simstudy.errors import InputError, describe_exception
from simstudy.text import with_setting

FORMAT_VERSION = 2

Record = TypeVar("Record")


@dataclass(frozen=True)
class StoredPlugin:
    """The fields of a `Plugin` that are data. Paths start at the run's folder."""

    kind: str
    label: str
    function: str
    params: dict[str, Any]
    reference: str | None
    root: str | None
    key: str
    is_built_in: bool
    has_own_label: bool
    former_key: str | None = None
    versions: dict[str, Any] = field(default_factory=dict)
    description: str = ""
    setting: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    n_factors: Any = None
    depends: list[str] = field(default_factory=list)

    @property
    def full_label(self) -> str:
        return with_setting(self.label, self.setting)

    def values(self) -> dict[str, Any]:
        """Its parameters, with `n_factors` as a number or a rule's label if it has its own."""
        count = self.n_factors.get("label") if isinstance(self.n_factors, dict) else self.n_factors
        return self.params | ({} if count is None else {"n_factors": count})


@dataclass(frozen=True)
class StoredCell:
    """`distribution` is a full label, or empty. `setting` tells the cell from the others."""

    key: str
    distribution: str
    model: dict[str, Any]
    setting: dict[str, Any]


@dataclass(frozen=True)
class Manifest:
    """`history` has the time, command and versions of each command that added to the run.

    `model` is None for the paper's. `published` has a file's name and text. `shard` is [K, N].
    """

    name: str
    scenario: str
    command: str
    seed: int
    replications: int
    report: dict[str, Any]
    history: list[dict[str, Any]]
    distributions: list[StoredPlugin]
    methods: list[StoredPlugin]
    cells: list[StoredCell]
    metrics: list[StoredPlugin]
    model: StoredPlugin | None = None
    published: dict[str, Any] | None = None
    shard: list[int] | None = None

    def numbers(self, kind: str) -> list[int]:
        """The positions in `methods` of the estimators, or of the rules."""
        return [number for number, method in enumerate(self.methods) if method.kind == kind]

    def content(self) -> tuple[object, ...]:
        """What decides the study's results; the rest is how they are shown."""
        parts = self.cells, self.methods, self.metrics
        return self.replications, *([item.key for item in part] for part in parts)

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
        manifest = record(Manifest, _inert(_from_format_1(content) if found == 1 else content))
        _check(manifest)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged ({without_controls(describe_exception(error))}). Delete "
            "it and give "
            "the run's command again; the stored results will be used."
        ) from None
    return manifest


def record(kind: type[Record], content: dict[str, Any]) -> Record:
    """Fields that a later release adds are passed over, and those an earlier one lacks default."""
    values = {}
    for item in fields(kind):  # type: ignore[arg-type]
        if item.name in content or item.default is item.default_factory is MISSING:
            values[item.name] = _typed(item.type, content[item.name], item.name)
    return kind(**values)


def _typed(kind: Any, value: Any, name: str) -> Any:
    if type(None) in get_args(kind):
        return None if value is None else _typed(get_args(kind)[0], value, name)
    if kind in (StoredPlugin, StoredCell):
        return record(kind, value)
    if kind is not Any and not isinstance(value, get_origin(kind) or kind):
        raise TypeError(f"{name} is {value!r:.40}")
    return (
        [_typed(get_args(kind)[0], v, name) for v in value] if get_origin(kind) is list else value
    )


def _check(manifest: Manifest) -> None:
    laws = {law.full_label for law in manifest.distributions} or {""}
    if not (manifest.cells and manifest.methods and manifest.replications > 0):
        raise ValueError("it has no cells, methods or replications")
    for cell in manifest.cells:
        is_sized = all(type(cell.model[name]) is int for name in ("p", "n", "n_factors"))
        if not is_sized or cell.distribution not in laws:
            raise ValueError(f"cell {cell.key} is not described")


def _inert(value: Any, name: str = "") -> Any:
    """Without control codes, which labels would otherwise carry to the terminal."""
    if isinstance(value, dict):
        return {without_controls(key): _inert(item, key) for key, item in value.items()}
    if isinstance(value, list):
        return [_inert(item) for item in value]
    return without_controls(value, "\n" * (name == "text")) if isinstance(value, str) else value


def _from_format_1(content: dict[str, Any]) -> dict[str, Any]:
    """Format 1 always measured the paper's three errors, and judged them against its tables."""
    errors = {"cc_error": "MEE-CC", "loading_error": "AVE-FL", "score_error": "AVE-FS"}
    metrics = [
        dict.fromkeys(("label", "function", "key"), name)
        | {"kind": "metric", "params": {}, "reference": f"simstudy.metrics.errors:{name}"}
        | {"root": None, "is_built_in": True, "has_own_label": False}
        | {"options": {"summary": "median" if name == "cc_error" else "mean", "title": title}}
        for name, title in errors.items()
    ]
    return content | {"metrics": metrics, "published": {"name": "he_2022.csv"}}
