"""A model that takes sizes or a distribution, such as the paper's: its form, and how to call it."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from simstudy.base.values import copied
from simstudy.errors import InputError
from simstudy.factor_study.draws import checked_draw
from simstudy.generator.model import (
    DEFAULTS,
    FIRST_PARAMETERS,
    Model,
    checked,
    idle_parameters,
    later_parameters,
    paper_parameters,
)
from simstudy.plugins.built_ins import LEADING, SIZE
from simstudy.plugins.call import Call, Stream
from simstudy.study.cell import Cell, Draw, Drawer, ModelForm, ModelParameters

_LONGEST_SIDE = 10**12


class SizedModel(ModelForm):
    """A model that is called as `(rng, n, p, n_factors, ...)`."""

    leading = LEADING["model"]
    size_names = SIZE

    def chosen(self, configured: ModelParameters, typed: ModelParameters) -> ModelParameters:
        return {"n_factors": configured["n_factors"]} | typed

    def checked(self, name: str, value: Any) -> Any:
        return checked(name, value) if name == "n_factors" else value

    def with_sizes_joined(self, entry: ModelParameters) -> ModelParameters:
        if "p" not in entry or "n" not in entry:
            return entry
        others = {name: value for name, value in entry.items() if name not in ("p", "n")}
        return others | {"sizes": [entry["p"], entry["n"]]}

    def taken_sizes(self, entry: ModelParameters, usual: Any) -> list[dict[str, int]]:
        listed = entry.pop("sizes", usual)
        if listed == []:
            raise InputError("sizes=[] is empty: give at least one value.")
        listed = listed if isinstance(listed, list) else [listed]
        pairs = listed if any(isinstance(item, list) for item in listed) else [listed]
        for pair in pairs:
            _check_size(pair)
        return [{"p": p, "n": n} for p, n in dict.fromkeys((p, n) for p, n in pairs)]

    def size_in_words(self, cell: ModelParameters) -> str:
        size = f"the size [{cell['p']},{cell['n']}]"
        if (burn_in := self.n_entries(cell) // cell["p"] - cell["n"]) > cell["n"]:
            size += f" with a burn-in of {burn_in:,} rows for rho={cell['rho']}"
        return size

    def settled(self, point: ModelParameters) -> ModelParameters:
        p, n, n_factors = (point[name] for name in SIZE)
        if n_factors > min(p, n - 1):
            raise InputError(
                f"model.n_factors={n_factors} is more than the size [{p},{n}] allows: at most "
                f"min(p, n - 1) = {min(p, n - 1)}. Ask for fewer factors or a larger panel."
            )
        return point

    def n_entries(self, cell: ModelParameters) -> int:
        return int(cell["n"] * cell["p"])


class PapersModel(SizedModel):
    """The built-in model, whose parameters are checked before any work."""

    def chosen(self, configured: ModelParameters, typed: ModelParameters) -> ModelParameters:
        return configured | typed

    def checked(self, name: str, value: Any) -> Any:
        return checked(name, value)

    def settled(self, point: ModelParameters) -> ModelParameters:
        values = dict(super().settled(point))
        return asdict(paper_parameters(values.pop("p"), values.pop("n"), values))

    def columns(self, cells: Sequence[ModelParameters]) -> list[ModelParameters]:
        """Parameters beyond the paper's own are listed only in a study that uses them."""
        used = {name for cell in cells for name in later_parameters(Model(**cell))}
        listed = {*FIRST_PARAMETERS, *used}
        return [{name: cell[name] for name in cell if name in listed} for cell in cells]

    def unset(self) -> ModelParameters:
        return DEFAULTS | {"snr": 1}

    def departures(self, cell: ModelParameters) -> list[str]:
        known = {name: value for name, value in cell.items() if name in (*SIZE, *DEFAULTS)}
        return list(later_parameters(Model(**known)))

    def always_shown(self, axes: dict[str, list[Any]]) -> list[str]:
        return ["snr"] if axes.get("snr", [None])[0] else []  # as in the paper's Table 3

    def n_entries(self, cell: ModelParameters) -> int:
        model = Model(**cell)
        return (model.n + model.burn_in) * model.p

    def idle(self, cells: Sequence[ModelParameters]) -> Iterator[tuple[str, str]]:
        by_cell = [idle_parameters(Model(**cell)) for cell in cells]
        for name, partner in by_cell[0].items():
            if all(name in idle for idle in by_cell):
                yield name, f"model.{partner} is 0"


def _check_size(pair: Any) -> None:
    is_pair = isinstance(pair, list) and len(pair) == 2
    if not is_pair or not all(type(side) is int and 1 <= side <= _LONGEST_SIDE for side in pair):
        raise InputError(
            f"sizes has {pair}, which is no size: each is [p,n], two whole numbers of at least 1, "
            "as in sizes=[[150,100],[250,100]]."
        )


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
