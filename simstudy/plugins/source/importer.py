"""Importing a user's files from memory, so that each plugin has modules of its own."""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType

from simstudy.plugins.source.sources import SourceFile, import_root


class SourceImporter:
    """Inside `with`, imports these files from memory, apart from other modules of their names."""

    def __init__(self, files: Sequence[SourceFile]) -> None:
        self.is_entered = False
        self._files = {file.module: file for file in files}
        self._loaded: dict[str, ModuleType] = {}
        # For the processes that a plugin starts itself, which have to import from the disk.
        self._roots = list({str(import_root(f.module, Path(f.path))): None for f in files})

    def __enter__(self) -> None:
        self._shadowed = self._take_modules()
        sys.modules.update(self._loaded)
        sys.meta_path.insert(0, self)
        self._search_path, sys.path = sys.path, sys.path + self._roots
        self.is_entered = True

    def __exit__(self, *_: object) -> None:
        self.is_entered = False
        usual = self._search_path + self._roots  # what the plugin added, it will need again
        sys.path = self._search_path + [entry for entry in sys.path if entry not in usual]
        sys.meta_path.remove(self)
        self._loaded = self._take_modules()
        sys.modules.update(self._shadowed)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in self._files:
            return None
        file = self._files[name]
        return spec_from_file_location(name, file.path, loader=_Loader(file))

    def _take_modules(self) -> dict[str, ModuleType]:
        return {name: sys.modules.pop(name) for name in self._files if name in sys.modules}


class _Loader(SourceFileLoader):
    def __init__(self, file: SourceFile) -> None:
        super().__init__(file.module, file.path)
        self._content = file.content

    def get_code(self, fullname: str | None) -> CodeType:
        return compile(self._content, self.path, "exec", dont_inherit=True)
