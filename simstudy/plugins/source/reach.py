"""The objects that a user's function can reach, by name or by a word in a text."""

import gc
import random
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from simstudy.base.values import GLOBAL_GENERATORS
from simstudy.plugins.source.pickling import is_users_module
from simstudy.plugins.source.sources import is_users_file, words_in, words_in_values

GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)


class Mention(NamedTuple):
    """A global of a function that only a text names, as "y ~ helper(x)" names `helper`."""

    function: FunctionType
    name: str
    value: Any


def own_generators(*roots: Any) -> list[Any]:
    """The generators that outlive a call. Left alone, each worker would repeat their draws."""
    found = (value for root in roots for value in reachable(root) if isinstance(value, GENERATORS))
    return [
        value for value in found if not any(value is generator for generator in GLOBAL_GENERATORS)
    ]


def mentions(root: Any, words: frozenset[str] = frozenset()) -> list[Mention]:
    """What is named in the texts that a callable can reach, or by these further words."""
    found: dict[tuple[int, str], Mention] = {}
    functions: dict[int, FunctionType] = {}  # one for each set of globals
    waiting = [root]
    while waiting:
        values = reachable(waiting.pop())
        for value in values:
            if isinstance(value, FunctionType) and is_users_module(value.__module__):
                functions.setdefault(id(value.__globals__), value)
                words |= _words_in_function(value)
            elif isinstance(value, type) and is_users_module(value.__module__):
                words |= words_in_values([v for n, v in vars(value).items() if n[:2] != "__"])
            elif not isinstance(value, FunctionType | type | ModuleType):
                words |= words_in_values([v for v in gc.get_referents(value) if type(v) is str])
        for scope, function in functions.items():
            for name in sorted(words & function.__globals__.keys()):
                if (scope, name) not in found and not name.startswith("__"):
                    found[scope, name] = Mention(function, name, function.__globals__[name])
                    waiting.append([function.__globals__[name]])
    return list(found.values())


def _words_in_function(function: FunctionType) -> frozenset[str]:
    """A lone word, such as "se", is mostly a key. A notebook may well have a variable of that
    name, so it counts only if it names code, or if the function puts a formula together."""
    constants = [c for code in nested_code(function.__code__) for c in code.co_consts]
    constants += [item for constant in constants if type(constant) is tuple for item in constant]
    texts = [text for text in constants if type(text) is str and text != function.__doc__]
    has_formula = any("~" in text or "@" in text for text in texts)
    telling = [
        text
        for text in texts
        if has_formula or not text.isidentifier() or callable(function.__globals__.get(text))
    ]
    texts = [value for _, value in named_globals(function) if type(value) is str]
    return words_in(" ".join([*telling, *texts]))


def reseed(generator: Any, seed: int) -> None:
    bits = getattr(generator, "bit_generator", generator)
    if isinstance(bits, np.random.BitGenerator):
        bits.state = type(bits)(seed).state
    elif isinstance(generator, np.random.RandomState):
        kind = getattr(np.random, generator.get_state(legacy=False)["bit_generator"])
        generator.set_state(np.random.RandomState(kind(seed)).get_state(legacy=False))
    else:
        generator.seed(seed)


def publish_definitions(root: Any) -> None:
    """Give unpickled functions their names back, so that `multiprocessing` can send them on."""
    for value in reachable(root):
        if isinstance(value, FunctionType | type) and value.__qualname__.isidentifier():
            name = value.__module__
            if name and is_users_module(name):
                setattr(sys.modules.setdefault(name, ModuleType(name)), value.__name__, value)
    # Only a forked process inherits them, and from Python 3.14 on that is not the default.
    if sys.platform == "linux" and sys.version_info >= (3, 14):
        import multiprocessing

        multiprocessing.set_start_method("fork", force=True)


def nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def named_globals(function: FunctionType) -> list[tuple[str, Any]]:
    names = {name for code in nested_code(function.__code__) for name in code.co_names}
    return [
        (name, function.__globals__[name]) for name in sorted(names & function.__globals__.keys())
    ]


def reachable(root: Any) -> list[Any]:
    """In a fixed order. The walk stops at libraries, other than the function's own."""
    package = str(getattr(root, "__module__", "")).split(".")[0]

    def is_own(name: str | None, file: str | None) -> bool:
        is_sibling = str(name).split(".")[0] == package != "simstudy"
        return is_sibling or (is_users_file(file) if file else is_users_module(name))

    found, seen = [root], {id(root)}
    for value in found:
        parts: list[Any] = []
        if isinstance(value, FunctionType):
            parts = [value.__closure__, value.__defaults__, value.__kwdefaults__, vars(value)]
            if is_own(value.__module__, value.__globals__.get("__file__")):
                parts += [item for _, item in named_globals(value)]
        elif isinstance(value, ModuleType):
            if is_own(value.__name__, vars(value).get("__file__")):
                parts = [item for name, item in vars(value).items() if not name.startswith("__")]
        elif isinstance(value, type):
            if is_own(value.__module__, None):
                parts = [*vars(value).values(), *value.__bases__]
        elif not isinstance(value, GENERATORS):
            parts = gc.get_referents(value)
        for part in parts:
            if id(part) not in seen and type(part) not in (str, float, int):
                seen.add(id(part))
                found.append(part)
    return found
