"""A cell: one fully resolved data-generating process."""

import copy
from dataclasses import astuple, dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import InputError
from simstudy.estimators.panels import as_matrix
from simstudy.generator.model import Model, Sample, draw_sample
from simstudy.plugins.code import Function
from simstudy.plugins.plugin import Plugin, isolated
from simstudy.streams import short_digest, stream
from simstudy.study.seeds import stream_version


@dataclass(frozen=True)
class Cell:
    """`setting` holds the model parameters that tell this cell from others, as configured."""

    model: Model
    distribution: Plugin
    seed: int
    setting: dict[str, Any]

    @cached_property
    def identity(self) -> str:
        model = replace(self.model, snr=self.model.snr or 1.0)
        return short_digest(*astuple(model), self.distribution.identity)

    @cached_property
    def key(self) -> str:
        return short_digest(self.identity, self.seed, self.distribution.key, stream_version())

    def stream(self, replication: int, purpose: str = "panel") -> np.random.Generator:
        return stream(self.seed, self.identity, replication, purpose)

    def draw(self, rng: np.random.Generator, law: Function) -> Sample:
        """A sample from a replication's stream and the distribution's loaded function."""
        if self.distribution.is_built_in:
            return draw_sample(self.model, partial(law, **self.distribution.params), rng)
        users_law = partial(law, **copy.deepcopy(self.distribution.params))
        with isolated(rng):
            return draw_sample(self.model, partial(_checked_draw, users_law), rng)


def _checked_draw(
    law: Function, rng: np.random.Generator, n: int, p: int, n_factors: int
) -> tuple[Floats, Floats]:
    returned = law(rng, n, p, n_factors)
    is_pair = isinstance(returned, tuple | list) and len(returned) == 2
    got = [np.shape(part) for part in returned] if is_pair else type(returned).__name__
    if got != [(n, n_factors), (n, p)]:
        raise InputError(
            f"expected (factors, innovations) of shapes {(n, n_factors)} and {(n, p)}; got {got}."
        )
    # Copies, since the model writes into them.
    factors, innovations = returned
    return as_matrix(factors, "the factors").copy(), as_matrix(innovations, "the draw").copy()
