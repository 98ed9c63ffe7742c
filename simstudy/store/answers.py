"""A method's answer as it is stored: a list of numbers, and a text that says what they are.

The text is a JSON list with an entry [NAME, FORM, KINDS, LABELS] for each name in the answer. KINDS
has the type of each of its numbers, or one type for all, and LABELS has its length or its labels.
A Series has a fifth item, with its own name and that of its index. A sixth says of what type the
labels and the index are, if they can be made again exactly.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from simstudy.base.frames import is_series
from simstudy.base.values import NOT_STORED

# The term of what is one number.
NO_TERM = ""
NUMBER, NONE, ABSENT = "number", "none", "absent"
_PYTHONS = {"py.float": float, "py.int": int, "py.bool": bool}
_NUMPYS = "float64 float32 float16 int64 int32 int16 int8 uint64 uint32 uint16 uint8 bool".split()
_TYPES: dict[str, Any] = _PYTHONS | {name: np.dtype(name).type for name in _NUMPYS}
_KINDS = {kind: name for name, kind in _TYPES.items()}
_LABEL_TYPES: dict[str, Any] = {"py.str": str, "py.int": int, "str_": np.str_} | {
    name: kind for name, kind in _TYPES.items() if issubclass(kind, np.integer)
}
_LABEL_KINDS = {kind: name for name, kind in _LABEL_TYPES.items()}
_MIXED = "mixed"
_INDEX_TYPES = ("range", "object", "str", *(name for name in _NUMPYS if "int" in name))
# A float holds every whole number up to this one.
_LARGEST_EXACT = 2**53


class AnswerEntry(NamedTuple):
    """One named value in the layout of a stored answer.

    `form` is number, none, absent, array, series, list, tuple or dict.
    """

    name: str
    form: str
    kinds: tuple[str, ...] = ()
    labels: int | tuple[str | int, ...] = 0
    titles: tuple[str | None, ...] = (None, None)
    label_types: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return self.labels if isinstance(self.labels, int) else len(self.labels)

    @property
    def is_exact(self) -> bool:
        """Whether it comes back as it was. An index of ordered categories, for one, does not."""
        return self.form != ABSENT and (self.form != "series" or bool(self.label_types))

    @property
    def terms(self) -> list[str]:
        """A vector's labels, or else its positions."""
        return list(map(str, range(self.labels) if isinstance(self.labels, int) else self.labels))


class StoredAnswer(NamedTuple):
    """A method's answer in one replication, as it is stored.

    `draw` is the digest of the draw that it answered, if that has one.
    """

    layout: str
    numbers: Sequence[float]
    draw: int | None


def encoded(answer: Mapping[str, Any], limit: int) -> tuple[str, list[float]]:
    """The layout and the numbers. A vector with more than `limit` entries is marked as absent."""
    layout: list[tuple[Any, ...]] = []
    numbers: list[float] = []
    for name, value in answer.items():
        kind = _KINDS.get(type(value))
        if kind and _is_exact(value):
            layout.append((name, NUMBER, (kind,), 1))
            numbers.append(float(value))
        elif vector := _as_vector(value, limit):
            layout.append((name, *vector[0]))
            numbers += vector[1]
        else:
            layout.append((name, NONE if value is None else ABSENT))
    return _as_text(tuple(layout)), numbers


def decoded(stored: StoredAnswer, only_exact: bool = True) -> dict[str, Any]:
    """The answer as the method gave it, with `NOT_STORED` for whatever would not be the same.

    Without `only_exact`, a Series may come back with a plainer index than it had.
    """
    return {
        entry.name: _value(entry, stored.numbers[start : start + entry.size])
        if entry.is_exact or not only_exact
        else NOT_STORED
        for start, entry in entries_in(stored.layout)
    }


@lru_cache(maxsize=1024)
def entries_in(layout: str) -> list[tuple[int, AnswerEntry]]:
    """Each entry, with the position of its first number."""
    return list(_placed(json.loads(layout)))


@lru_cache(maxsize=1024)
def unstored_names(layout: str) -> list[str]:
    return [entry.name for _, entry in entries_in(layout) if entry.form == ABSENT]


def _placed(items: list[list[Any]]) -> Iterator[tuple[int, AnswerEntry]]:
    start = 0
    for item in items:
        entry = AnswerEntry(*(tuple(label) if isinstance(label, list) else label for label in item))  # type: ignore[arg-type]
        yield start, entry._replace(name=str(entry.name))
        start += entry.size


