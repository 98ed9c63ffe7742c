"""The fingerprint of a callable that was given from Python, as from a notebook."""

import dis
import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from importlib import import_module
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from simstudy.base.streams import short_digest
from simstudy.plugins.built_ins import FIRST_RELEASE
from simstudy.plugins.earlier_releases import first_home
from simstudy.plugins.source import pickling
from simstudy.plugins.source.code import Function, GivenCallable, PluginCode
from simstudy.plugins.source.fingerprints import reach_of
from simstudy.plugins.source.reach import GENERATORS, mentions, named_globals, nested_code
from simstudy.plugins.source.sources import (
    IMPORTING_FUNCTIONS,
    Fingerprint,
    SourceFile,
    collect_sources,
    fingerprint_of_sources,
    locate,
    users_folders,
)

_IDLE_STEPS = ("NOP", "EXTENDED_ARG")
# From Python 3.14 on, these functions make a class's annotations. They compute no result.
_ANNOTATORS = ("__annotate__", "__annotate_func__")


class DescribedCallable(NamedTuple):
    """A callable's code, its fingerprint, and those that format 4 and formats 1 to 3 gave it."""

    code: PluginCode
    fingerprint: Fingerprint
    earlier: tuple[Fingerprint, Fingerprint]


def described(function: Function, mentioned: frozenset[str] = frozenset()) -> DescribedCallable:
    """Describe a callable. `mentioned` are the words in its parameters."""
    with_prose, description = _Description(), _WithoutProse()
    earliest = with_prose.digest(function)
    earlier = _WithoutProse(as_in_format_4=True).digest(function)
    parts = [description.digest(function)]
    pickling.dumps(function, description.users_modules)  # to refuse now what cannot travel
    travelling = []
    for mention in mentions(function, mentioned):
        with suppress(Exception):  # the word may only happen to name an open file, say
            digest = description.digest(mention.value)
            pickling.dumps(mention.value, description.users_modules)
            parts += [mention.name, digest]
            travelling.append(mention)
    given = GivenCallable(function, travelling, description.users_modules)
    code = PluginCode(f"<callable {id(function)}>", tuple(description.files.values()), given=given)
    words = with_prose.simstudy_words()
    return DescribedCallable(
        code,
        Fingerprint(short_digest(*parts), description.simstudy_words()),
        (Fingerprint(earlier, words), Fingerprint(earliest, words)),
    )


def digest_of_value(value: object) -> str:
    return _Description().digest(value)


