"""A cell: one fully resolved data-generating process."""

import hashlib
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import InputError
from simstudy.estimators.numerics.panels import owned_matrix
from simstudy.generator.model import Model, draw_sample
from simstudy.generator.parameters import FIRST_PARAMETERS, later_parameters
from simstudy.metrics.truth import Truth
from simstudy.plugins.calls import LoadedPlugin
from simstudy.plugins.paper import checked_draw
from simstudy.plugins.plugin import Plugin
from simstudy.streams import short_digest, stream
from simstudy.study.seeds import stream_version

_DIGESTED_ENTRIES = 4096


@dataclass(frozen=True)
class Cell:
    """With a user's `function` as the model, `model` has only the size and the number of factors.

    `setting` holds the parameters that tell this cell from others, as configured.
    """

    model: Model
    function: Plugin | None
    distribution: Plugin | None
    seed: int
    setting: dict[str, Any]

    @property
    def plugins(self) -> list[Plugin]:
        return [plugin for plugin in (self.function, self.distribution) if plugin]

    @cached_property
    def parameters(self) -> dict[str, Any]:
        values = asdict(self.model)
        if self.function is None:
            return values
        return {name: values[name] for name in ("p", "n", "n_factors")} | self.function.params

    @cached_property
    def identity(self) -> str:
        values = asdict(self.model) | {"snr": self.model.snr or 1.0}
        later = (f"{name}={value}" for name, value in later_parameters(self.model).items())
        identities = (plugin.identity for plugin in self.plugins)
        return short_digest(*(values[name] for name in FIRST_PARAMETERS), *identities, *later)

    @cached_property
    def key(self) -> str:
        keys = (plugin.key for plugin in self.plugins)
        return short_digest(self.identity, self.seed, *keys, stream_version())

    def stream(self, replication: int, purpose: str = "panel") -> np.random.Generator:
        return stream(self.seed, self.identity, replication, purpose)


class LoadedCell:
    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        self._function = LoadedPlugin(cell.function) if cell.function else None
        self._law = LoadedPlugin(cell.distribution) if cell.distribution else None

    def draw(self, rng: np.random.Generator) -> tuple[Truth, int | None]:
        """A replication from its stream, and a digest of what the user's code drew, if any."""
        model, digests = self.cell.model, []

        def law(rng: np.random.Generator, n: int, p: int, n_factors: int) -> tuple[Floats, Floats]:
            assert self._law is not None
            call: Callable[..., Any] = partial(self._law, lambda: rng)
            if self._law.plugin.is_built_in:
                return call(rng, n, p, n_factors)  # type: ignore[no-any-return]
            factors, innovations = checked_draw(call, rng, n, p, n_factors)
            digests.append(_digest(innovations if np.ptp(innovations) else factors))
            return factors, innovations

        if self._function is None:
            sample = draw_sample(model, law, rng)
            truth = Truth(sample.panel, sample.loadings, sample.factors, self.cell.parameters)
            return truth, digests[0] if digests else None
        given = {"distribution": law} if self._law else {}
        returned = self._function(lambda: rng, rng, model.n, model.p, model.n_factors, **given)
        truth = _checked_sample(returned, model, self.cell.parameters)
        return truth, digests[0] if digests else _digest(truth.panel)


def _checked_sample(returned: Any, model: Model, parameters: dict[str, Any]) -> Truth:
    n, p, m = model.n, model.p, model.n_factors
    parts = list(returned) if isinstance(returned, tuple | list) else []
    extras = parts.pop() if len(parts) == 4 and isinstance(parts[3], dict) else {}
    got = [np.shape(part) for part in parts] or type(returned).__name__
    if got != [(n, p), (p, m), (n, m)]:
        raise InputError(
            f"expected (panel, loadings, factors) of shapes {(n, p)}, {(p, m)} and {(n, m)}; "
            f"got {got}."
        )
    return Truth(
        owned_matrix(parts[0], "the panel", gaps=True),
        owned_matrix(parts[1], "the loadings"),
        owned_matrix(parts[2], "the factors"),
        parameters,
        extras,
    )


def _digest(values: Floats) -> int:
    """48 bits, which a float holds exactly."""
    some = values.reshape(-1)[:: values.size // _DIGESTED_ENTRIES | 1]
    return int.from_bytes(hashlib.sha256(some.tobytes()).digest()[:6])
