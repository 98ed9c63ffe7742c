"""A plugin: a spec, the code that it names, and which of its parameters get which values."""

import inspect
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

from simstudy.plugins.built_ins import Traits
from simstudy.plugins.keys import PLAIN_TYPES, edition_key
from simstudy.plugins.source.code import Function, PluginCode
from simstudy.plugins.spec import Kind, Spec

_Parameter = inspect.Parameter
_BY_POSITION = (_Parameter.POSITIONAL_ONLY, _Parameter.POSITIONAL_OR_KEYWORD)
# These are given to any function that names them, with or without a default.
GIVEN_IF_NAMED = ("rng", "cell_rng")


class Binding(NamedTuple):
    """The names of the values to pass, by position and by keyword.

    `lacking` are parameters that nothing fills. `hidden` are those that have the name of an
    offered value and get something else: their default, or a leading argument.
    """

    positional: tuple[str, ...]
    named: tuple[str, ...]
    lacking: tuple[str, ...]
    hidden: tuple[str, ...]


@dataclass(frozen=True)
class Signature:
    """A function's parameters. `defaults` has those that are numbers, text or None."""

    names: tuple[str, ...]
    positional: tuple[str, ...]
    required: frozenset[str]
    defaults: dict[str, Any]
    list_defaults: frozenset[str]
    takes_any_number: bool
    takes_any_name: bool

    @classmethod
    def of(cls, function: Function) -> Self:
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):  # compiled code may not tell
            return cls((), (), frozenset(), {}, frozenset(), True, True)
        kinds = {item.kind for item in parameters}
        named = [item for item in parameters if item.kind in (*_BY_POSITION, item.KEYWORD_ONLY)]
        return cls(
            names=tuple(item.name for item in named),
            positional=tuple(item.name for item in named if item.kind in _BY_POSITION),
            required=frozenset(item.name for item in named if item.default is item.empty),
            defaults={i.name: i.default for i in named if isinstance(i.default, PLAIN_TYPES)},
            list_defaults=frozenset(i.name for i in named if isinstance(i.default, list | tuple)),
            takes_any_number=_Parameter.VAR_POSITIONAL in kinds,
            takes_any_name=_Parameter.VAR_KEYWORD in kinds,
        )

    def settable(self, leading: tuple[str, ...]) -> list[str]:
        """The parameters beyond those that get the leading arguments."""
        taken = self.positional[: len(leading)] if self.takes_by_position(leading) else leading
        return [name for name in self.names if name not in taken]

    def takes_by_position(self, leading: tuple[str, ...], configured: Collection[str] = ()) -> bool:
        """Whether its first parameters stand for the leading arguments, under any names."""
        first = set(self.positional[: len(leading)])
        if len(first) < len(leading) and not self.takes_any_number:
            return False
        names_them_later = set(leading) <= set(self.names) and first != set(leading)
        return not names_them_later and (first - set(leading)).isdisjoint(configured)

    def bind(
        self, leading: tuple[str, ...], configured: Collection[str], offered: Collection[str]
    ) -> Binding:
        """The `leading` values come first. Then a parameter gets its `configured` value, or else
        its default, or else the `offered` value of its name."""
        is_by_position = self.takes_by_position(leading, configured)
        first = self.positional[: len(leading)] if is_by_position else ()
        rest = [name for name in self.names if name not in first]
        always = {*configured, *leading, *GIVEN_IF_NAMED}
        filled = [name for name in rest if name in always or name in self.required]
        unnamed = [name for name in configured if name not in (*self.names, *leading)]
        positional = list(leading) if is_by_position else []
        for name in self.positional[len(positional) :]:  # some may refuse a keyword
            if name not in filled or name not in self.required:
                break
            positional.append(name)
            filled.remove(name)
        given = (*positional, *filled)
        misnamed = [name for name, value in zip(first, leading, strict=False) if name != value]
        return Binding(
            positional=tuple(positional),
            named=(*filled, *(unnamed if self.takes_any_name else ())),
            lacking=tuple(n for n in given if n not in (*configured, *offered, *GIVEN_IF_NAMED)),
            hidden=tuple(
                n for n in (*misnamed, *(n for n in rest if n not in given)) if n in offered
            ),
        )


@dataclass(frozen=True)
class Plugin:
    """What a worker needs in order to call a function.

    `params` and `inputs` are the very objects, where the spec has them as plain data. `identity`
    seeds its random streams, and `depends` has the digests of the other files that it reads.
    `earlier_keys` are those under which earlier releases filed the same results.
    """

    spec: Spec
    code: PluginCode
    signature: Signature
    identity: str
    params: dict[str, Any]
    inputs: dict[str, "int | Plugin"] = field(default_factory=dict)
    depends: dict[Path, str] = field(default_factory=dict)
    earlier_keys: tuple[str, ...] = ()

    @property
    def kind(self) -> Kind:
        return self.spec.kind

    @property
    def label(self) -> str:
        return self.spec.label

    @property
    def name(self) -> str:
        return self.spec.function

    @property
    def key(self) -> str:
        return self.spec.key

    @property
    def setting(self) -> dict[str, Any]:
        return self.spec.setting

    @property
    def built_in(self) -> str | None:
        return self.spec.built_in

    @property
    def traits(self) -> Traits:
        return self.spec.traits

    @property
    def arguments(self) -> tuple[str, ...]:
        return self.signature.names

    @cached_property
    def runs_users_code(self) -> bool:
        return not all(plugin.traits.is_trusted for plugin in self.with_inputs())

    def with_inputs(self) -> Iterator["Plugin"]:
        """This plugin, and the methods that compute its inputs."""
        yield self
        yield from (value for value in self.inputs.values() if isinstance(value, Plugin))

    def described(self, **changes: Any) -> Self:
        """With these fields of its spec changed."""
        return replace(self, spec=replace(self.spec, **changes))

    def at_edition(self, edition: int) -> Self:
        """With a result key under which none of the earlier editions' results are filed."""
        if edition == self.spec.edition:
            return self
        first_key = self.spec.first_key or self.key
        key = edition_key(first_key, edition)
        return self.described(key=key, first_key=first_key, edition=edition)
