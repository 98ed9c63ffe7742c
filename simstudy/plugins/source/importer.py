"""Importing a user's files from memory, so that every worker runs the code that was hashed."""

import random
import sys
import threading
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType

import numpy as np

from simstudy.plugins.source.sources import SourceFile, import_root, is_users_file


class SourceImporter:
    """Inside `with`, imports these files from memory, apart from other modules of their names.

    It takes over any further module of the user's that they import, as through `sys.path`.
    """

    def __init__(self, files: Sequence[SourceFile]) -> None:
        self.files = tuple(files)
        self.is_entered = False
        self._n_importing = 0
        self._searching_threads: set[int] = set()
        self._files: dict[str, SourceFile | None] = {file.module: file for file in files}
        self._loaded: dict[str, ModuleType] = {}
        # For the processes that a plugin starts itself, which have to import from the disk.
        self.roots = list({str(import_root(f.module, Path(f.path))): None for f in files})
        # What the code adds to the path, it will need again.
        self._added: list[str] = []
        self._seeds_itself = any(b".seed(" in file.content for file in files)

    def __enter__(self) -> None:
        self._shadowed = self._take_modules()
        sys.modules.update(self._loaded)
        sys.meta_path.insert(0, self)
        self._search_path, sys.path = sys.path, self._added + sys.path + self.roots
        self.is_entered = True

    def __exit__(self, *_: object) -> None:
        self.is_entered = False
        usual = self._search_path + self.roots
        self._added = [entry for entry in dict.fromkeys(sys.path) if entry not in usual]
        sys.path = self._search_path
        sys.meta_path.remove(self)
        self._loaded = self._take_modules()
        sys.modules.update(self._shadowed)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """It imports nothing, and leaves to Python whatever a path hook of another's imports."""
        thread = threading.get_ident()
        if name not in self._files and thread not in self._searching_threads:
            self._searching_threads.add(thread)
            try:
                self._take_over(name, path)
            finally:
                self._searching_threads.remove(thread)
        if (file := self._files.get(name)) is None:
            return None
        return spec_from_file_location(name, file.path, loader=_Loader(file, self))

    @contextmanager
    def importing(self, file: SourceFile) -> Iterator[None]:
        """Seeds the global generators alike in every process, and by the file's name: it then
        draws the same whoever imports it. Code that seeds them itself keeps its own sequence."""
        is_seeded = not (self._seeds_itself and self._n_importing)
        states = np.random.get_state(), random.getstate()  # noqa: NPY002
        if is_seeded:
            seed = zlib.crc32(Path(file.path).name.encode(errors="replace"))
            np.random.seed(seed)  # noqa: NPY002
            random.seed(seed)
        self._n_importing += 1
        try:
            yield
        finally:
            self._n_importing -= 1
            if is_seeded:
                np.random.set_state(states[0])  # noqa: NPY002
                random.setstate(states[1])

    def _take_over(self, name: str, path: Sequence[str] | None) -> None:
        package = name.partition(".")[0]
        if package in sys.stdlib_module_names or (package != name and package not in self._files):
            return
        spec = PathFinder.find_spec(name, path)
        if spec and spec.origin and is_users_file(spec.origin):
            self._files[name] = SourceFile(name, spec.origin, Path(spec.origin).read_bytes())
        elif spec and not spec.origin:  # a folder without __init__.py
            folders = spec.submodule_search_locations or []
            if all(is_users_file(f"{folder}/__init__.py") for folder in folders):
                self._files[name] = None

    def _take_modules(self) -> dict[str, ModuleType]:
        return {name: sys.modules.pop(name) for name in self._files if name in sys.modules}


class _Loader(SourceFileLoader):
    def __init__(self, file: SourceFile, importer: SourceImporter) -> None:
        super().__init__(file.module, file.path)
        self._file, self._importer = file, importer

    def get_code(self, fullname: str | None) -> CodeType:
        return compile(self._file.content, self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        with self._importer.importing(self._file):
            super().exec_module(module)
