"""A study's code as it reaches a worker. It is imported once, and all its functions share it."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, NamedTuple, Self

from simstudy.plugins.source import pickling
from simstudy.plugins.source.reach import Mention, mentions, nested_code, reachable
from simstudy.plugins.source.sources import (
    SourceFile,
    SourceImporter,
    SourceLine,
    fingerprint_of_package,
    import_root,
)
from simstudy.plugins.watching.watch import IMPORTING, WATCH, Site

Function = Callable[..., Any]


class GivenCallable(NamedTuple):
    """A callable from Python, the globals that its texts name, and the user's modules in them."""

    function: Function
    mentions: list[Mention]
    modules: set[str]


@dataclass(eq=False)
class Loaded:
    """A function that is ready to be called, inside `with importer`.

    `uses_global_generators` is None until a call has shown whether it does.
    """

    function: Function
    importer: SourceImporter
    uses_global_generators: bool | None = None

    @cached_property
    def reachable_code(self) -> set[CodeType]:
        roots = [self.function, *(mention.value for mention in mentions(self.function))]
        values = (value for root in roots for value in reachable(root))
        functions = (value for value in values if isinstance(value, FunctionType))
        return {code for function in functions for code in nested_code(function.__code__)}


@dataclass(frozen=True)
class PluginCode:
    """Where a plugin's function is.

    Attributes
    ----------
    entry : str
        `module:attribute`, or a name that stands for a callable.
    files : tuple of SourceFile
        The user's files that it needs.
    unreached : frozenset of (str, int)
        The lines in those that have no bearing on it.
    installed : str or None
        For installed code, the digest that a worker's own copy must have.
    depends : tuple of str
        The digests of other files. It is loaded anew if they change, as it may keep what it read.
    given : Given or None
        The callable itself. It travels in a `Program`, with the study's other callables.
    """

    entry: str
    files: tuple[SourceFile, ...] = ()
    unreached: frozenset[SourceLine] = frozenset()
    installed: str | None = None
    depends: tuple[str, ...] = ()
    given: GivenCallable | None = field(default=None, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"given": None}

    @property
    def place(self) -> tuple[str, str]:
        """What tells its function from any other."""
        return self.entry, self.files[0].path if self.files else ""

    @property
    def root(self) -> Path | None:
        """The folder from which its first file is imported."""
        return import_root(self.files[0].module, Path(self.files[0].path)) if self.files else None

    def is_affected(self, loaded: Loaded, site: Site, is_module: bool) -> bool:
        """Whether what was read at a site can bear on the function, whoever read it first."""
        if site.caller is loaded:
            return True
        if site.caller is not IMPORTING:  # a helper may have cached it, and Python keeps a module
            shared = (f.is_import or f.code in loaded.reachable_code for f in site.frames)
            return is_module or any(shared)
        paths = {file.path for file in self.files}
        lines = [(frame.code.co_filename, frame.line) for frame in site.frames]
        if in_its_files := [line for line in lines if line[0] in paths]:
            return not self.unreached.issuperset(in_its_files)
        return is_module or not lines or any(Path(f) not in WATCH.files_in_keys for f, _ in lines)

    def load(self) -> Loaded:
        """Load it alone, outside any study."""
        return Program.of([self]).loaded()[self.place]


@dataclass(frozen=True)
class Program:
    """All the code of a study. Its callables are in one pickle, so they too share their state.

    The pickle goes to workers only, and never into the store.
    """

    codes: tuple[PluginCode, ...]
    callables_digest: str
    callables: bytes = field(compare=False)

    @classmethod
    def of(cls, codes: Iterable[PluginCode]) -> Self:
        every = list({id(code): code for code in codes}.values())
        given = {(c.entry, *(m.name for m in c.given.mentions)): c.given for c in every if c.given}
        content = [(names[0], item.function, item.mentions) for names, item in given.items()]
        modules = {name for item in given.values() for name in item.modules}
        payload = pickling.dumps(content, modules) if content else b""
        distinct = {(code.place, code.files, code.depends): code for code in every}
        return cls(tuple(distinct.values()), hashlib.sha256(payload).hexdigest(), payload)

    def loaded(self) -> dict[tuple[str, str], Loaded]:
        """The functions, by their codes' places."""
        return _load(self)


def forget_loaded_code() -> None:
    """A module may have read something on import that has changed since an earlier study."""
    _load.cache_clear()
    _importer.cache_clear()


@lru_cache(maxsize=1024)
def _load(program: Program) -> dict[tuple[str, str], Loaded]:
    depends = frozenset(digest for code in program.codes for digest in code.depends)
    groups = _compatible_groups(program.codes)
    WATCH.files_in_keys |= {Path(file.path) for code in program.codes for file in code.files}
    callables: dict[str, Function] = {}
    loaded = {}
    for code in program.codes:
        files = next(group for group in groups if _are_compatible(group, code.files))
        importer = _importer(tuple(files.values()), depends)
        WATCH.begin_call(IMPORTING)
        try:
            with importer:
                if ":" in code.entry:
                    function = _imported(code)
                else:
                    callables = callables or _unpickled(program.callables)
                    function = callables[code.entry]
        finally:
            WATCH.end_call()
        loaded[code.place] = Loaded(function, importer)
    return loaded


@lru_cache(maxsize=1024)
def _importer(files: tuple[SourceFile, ...], depends: frozenset[str]) -> SourceImporter:
    return SourceImporter(files)


def _compatible_groups(codes: Iterable[PluginCode]) -> list[dict[str, SourceFile]]:
    """The files by module. They are one group, unless two folders have modules of one name."""
    groups: list[dict[str, SourceFile]] = [{}]
    for code in codes:
        if not any(_are_compatible(group, code.files) for group in groups):
            groups.append({})
        group = next(group for group in groups if _are_compatible(group, code.files))
        group.update({file.module: file for file in code.files})
    return groups


def _are_compatible(group: dict[str, SourceFile], files: Iterable[SourceFile]) -> bool:
    return all(group.get(file.module, file) == file for file in files)


def _imported(code: PluginCode) -> Function:
    module, _, attribute = code.entry.rpartition(":")
    function: Function = attrgetter(attribute)(import_module(module))
    if code.installed and code.installed != fingerprint_of_package(module.split(".")[0]).digest:
        raise ImportError(f"the code of {module} differs from the one the study began with")
    return function


def _unpickled(payload: bytes) -> dict[str, Function]:
    callables = {}
    for entry, function, its_mentions in pickling.loads(payload):
        callables[entry] = function
        for mention in its_mentions:
            mention.function.__globals__[mention.name] = mention.value
    return callables
