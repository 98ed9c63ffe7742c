"""A plugin: a spec, and the code that it names."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from simstudy.plugins.built_ins import Traits
from simstudy.plugins.keys import edition_key
from simstudy.plugins.signature import Signature
from simstudy.plugins.source.code import Code
from simstudy.plugins.spec import Kind, Spec


@dataclass(frozen=True)
class Plugin:
    """What a worker needs in order to call a function.

    `params` and `inputs` are the very objects, where the spec has them as plain data. `identity`
    seeds its random streams, and `depends` has the digests of the other files that it reads.
    `earlier_keys` are those under which earlier releases filed the same results.
    """

    spec: Spec
    code: Code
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
        """With a key under which none of the earlier editions' results are filed."""
        if edition == self.spec.edition:
            return self
        first_key = self.spec.first_key or self.key
        key = edition_key(first_key, edition)
        return self.described(key=key, first_key=first_key, edition=edition)
