"""The three ways in which a plugin's code reaches a worker, each with a fingerprint."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, wraps
from importlib import import_module
from operator import attrgetter
from typing import Any

from simstudy.plugins.sources import SourceFile, SourceImporter, digest_of_package

Function = Callable[..., Any]


@dataclass(frozen=True)
class InstalledCode:
    """A function that every worker imports for itself."""

    module: str
    attribute: str
    fingerprint: str

    def load(self) -> Function:
        function: Function = attrgetter(self.attribute)(import_module(self.module))
        if self.fingerprint not in ("", digest_of_package(self.module.split(".")[0])):
            raise ImportError(
                f"the code of {self.module} differs from the one the study began with"
            )
        return function


@dataclass(frozen=True)
class SourceCode:
    """A function in the first of the user's files, all of which travel with it."""

    files: tuple[SourceFile, ...]
    attribute: str
    fingerprint: str

    def load(self) -> Function:
        return _load_from_sources(self.files, self.attribute)


@dataclass(frozen=True)
class PickledCode:
    """A callable given from Python. The pickle goes to workers only, never into the store."""

    payload: bytes
    fingerprint: str

    def load(self) -> Function:
        function: Function = pickle.loads(self.payload)
        return function


Code = InstalledCode | SourceCode | PickledCode


@lru_cache(maxsize=64)
def _load_from_sources(files: tuple[SourceFile, ...], attribute: str) -> Function:
    importer = SourceImporter(files)
    with importer.active():
        function: Function = attrgetter(attribute)(import_module(files[0].module))
    if not callable(function):
        return function

    @wraps(function)
    def with_its_files(*args: Any, **kwargs: Any) -> Any:
        with importer.active():  # for imports inside the function
            return function(*args, **kwargs)

    return with_its_files
