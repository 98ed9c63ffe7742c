"""Code for a callable that was given from Python, as from a notebook or from `__main__`."""

import dis
import hashlib
import sys
from collections.abc import Iterator
from importlib import import_module
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
import joblib
import numpy as np

from simstudy.plugins.code import Function, PickledCode
from simstudy.plugins.sources import (
    collect_sources,
    digest_of_package,
    digest_of_sources,
    is_users_file,
    locate,
    users_folders,
)


def pickled_code(function: Function) -> PickledCode:
    description = _Description()
    fingerprint = description.digest(function)
    # By value, so that workers need not find the user's modules, nor find them unedited.
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in description.users_modules - registered]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return PickledCode(cloudpickle.dumps(function), fingerprint)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def digest_of_value(value: object) -> str:
    return _Description().digest(value)


class _Description:
    """All that decides what a callable computes: its code, and the values it can reach.

    A pickle would do, but it holds file names and line numbers, which differ every time a
    notebook's cell is run, so nothing stored could be used again.
    """

    def __init__(self) -> None:
        self.users_modules: set[str] = set()
        # The values being described, and the code that has been; both can recur.
        self._met: dict[int, object] = {}

    def digest(self, value: Any) -> str:
        if id(value) in self._met:
            return f"as number {list(self._met).index(id(value))}"
        self._met[id(value)] = value
        text = repr((type(value).__name__, self._parts(value)))
        if not isinstance(value, FunctionType | ModuleType | type):
            del self._met[id(value)]
        return hashlib.sha256(text.encode()).hexdigest()

    def _parts(self, value: Any) -> object:
        kind = type(value)
        if kind in (type(None), bool, int, float, complex, str, bytes):
            return value
        if kind in (list, tuple):
            return [self.digest(item) for item in value]
        if kind in (set, frozenset):
            return sorted(self.digest(item) for item in value)
        if kind is dict:
            return self.digest(list(value.items()))
        if kind is CodeType:
            return self.digest((value.co_code, value.co_consts, value.co_names, value.co_varnames))
        if kind is MethodType:
            return self.digest((value.__func__, value.__self__))
        if kind is property:
            return self.digest(value.fget)
        if kind is FunctionType:
            return self._function(value)
        if isinstance(value, ModuleType):
            return self._namespace(value.__name__, value.__name__, dict(vars(value)))
        if isinstance(value, type):
            members = dict(vars(value)) | {"bases": value.__bases__}
            return self._namespace(value.__module__, value.__qualname__, members)
        return self._instance(value)

    def _function(self, function: FunctionType) -> object:
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        state = closure, function.__defaults__, function.__kwdefaults__, vars(function)
        if not self._is_users(function.__module__):
            name = function.__module__, function.__qualname__, _library_version(function.__module__)
            is_made_to_order = "<" in function.__qualname__
            return name, self.digest(
                state if is_made_to_order else [f for f in closure if type(f) is FunctionType]
            )
        codes = list(_nested(function.__code__))
        names = sorted(
            {name for code in codes for name in code.co_names} & function.__globals__.keys()
        )
        reached = [(name, function.__globals__[name]) for name in names]
        imported = [
            self._import(step.argval)
            for code in codes
            for step in dis.get_instructions(code)
            if step.opname == "IMPORT_NAME"
        ]
        return self.digest((function.__code__, state, reached, imported))

    def _namespace(self, module: str, name: str, members: dict[str, Any]) -> object:
        """A module or a class: the user's by what it holds now, which its file may not say."""
        if not self._is_users(module):
            return module, name, _library_version(module)
        return self.digest({key: item for key, item in members.items() if _matters(key, item)})

    def _instance(self, value: Any) -> object:
        if hasattr(value, "__wrapped__") and not self._is_users(type(value).__module__):
            return self.digest(value.__wrapped__)  # static methods, caches, compiled functions
        if isinstance(value, np.ndarray):
            return joblib.hash(value)
        try:
            reduced = value.__reduce_ex__(2)
        except TypeError:
            return joblib.hash(value)
        if isinstance(reduced, str):
            return getattr(value, "__module__", None), reduced
        return self.digest([list(part) if isinstance(part, Iterator) else part for part in reduced])

    def _import(self, name: str) -> str:
        """A module imported inside a function, which workers read from its file."""
        files = locate(name, users_folders())
        if not files:
            return _library_version(name)
        return digest_of_sources(collect_sources(*files[-1])) + self.digest(import_module(name))

    def _is_users(self, module: str | None) -> bool:
        if module is None or module == "__main__" or module not in sys.modules:
            return True
        if is_users_file(getattr(sys.modules[module], "__file__", None)):
            self.users_modules.add(module)
            return True
        return False


def _library_version(module: str) -> str:
    return digest_of_package("simstudy") if module.split(".")[0] == "simstudy" else ""


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _matters(name: str, member: object) -> bool:
    """Whether a member is the user's, rather than Python's own bookkeeping."""
    if name.startswith("__") or name == "_abc_impl":
        return isinstance(member, FunctionType)
    return type(member).__name__ not in ("member_descriptor", "_tuplegetter")
