"""A plugin's code as it reaches a worker."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from operator import attrgetter
from typing import Any, NamedTuple

from simstudy.plugins.source import pickling
from simstudy.plugins.source.importer import SourceImporter
from simstudy.plugins.source.sources import SourceFile, fingerprint_of_package
from simstudy.plugins.watching.watch import WATCH

Function = Callable[..., Any]


class Loaded(NamedTuple):
    """Call the function inside `with importer`, for the imports inside it."""

    function: Function
    importer: SourceImporter


@dataclass(frozen=True)
class Code:
    """The user's files, and the way in: `module:attribute`, or the pickle of a callable.

    The pickle goes to workers only, never into the store. Installed code has no files; a worker
    imports its own copy, which must have the digest `installed`. Other digests in `depends` have it
    loaded anew, as it may keep what it has read.
    """

    entry: str | bytes
    files: tuple[SourceFile, ...] = ()
    installed: str | None = None
    depends: tuple[str, ...] = ()

    def load(self) -> Loaded:
        return _load(self)


def forget_loaded_code() -> None:
    """A module may have read something on import that has changed since an earlier study."""
    _load.cache_clear()


@lru_cache(maxsize=1024)
def _load(code: Code) -> Loaded:
    importer = SourceImporter(code.files)
    WATCH.call_began = time.time_ns()
    with importer:
        if isinstance(code.entry, bytes):
            return Loaded(pickling.loads(code.entry), importer)
        module, _, attribute = code.entry.rpartition(":")
        function = attrgetter(attribute)(import_module(module))
    if code.installed and code.installed != fingerprint_of_package(module.split(".")[0]).digest:
        raise ImportError(f"the code of {module} differs from the one the study began with")
    return Loaded(function, importer)