class _Description:
    """All that decides what a callable computes: its code, and the values it can reach.

    A pickle would do, but it holds file names and line numbers, which differ every time a
    notebook's cell is run, so nothing stored could be used again.
    """

    def __init__(self) -> None:
        self.users_modules: set[str] = set()
        self.files: dict[str, SourceFile] = {}
        self.words: set[str] = set()
        # The values being described, and the code that has been; both can recur.
        self._met: dict[int, object] = {}

    def simstudy_words(self) -> frozenset[str]:
        """Its words if it uses simstudy: they tell which built-ins it calls."""
        return frozenset(self.words if "simstudy" in self.words else ())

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
        if kind is str and value.isidentifier():
            self.words.add(value)
        if kind in (type(None), bool, int, float, complex, str, bytes):
            return value
        if kind in (list, tuple):
            return [self.digest(item) for item in value]
        if kind in (set, frozenset):
            return sorted(self.digest(item) for item in value)
        if kind is dict:
            return self.digest(list(value.items()))
        if kind is CodeType:
            return self._code(value)
        if kind is MethodType:
            return self.digest((value.__func__, value.__self__))
        if kind is property:
            return self.digest(value.fget)
        if kind is cached_property:
            return self.digest(value.func)
        if kind is FunctionType:
            return self._function(value)
        if isinstance(value, ModuleType):
            return self._namespace(value.__name__, value.__name__, dict(vars(value)))
        if isinstance(value, type):
            members = dict(vars(value)) | {"bases": value.__bases__}
            return self._namespace(value.__module__, value.__qualname__, members)
        return self._instance(value)

    def _code(self, code: CodeType) -> object:
        return self.digest((code.co_code, code.co_consts, code.co_names, code.co_varnames))

    def _sources(self, files: tuple[SourceFile, ...]) -> Fingerprint:
        return fingerprint_of_sources(files)

    def _function(self, function: FunctionType) -> object:
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        state = closure, function.__defaults__, function.__kwdefaults__, vars(function)
        # A decorator's wrapper borrows the name of what it wraps.
        home = function.__globals__.get("__name__", "")
        is_ours = home != function.__module__ and (
            home.startswith("simstudy.") or self._is_users(home)
        )
        if not self._is_users(function.__module__) and not (
            is_ours and hasattr(function, "__wrapped__")
        ):
            module = first_home(function.__module__)
            name = module, function.__qualname__, self._library(module)
            self.words.add(function.__name__)
            is_made_to_order = "<" in function.__qualname__
            return name, self.digest(
                state if is_made_to_order else [f for f in closure if type(f) is FunctionType]
            )
        imported = [self._import(name) for name in _imported_inside(function.__code__)]
        return self.digest((function.__code__, state, named_globals(function), imported))

    def _namespace(self, module: str, name: str, members: dict[str, Any]) -> object:
        """A module or a class: the user's by what it holds now, which its file may not say."""
        if not self._is_users(module):
            return first_home(module), name, self._library(module)
        return self.digest({key: item for key, item in members.items() if _matters(key, item)})

    def _instance(self, value: Any) -> object:
        only_wraps = hasattr(value, "__wrapped__") and not isinstance(value, partial)
        if only_wraps and not self._is_users(type(value).__module__):
            return self.digest(value.__wrapped__)  # static methods, caches, compiled functions
        if isinstance(value, GENERATORS):
            return "seeded anew for every call"
        if isinstance(value, np.ndarray):
            return _data_digest(value)
        try:
            reduced = value.__reduce_ex__(2)
        except TypeError:
            return _data_digest(value)
        if isinstance(reduced, str):
            return getattr(value, "__module__", None), reduced
        return self.digest([list(part) if isinstance(part, Iterator) else part for part in reduced])

    def _import(self, name: str) -> str:
        """A module imported inside a function, whose files travel with it."""
        located = locate(name, users_folders())
        if not located:
            return self._library(name)
        files = collect_sources(*located[-1])
        self.files |= {file.module: file for file in files}
        fingerprint = self._sources(files)
        self.words |= fingerprint.words
        return fingerprint.digest + self.digest(import_module(name))

    def _library(self, module: str) -> str:
        if module.split(".")[0] != "simstudy":
            return ""
        self.words.add("simstudy")
        return FIRST_RELEASE

    def _is_users(self, module: str | None) -> bool:
        is_users = pickling.is_users_module(module)
        if is_users and module and module != "__main__" and module in sys.modules:
            self.users_modules.add(module)
        return is_users


class _WithoutProse(_Description):
    """The same, but blind to docstrings, comments and layout."""

    def __init__(self, as_in_format_4: bool = False) -> None:
        super().__init__()
        self._as_in_format_4 = as_in_format_4

    def _code(self, code: CodeType) -> object:
        steps = [step for step in dis.get_instructions(code) if step.opname not in _IDLE_STEPS]
        # A step's argument is a position among the constants, of which the docstring is one.
        arguments = [
            self.digest(code.co_consts[step.arg or 0]) if step.opcode in dis.hasconst else step.arg
            for step in steps
        ]
        names = code.co_names, code.co_varnames, code.co_exceptiontable
        return [step.opname for step in steps], arguments, self.digest(names)

    def _sources(self, files: tuple[SourceFile, ...]) -> Fingerprint:
        return reach_of(files, "*", as_in_format_4=self._as_in_format_4).fingerprint


def _imported_inside(function: CodeType) -> Iterator[str]:
    """The modules that a function imports when it is called."""
    for code in nested_code(function):
        package = ""
        for step in dis.get_instructions(code):
            if step.opname == "IMPORT_NAME":
                package = step.argval
                yield package
            elif step.opname == "IMPORT_FROM":
                yield from _if_users_module(f"{package}.{step.argval}")
        if IMPORTING_FUNCTIONS.intersection(code.co_names):
            for constant in code.co_consts:
                yield from _if_users_module(constant)


def _if_users_module(name: object) -> list[str]:
    return [name] if isinstance(name, str) and locate(name, users_folders()) else []


def _data_digest(value: Any) -> object:
    import joblib  # slow to import, and a worker never gets here

    return joblib.hash(value)


def _matters(name: str, member: object) -> bool:
    """Whether a member is the user's, rather than Python's own bookkeeping."""
    if name in _ANNOTATORS:
        return False
    if name.startswith("__") or name == "_abc_impl":
        return isinstance(member, FunctionType)
    return type(member).__name__ not in ("member_descriptor", "_tuplegetter")
