"""A user's Python files, read once and imported from memory, so that every worker runs the very
code that was hashed."""

import ast
import hashlib
import itertools
import random
import re
import sys
import sysconfig
import threading
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec, resolve_name, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import NamedTuple

import numpy as np

from simstudy.base.files import visible_files
from simstudy.plugins.built_ins import FIRST_RELEASE

IMPORTING_FUNCTIONS = frozenset(["import_module", "__import__"])
_DEEPEST_TEXT = 4
_MODULE_NAME = re.compile(r"[\w-]{1,200}(\.[\w-]{1,200})*")
# Worked out now: `sysconfig` imports on first use, and an import finder must import nothing.
LIBRARY_FOLDERS = Path(__file__).resolve().parents[2], Path(sysconfig.get_path("stdlib")).resolve()


# A file's path, and the number of a line in it.
SourceLine = tuple[str, int]


@dataclass(frozen=True)
class SourceFile:
    """A module of the user's, as it was when the study began."""

    module: str
    path: str
    content: bytes


def is_users_file(path: str | None) -> bool:
    """Whether a module's file is the user's to edit, rather than an installed library's."""
    if path is None or not path.endswith(".py"):
        return False
    file = Path(path).resolve()
    installed = {"site-packages", "dist-packages"} & set(file.parts)
    return not installed and not any(file.is_relative_to(folder) for folder in LIBRARY_FOLDERS)


def import_root(module: str, path: Path) -> Path:
    """The folder that has to be searched to find `module` at `path`."""
    return path.resolve().parents[module.count(".") + (path.name == "__init__.py")]


def collect_sources(module: str, path: Path) -> tuple[SourceFile, ...]:
    """A module's file first, then every file of the user's that it imports, directly or not."""
    roots = [import_root(module, path), *users_folders()]
    found: dict[str, SourceFile] = {}
    waiting = [(module, path)]
    while waiting:
        name, file = waiting.pop()
        if name in found:
            continue
        # A folder without __init__.py is a package too.
        content = file.read_bytes().replace(b"\r\n", b"\n") if file.exists() else b""
        found[name] = SourceFile(name, str(file.absolute()), content)
        for imported in (name.rpartition(".")[0], *_imported_names(found[name])):
            waiting += locate(imported, roots)
    return tuple(found.values())


def users_folders() -> list[Path]:
    """The working directory, and the other places on the import path that hold no library."""
    folders = dict.fromkeys(Path(entry).resolve() for entry in ("", *sys.path))
    return [folder for folder in folders if is_users_file(str(folder / "module.py"))]


def locate(module: str, roots: Sequence[Path]) -> list[tuple[str, Path]]:
    """The files of a module's parent packages and then its own; none if it is not the user's."""
    parts = module.split(".")
    is_library = parts[0] == "simstudy" or parts[0] in sys.stdlib_module_names
    if is_library or not _MODULE_NAME.fullmatch(module):
        return []
    for top in itertools.chain((root / parts[0] for root in roots), _editable(parts[0])):
        stem = top.joinpath(*parts[1:])
        for file in (stem / "__init__.py", stem.with_name(f"{stem.name}.py")):
            if file.is_file():
                parents = [parts[:depth] for depth in range(1, len(parts))]
                packages = [(".".join(up), top.joinpath(*up[1:], "__init__.py")) for up in parents]
                return [*packages, (module, file)]
    return []


def _editable(name: str) -> Iterator[Path]:
    """Where a package lies that `pip install -e` reaches through a finder, and not the path."""
    with suppress(ImportError, ValueError):
        spec = find_spec(name)
        if spec and spec.origin and is_users_file(spec.origin):
            file = Path(spec.origin)
            yield file.parent if file.name == "__init__.py" else file.with_suffix("")


class Fingerprint(NamedTuple):
    """A digest of code, and its words if it uses simstudy: they tell which built-ins it calls."""

    digest: str
    words: frozenset[str] = frozenset()
    name: str = ""

    @property
    def in_keys(self) -> str:
        return f"{self.name} {self.digest}" if self.name else self.digest


def words_in(text: str) -> frozenset[str]:
    return frozenset(re.findall(r"\w+", text))


def words_in_values(value: object, depth: int = 0) -> frozenset[str]:
    """The words in a text, or in the texts that a list or a dict holds."""
    if isinstance(value, str):
        return words_in(value)
    if not isinstance(value, list | tuple | set | dict) or depth > _DEEPEST_TEXT:
        return frozenset()
    items = value.values() if isinstance(value, dict) else value
    return frozenset().union(*(words_in_values(item, depth + 1) for item in items))


def fingerprint_of_sources(files: Sequence[SourceFile]) -> Fingerprint:
    digest = hashlib.sha256()
    for file in sorted(files, key=lambda file: file.module):
        digest.update(hashlib.sha256(file.module.encode() + b"\0" + file.content).digest())
    words = _words_if_simstudy([file.content for file in files])
    if words:
        digest.update(FIRST_RELEASE.encode())
    return Fingerprint(digest.hexdigest(), words)


@cache
def fingerprint_of_package(name: str) -> Fingerprint:
    """Of an imported package's Python files. This one's built-ins declare versions instead."""
    if name == "simstudy":
        return Fingerprint(FIRST_RELEASE)
    module = sys.modules[name]
    folders = getattr(module, "__path__", [])
    files = [file for folder in folders for file in visible_files(Path(folder), "**/*.py")]
    if not files and getattr(module, "__file__", None):
        files = [Path(str(module.__file__))]
    contents = [file.read_bytes().replace(b"\r\n", b"\n") for file in files]
    return Fingerprint(hashlib.sha256(b"".join(contents)).hexdigest(), _words_if_simstudy(contents))


def _words_if_simstudy(contents: list[bytes]) -> frozenset[str]:
    if not any(b"simstudy" in content for content in contents):
        return frozenset()
    return words_in(b"\n".join(contents).decode(errors="replace"))


def _imported_names(file: SourceFile) -> Iterator[str]:
    try:
        tree = ast.parse(file.content)
    except (SyntaxError, ValueError):  # reported, with its line, when the file is imported
        return
    is_package = file.path.endswith("__init__.py")
    package = file.module if is_package else file.module.rpartition(".")[0]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = resolve_name("." * node.level + (node.module or ""), package)
                yield base
                yield from (f"{base}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and (name := _literal_import(node)):
            with suppress(ImportError):
                yield resolve_name(name, package)


def _literal_import(call: ast.Call) -> str | None:
    """The module that a call such as `importlib.import_module("helper")` names."""
    function = getattr(call.func, "attr", None) or getattr(call.func, "id", None)
    first = call.args[0] if call.args else None
    if function in IMPORTING_FUNCTIONS and isinstance(first, ast.Constant):
        return str(first.value)
    return None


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
