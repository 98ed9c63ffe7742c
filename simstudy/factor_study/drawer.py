"""Calling a model that takes sizes or a distribution."""

from typing import Any

import numpy as np

from simstudy.base.values import copied
from simstudy.factor_study.draws import checked_draw
from simstudy.plugins.built_ins import LEADING
from simstudy.plugins.call import Call, Stream
from simstudy.study.cell import Cell
from simstudy.study.convention import Drawer
from simstudy.study.draws import Draw


class FactorDrawer(Drawer):
    def __init__(self, cell: Cell, calls: list[Call]) -> None:
        super().__init__(cell, calls)

        # A plain function, since a model gets copies, and a method's copy has a copy of its object.
        def law(rng: np.random.Generator, n: int, p: int, n_factors: int) -> Any:
            return self._law(rng, n, p, n_factors)

        self._leading = LEADING["model"] if cell.size else ()
        self._inputs = {"distribution": law} if cell.distribution else {}
        self._from_users_law: Any = None

    def draw(self, stream: Stream) -> Draw:
        self._from_users_law = None
        returned = self.calls[0](stream, self._leading, self.cell.size, self._inputs)
        draw = self.cell.convention.as_draw(returned, self.cell)
        if self._from_users_law is not None:  # the model's own draws would hide that it repeats
            draw.digest_source = self._from_users_law
        return draw

    def _law(self, rng: np.random.Generator, n: int, p: int, n_factors: int) -> Any:
        """The distribution, as the function that a model calls."""
        if self.calls[1].traits.is_trusted:
            return self._call_law(rng, n, p, n_factors)
        drawn = checked_draw(self._call_law, rng, n, p, n_factors)
        self._from_users_law = copied(drawn[1])
        return drawn

    def _call_law(self, rng: np.random.Generator, *size: int) -> Any:
        law, leading = self.calls[1], LEADING["distribution"]
        return law(lambda _: rng, leading, dict(zip(leading[1:], size, strict=True)))
