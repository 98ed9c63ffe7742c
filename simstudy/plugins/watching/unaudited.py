"""What Python's audit events leave out: the environment, compiled readers and unseeded draws."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import wraps
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from simstudy.plugins.watching.watch import WATCH, is_asked_by_user, users_frames

_FORMS_OF_POLARS = "avro csv delta excel ipc ipc_stream json lines ndjson ods parquet".split()
# By module, the functions that open a file in compiled code. Its path is among their arguments.
_READERS = {
    "pyarrow": ("memory_map", "input_stream"),
    "pyarrow.csv": ("read_csv", "open_csv"),
    "pyarrow.dataset": ("dataset",),
    "pyarrow.feather": ("read_table", "read_feather"),
    "pyarrow.ipc": ("open_file", "open_stream"),
    "pyarrow.json": ("read_json",),
    "pyarrow.orc": ("ORCFile.__init__",),
    "pyarrow.parquet": (
        "read_table",
        "read_pandas",
        "ParquetFile.__init__",
        "ParquetDataset.__init__",
    ),
    "polars": (
        *(f"{verb}_{form}" for verb in ("read", "scan") for form in _FORMS_OF_POLARS),
        *("read_parquet_schema", "read_parquet_metadata", "read_ipc_schema"),
    ),
    "python_calamine": ("load_workbook",),
    "pyreadstat": ("read_sav", "read_dta", "read_sas7bdat", "read_xport", "read_por"),
    "pyreadr": ("read_r",),
    "tables": ("File.__init__",),  # behind pandas.read_hdf and pandas.HDFStore
    "xarray": ("open_dataset", "open_dataarray", "load_dataset", "load_dataarray"),
    "h5py": ("File.__init__",),
}
_SEED_WORDS = 4


def watch_the_unaudited() -> None:
    """For the rest of the process, so only in one that is the study's own."""
    os.environ.__class__ = _WatchedEnvironment
    sys.meta_path.insert(0, _ReaderFinder())
    for name in _READERS.keys() & sys.modules.keys():
        _wrap_readers(sys.modules[name])
    np.random.default_rng = _seeded_on_import(np.random.default_rng)


class _WatchedEnvironment(type(os.environ)):  # type: ignore[misc]
    """Reports each variable that is asked for by name. A copy of all of them asks for none."""

    _just_listed: frozenset[str] | set[str] = frozenset()

    def __iter__(self) -> Iterator[str]:
        names = list(super().__iter__())
        self._just_listed = set(names)
        return iter(names)

    def __getitem__(self, name: str) -> Any:
        if name in self._just_listed:
            self._just_listed = self._just_listed - {name}
        else:
            self._just_listed = frozenset()
            sys.audit("simstudy.variable", name)
        return super().__getitem__(name)


class _ReaderFinder:
    """Has the readers of a module wrapped as soon as it is imported."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in _READERS else None
        if spec is None or type(spec.loader) is not SourceFileLoader:
            return None
        spec.loader = _WrappingLoader(name, spec.loader.path)
        return spec


class _WrappingLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _wrap_readers(module)


def _wrap_readers(module: ModuleType) -> None:
    for dotted in _READERS[module.__name__]:
        owner, _, name = dotted.rpartition(".")
        if hasattr(module, owner or name):
            holder = attrgetter(owner)(module) if owner else module
            setattr(holder, name, _reporting(getattr(holder, name)))


def _reporting(reader: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(reader)
    def read(*arguments: Any, **keywords: Any) -> Any:
        sources = [
            argument
            for argument in (*arguments, *keywords.values())
            if isinstance(argument, str | os.PathLike | list)
        ]
        first = sources[0] if sources else []
        for source in first if isinstance(first, list) else [first]:
            if isinstance(source, str | os.PathLike):
                sys.audit("simstudy.dataset", Path(source))
        return reader(*arguments, **keywords)

    return read


def _seeded_on_import(default_rng: Callable[..., Any]) -> Any:
    """A generator without a seed gets one on import, where every process must draw the same."""

    @wraps(default_rng)
    def watched(seed: Any = None) -> Any:
        if seed is None and WATCH.caller is not None and is_asked_by_user(sys._getframe()):
            if any(frame.is_import for frame in users_frames(sys._getframe()) or ()):
                seed = np.random.randint(2**31, size=_SEED_WORDS)  # noqa: NPY002
            else:
                WATCH.unseeded.add(WATCH.caller)
        return default_rng(seed)

    watched.__module__ = np.random.__name__  # under which a pickle finds it
    return watched
