"""What passes from model to method to metric: named values, and copies of them."""

import copy
import dataclasses
import math
import random
from collections.abc import Callable, Mapping
from numbers import Real
from types import FunctionType
from typing import Any

import numpy as np

from simstudy.base.frames import is_frame, is_series
from simstudy.base.text import some_of
from simstudy.errors import InputError

# Behind `np.random.normal`, `scipy.stats.t` and `random.gauss`. A copy would repeat its draws.
GLOBAL_GENERATORS: tuple[Any, ...] = (np.random.random.__self__, random.random.__self__)  # type: ignore[attr-defined]
_IMMUTABLE = {type(None), bool, int, float, complex, str, bytes, np.float64, np.int64, FunctionType}
# The dataclasses of this package that have been met. They hold nothing but their attributes.
_OWN_RECORDS: set[type] = set()
PLAIN_NUMBERS = {float, bool, int, np.float64, np.bool_, np.int64}
_NAMES_SHOWN = 20


class NotStoredError(Exception):
    """A metric has read an entry that is `NOT_STORED`."""


class _NotStored:
    def __repr__(self) -> str:
        return "<not stored>"


# Stands for an entry of a stored answer that was too large to store, or not made of numbers.
NOT_STORED = _NotStored()


class Values:
    """The entries of a dict as attributes. Each is copied when it is first read.

    `source` says in messages where they came from. `derived` has functions for further
    attributes, which an entry of the same name overrides. `read` gathers the names of the entries
    that are read, here or in any copy.
    """

    def __init__(
        self,
        entries: Mapping[str, Any],
        source: str,
        derived: Mapping[str, Callable[["Values"], Any]] | None = None,
        read: set[str] | None = None,
    ) -> None:
        self._entries, self._source, self._derived = entries, source, derived or {}
        self._read = set() if read is None else read

    def __getattr__(self, name: str) -> Any:
        if name == "_entries":  # while it is being unpickled
            raise AttributeError(name)
        if name in self._entries:
            self._read.add(name)
            if (value := self._entries[name]) is NOT_STORED:
                raise NotStoredError(name)
            value = value if type(value) in _IMMUTABLE else copied(value)
        elif name in self._derived:
            value = self._derived[name](self)
        else:
            names = some_of(self._entries, _NAMES_SHOWN)
            raise AttributeError(f"{self._source} returned no '{name}', only {names}.")
        setattr(self, name, value)
        return value

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)

    def __contains__(self, name: str) -> bool:
        return name in self._entries

    def __repr__(self) -> str:
        return f"Values({dict(self._entries)})"


def entries_of(values: Values) -> Mapping[str, Any]:
    """The entries themselves, not copies. A method of this name could hide an entry."""
    return values._entries


def noting(values: Values, read: set[str]) -> Values:
    """A copy that adds to `read` the name of each entry that is read."""
    return Values(values._entries, values._source, values._derived, read)


def read_unstored(values: Values, read: set[str]) -> str | None:
    return next((name for name in sorted(read) if values._entries[name] is NOT_STORED), None)


def read_non_finite(values: Values, read: set[str]) -> bool:
    return any(map(_has_non_finite, map(values._entries.__getitem__, read)))


def _has_non_finite(value: Any) -> bool:
    if isinstance(value, float):
        return not math.isfinite(value)
    if isinstance(value, dict | list | tuple):
        return any(map(_has_non_finite, value.values() if isinstance(value, dict) else value))
    if is_frame(value) or is_series(value):
        return bool(
            value.isna().to_numpy().any() or value.isin([math.inf, -math.inf]).to_numpy().any()
        )
    is_real = isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "fc"
    return bool(is_real and (np.ma.is_masked(value) or not np.isfinite(value).all()))


def copied(value: Any) -> Any:
    """A deep copy. The usual kinds of value take a tenth of the time of `copy.deepcopy`."""
    kind = type(value)
    if kind is Values:
        return Values(value._entries, value._source, value._derived, value._read)
    if kind is np.ndarray and not value.dtype.hasobject:
        return value.copy("K")
    if kind in _IMMUTABLE:
        return value
    if kind is dict:
        return _copied_entries(value) if value else {}
    if kind is list:
        return [copied(item) for item in value]
    if kind is tuple:
        return tuple([copied(item) for item in value])
    if kind in _OWN_RECORDS or _is_own_record(kind):
        twin = object.__new__(kind)
        object.__setattr__(twin, "__dict__", _copied_entries(value.__dict__))
        return twin
    if is_frame(value) or is_series(value):
        return value.copy()
    return copy.deepcopy(value, {id(shared): shared for shared in GLOBAL_GENERATORS})


def _copied_entries(entries: dict[Any, Any]) -> dict[Any, Any]:
    twin = entries.copy()
    for name, item in entries.items():
        kind = type(item)
        if kind is np.ndarray and not item.dtype.hasobject:
            twin[name] = item.copy("K")
        elif kind not in _IMMUTABLE:
            twin[name] = copied(item)
    return twin


def _is_own_record(kind: type) -> bool:
    if kind.__module__.startswith("simstudy.") and dataclasses.is_dataclass(kind):
        _OWN_RECORDS.add(kind)
    return kind in _OWN_RECORDS


def is_number(value: Any) -> bool:
    """Whether it is one real number or truth value, perhaps as an array with one entry."""
    if isinstance(value, np.ndarray | np.generic):
        return value.size == 1 and value.dtype.kind in "biuf"
    return isinstance(value, float | Real)


def as_scalar(number: Any) -> Any:
    """A number without its array. A masked one is NaN, where NumPy would give 0."""
    if not isinstance(number, np.ndarray):
        return number
    return math.nan if np.ma.is_masked(number) else number.item()


def as_number(value: Any) -> float:
    """A metric's value. NaN says that it does not apply, but infinity is a failure."""
    if type(value) in PLAIN_NUMBERS:
        value = float(value)
    else:
        if isinstance(value, Mapping):
            raise InputError("expected a number or a dict of numbers; got an empty or nested dict.")
        if not is_number(value):
            raise InputError(
                f"expected a number, a vector or a dict of numbers; got {type(value).__name__}."
            )
        value = as_scalar(value)
    if abs(value) == math.inf:
        raise InputError(f"expected a finite number; got {value}.")
    return float(value)
