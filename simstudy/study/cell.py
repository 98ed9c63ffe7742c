"""A cell: a model with all its parameters, from which replications are drawn."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from simstudy.base.streams import MODELS_STREAM, WHOLE_CELL, short_digest, stream
from simstudy.plugins.call import CellStream, Stream
from simstudy.plugins.plugin import Plugin
from simstudy.study.convention import Convention

_MOST_AHEAD = 64


@dataclass(frozen=True)
class Cell:
    """`size` is empty in a study without sizes. `setting` holds the parameters that tell this
    cell from the others, as they were configured."""

    model: Plugin
    size: dict[str, int]
    distribution: Plugin | None
    seed: int
    setting: dict[str, Any]
    convention: Convention

    @property
    def plugins(self) -> list[Plugin]:
        return [plugin for plugin in (self.model, self.distribution) if plugin]

    @cached_property
    def runs_users_code(self) -> bool:
        return any(plugin.runs_users_code for plugin in self.plugins)

    @cached_property
    def parameters(self) -> dict[str, Any]:
        return self.size | self.model.params

    @cached_property
    def identity(self) -> str:
        return self.convention.identity(self, [plugin.identity for plugin in self.keyed])

    @cached_property
    def key(self) -> str:
        return self.key_with([plugin.key for plugin in self.keyed])

    def key_with(self, keys: list[str]) -> str:
        """The cell's result key, computed from the given plugin keys."""
        return short_digest(self.identity, self.seed, *keys, self.convention.version(self))

    @property
    def keyed(self) -> list[Plugin]:
        # The built-in model is in the keys through its parameters and its trial draws.
        return self.plugins if self.model.runs_users_code else self.plugins[1:]

    def stream(self, replication: int, purpose: str = MODELS_STREAM) -> Stream:
        return lambda n_spawned: stream(
            self.seed, self.identity, replication, purpose, n_spawned=n_spawned
        )

    def streams(self, replications: Sequence[int]) -> Iterator[tuple[int, Stream]]:
        """The model's streams. Their generators are made ahead, which is twice as fast."""
        n_spawned = int(self.model.runs_users_code)  # as most calls ask for them
        start, size = 0, 1
        while some := replications[start : start + size]:
            yield from [(number, _made_ahead(self.stream(number), n_spawned)) for number in some]
            start, size = start + size, min(2 * size, _MOST_AHEAD)

    def whole_stream(self, purpose: str = MODELS_STREAM) -> CellStream:
        """What a function gets as `cell_rng`."""
        return lambda: stream(self.seed, self.identity, WHOLE_CELL, purpose)


def _made_ahead(own: Stream, n_spawned: int) -> Stream:
    ready = {n_spawned: own(n_spawned)}
    return lambda wanted: ready.pop(wanted, None) or own(wanted)
