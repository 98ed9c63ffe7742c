"""A cell: a model with all its parameters, from which replications are drawn."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simstudy.base.streams import stream
from simstudy.base.values import copied
from simstudy.factor_study.draws import Draw, as_draw, checked_draw
from simstudy.factor_study.trials import LEADING
from simstudy.plugins.call import LoadedPlugin, Stream
from simstudy.plugins.keys import cell_identity, cell_key
from simstudy.plugins.plugin import Plugin


@dataclass(frozen=True)
class Cell:
    """`size` is empty under `sizes: null`. `setting` holds the parameters that tell this cell
    from the others, as they were configured."""

    model: Plugin
    size: dict[str, int]
    distribution: Plugin | None
    seed: int
    setting: dict[str, Any]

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
        return cell_identity(self.size, self.model.spec, [p.identity for p in self._keyed])

    @cached_property
    def key(self) -> str:
        return cell_key(self.identity, self.seed, [plugin.key for plugin in self._keyed])

    @property
    def _keyed(self) -> list[Plugin]:
        # The built-in model is in the keys through its parameters and its trial draws.
        return self.plugins[1:] if self.model.is_built_in else self.plugins

    def stream(self, replication: int, purpose: str = "panel") -> Stream:
        return lambda n_spawned: stream(
            self.seed, self.identity, replication, purpose, n_spawned=n_spawned
        )


class LoadedCell:
    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self.plugins = [LoadedPlugin(plugin) for plugin in cell.plugins]

        # A plain function, since a model gets copies, and a method's copy has a copy of its object.
        def law(rng: np.random.Generator, n: int, p: int, n_factors: int) -> Any:
            return self._law(rng, n, p, n_factors)

        self._inputs = {"distribution": law} if cell.distribution else {}
        self._from_users_law: Any = None

    def draw(self, own_stream: Stream) -> Draw:
        cell = self._cell
        leading = LEADING["model"] if cell.size else ()
        self._from_users_law = None
        returned = self.plugins[0](own_stream, leading, cell.size, self._inputs)
        draw = as_draw(returned, cell.size, cell.parameters, cell.model.is_built_in)
        if self._from_users_law is not None:  # the model's own draws would hide that it repeats
            draw.witness = self._from_users_law
        return draw

    def _law(self, rng: np.random.Generator, n: int, p: int, n_factors: int) -> Any:
        """The distribution, as the function that a model calls."""
        if self.plugins[1].plugin.is_built_in:
            return self._call_law(rng, n, p, n_factors)
        drawn = checked_draw(self._call_law, rng, n, p, n_factors)
        self._from_users_law = copied(drawn[1])
        return drawn

    def _call_law(self, rng: np.random.Generator, *size: int) -> Any:
        law, leading = self.plugins[1], LEADING["distribution"]
        law.seeds_global_generators = True  # spawning from `rng` cannot be left out
        return law(lambda _: rng, leading, dict(zip(leading[1:], size, strict=True)))
