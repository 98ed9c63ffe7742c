"""Pickling a user's callable, so that in a worker it behaves as it did where it was defined."""

import io
import pickle
import sys
from collections.abc import Iterable
from functools import cached_property, lru_cache
from types import CellType, FunctionType
from typing import Any

import cloudpickle

from simstudy.base.values import GLOBAL_GENERATORS
from simstudy.plugins.source.sources import is_users_file

_CACHED = type(lru_cache(len))


def dumps(value: Any, users_modules: Iterable[str] = ()) -> bytes:
    """The user's modules go by value: workers need not find them, nor find them unedited."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in set(users_modules) - registered]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        stream = io.BytesIO()
        _Pickler(stream).dump(value)
        return stream.getvalue()
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def loads(payload: bytes) -> Any:
    return _Unpickler(io.BytesIO(payload)).load()


def is_users_module(name: str | None) -> bool:
    if name is None or name == "__main__" or name not in sys.modules:
        return True
    return is_users_file(getattr(sys.modules[name], "__file__", None))


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self._cells: dict[int, CellType] = {}

    def persistent_id(self, value: Any) -> int | None:
        return next(
            (at for at, generator in enumerate(GLOBAL_GENERATORS) if generator is value), None
        )

    def reducer_override(self, value: Any) -> Any:
        # A cached function pickles as its name, which means nothing outside the notebook.
        if type(value) is _CACHED and is_users_module(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if type(value) is cached_property:  # before Python 3.12 it holds a lock
            return cached_property, (value.func,), {"attrname": value.attrname}
        reduced = super().reducer_override(value)
        if type(value) is FunctionType and value.__closure__ and reduced is not NotImplemented:
            return self._with_shared_cells(reduced, value.__closure__)
        return reduced

    def _with_shared_cells(self, reduced: Any, closure: tuple[CellType, ...]) -> Any:
        """cloudpickle gives each function cells of its own, so a `nonlocal` would come apart."""
        make, arguments, *rest = reduced
        shared = tuple(self._cells.setdefault(id(cell), CellType()) for cell in closure)
        arguments = tuple(shared if _is_closure(argument) else argument for argument in arguments)
        return make, arguments, *rest


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, position: int) -> Any:
        return GLOBAL_GENERATORS[position]


def _is_closure(value: object) -> bool:
    return isinstance(value, tuple) and bool(value) and isinstance(value[0], CellType)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)
