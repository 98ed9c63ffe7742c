"""The objects that a user's function can reach, and the random generators among them."""

import gc
import random
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from simstudy.base.values import GLOBAL_GENERATORS
from simstudy.plugins.source.pickling import is_users_module
from simstudy.plugins.source.sources import is_users_file

GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)


def own_generators(root: Any) -> list[Any]:
    """The generators that outlive a call. Left alone, each worker would repeat their draws."""
    found = (value for value in _reachable(root) if isinstance(value, GENERATORS))
    return [value for value in found if not any(value is own for own in GLOBAL_GENERATORS)]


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
    for value in _reachable(root):
        if isinstance(value, FunctionType | type) and value.__qualname__.isidentifier():
            name = value.__module__
            if name and is_users_module(name):
                setattr(sys.modules.setdefault(name, ModuleType(name)), value.__name__, value)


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


def _reachable(root: Any) -> list[Any]:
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