@lru_cache(maxsize=1024)
def _as_text(layout: tuple[Any, ...]) -> str:
    return json.dumps(layout, default=str, separators=(",", ":"))


def _as_vector(value: Any, limit: int) -> tuple[tuple[Any, ...], list[float]] | None:
    """Its form, kinds and labels, and its numbers. None unless they give it back exactly."""
    form = type(value).__name__
    if type(value) is np.ndarray or is_series(value):
        form = "array" if type(value) is np.ndarray else "series"
        is_vector = value.ndim == 1 and len(value) <= limit and isinstance(value.dtype, np.dtype)
        if not is_vector or value.dtype.type not in _KINDS:
            return None
        items, kinds = value.tolist(), (_KINDS[value.dtype.type],)
    elif type(value) in (list, tuple, dict) and len(value) <= limit:
        items = list(value.values() if form == "dict" else value)
        kinds = tuple(_KINDS.get(type(item), "") for item in items)  # type: ignore[assignment]
        kinds = kinds[:1] if len(set(kinds)) == 1 else kinds
    else:
        return None
    labels = tuple(value.keys()) if form in ("series", "dict") else ()
    label_kinds = {_LABEL_KINDS.get(type(label), "") for label in labels}
    if "" in kinds or "" in label_kinds:
        return None
    label_kind = None
    if not label_kinds <= {"py.str", "py.int"}:
        labels = tuple(str(label) if isinstance(label, str) else int(label) for label in labels)
        label_kind = label_kinds.pop() if len(label_kinds) == 1 else _MIXED
    if kinds != ("float64",):
        if not all(map(_is_exact, items)):
            return None
        items = list(map(float, items))
    if form == "series":
        return _about_series(value, kinds, labels, label_kind), items
    if label_kind == _MIXED:
        return None
    about_labels = [(None, None), (label_kind,)] if label_kind else []
    return (form, kinds, labels or len(items), *about_labels), items


def _about_series(
    series: Any, kinds: tuple[str, ...], labels: tuple[Any, ...], label_kind: str | None
) -> tuple[Any, ...]:
    index, titles = series.index, (series.name, series.index.name)
    if not all(type(title) in (str, int, type(None)) for title in titles):
        return "series", kinds, labels or 0
    index_type = {"Index": str(index.dtype), "RangeIndex": "range"}.get(type(index).__name__)
    is_exact = index_type in _INDEX_TYPES and label_kind != _MIXED and not series.attrs
    if is_exact and type(series).__name__ == "Series":
        return "series", kinds, labels or 0, titles, (label_kind or "", index_type)
    return "series", kinds, labels or 0, titles


def _is_exact(number: Any) -> bool:
    return not isinstance(number, (int, np.integer)) or abs(int(number)) <= _LARGEST_EXACT


def _value(entry: AnswerEntry, numbers: Sequence[float]) -> Any:
    if entry.form in (NONE, ABSENT):
        return None if entry.form == NONE else NOT_STORED
    if entry.form == NUMBER:
        return _TYPES[entry.kinds[0]](numbers[0])
    labels = () if isinstance(entry.labels, int) else entry.labels
    if entry.label_types and entry.label_types[0]:
        labels = tuple(map(_LABEL_TYPES[entry.label_types[0]], labels))
    if entry.form in ("array", "series"):
        array = np.array(numbers).astype(_TYPES[entry.kinds[0]])
        return array if entry.form == "array" else _series(entry, array, labels)
    kinds = entry.kinds * len(numbers) if len(entry.kinds) == 1 else entry.kinds
    items = [_TYPES[kind](number) for kind, number in zip(kinds, numbers, strict=True)]
    if entry.form == "dict":
        return dict(zip(labels, items, strict=True))
    return tuple(items) if entry.form == "tuple" else items


def _series(entry: AnswerEntry, values: Any, labels: tuple[Any, ...]) -> Any:
    import pandas  # only for a method that has imported it too

    index_type = entry.label_types[1] if entry.label_types else None
    index: Any
    if index_type == "range":
        start, step = labels[0] if labels else 0, labels[1] - labels[0] if labels[1:] else 1
        index = pandas.RangeIndex(start, start + step * len(labels), step, name=entry.titles[1])
    else:
        index = pandas.Index(labels, dtype=index_type, name=entry.titles[1])
    return pandas.Series(values, index, name=entry.titles[0])
