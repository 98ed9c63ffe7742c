"""What a study must know of its model: whether it takes sizes, and what its parameters mean."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from simstudy.errors import InputError
from simstudy.factor_study.trials import LEADING
from simstudy.generator.model import Model
from simstudy.generator.parameters import (
    DEFAULTS,
    FIRST_PARAMETERS,
    checked,
    idle_parameters,
    later_parameters,
    paper_parameters,
)
from simstudy.generator.stream_version import stream_version as stream_version

PAPERS_MODEL = "simstudy.generator.plugin:paper"
SIZE = ("p", "n", "n_factors")

Parameters = dict[str, Any]


class AnyModel:
    """A model under `sizes: null`. All of its parameters are its own."""

    leading: tuple[str, ...] = ()
    size_names: tuple[str, ...] = ()

    def chosen(self, configured: Parameters, typed: Parameters) -> Parameters:
        """The parameters to start from. The paper's defaults are not the function's."""
        return typed

    def checked(self, name: str, value: Any) -> Any:
        return value

    def settled(self, point: Parameters) -> Parameters:
        """A cell's size and parameters, as the function gets them."""
        return point

    def columns(self, cells: Sequence[Parameters]) -> list[Parameters]:
        """The cells' parameters as the results list them."""
        return list(cells)

    def unset(self) -> Parameters:
        """What a parameter stands for where it is null, or is not listed."""
        return {}

    def always_shown(self, axes: dict[str, list[Any]]) -> list[str]:
        """The parameters that tables show even if they take one value only."""
        return []

    def n_entries(self, cell: Parameters) -> int:
        """How many numbers a replication draws, if that is known."""
        return 0

    def idle(self, cells: Sequence[Parameters]) -> Iterator[tuple[str, str]]:
        """The parameters that have no effect in any cell, each with the reason."""
        return iter(())


class SizedModel(AnyModel):
    """A model that is called as `(rng, n, p, n_factors, ...)`."""

    leading = LEADING["model"]
    size_names = SIZE

    def chosen(self, configured: Parameters, typed: Parameters) -> Parameters:
        return {"n_factors": configured["n_factors"]} | typed

    def checked(self, name: str, value: Any) -> Any:
        return checked(name, value) if name == "n_factors" else value

    def settled(self, point: Parameters) -> Parameters:
        p, n, n_factors = (point[name] for name in SIZE)
        if n_factors > min(p, n - 1):
            raise InputError(
                f"model.n_factors={n_factors} is more than the size [{p},{n}] allows: at most "
                f"min(p, n - 1) = {min(p, n - 1)}. Ask for fewer factors or a larger panel."
            )
        return point

    def n_entries(self, cell: Parameters) -> int:
        return int(cell["n"] * cell["p"])


class PapersModel(SizedModel):
    """The built-in model, whose parameters are checked before any work."""

    def chosen(self, configured: Parameters, typed: Parameters) -> Parameters:
        return configured | typed

    def checked(self, name: str, value: Any) -> Any:
        return checked(name, value)

    def settled(self, point: Parameters) -> Parameters:
        values = dict(super().settled(point))
        return asdict(paper_parameters(values.pop("p"), values.pop("n"), values))

    def columns(self, cells: Sequence[Parameters]) -> list[Parameters]:
        """Parameters beyond the paper's own are listed only in a study that uses them."""
        used = {name for cell in cells for name in later_parameters(Model(**cell))}
        listed = {*FIRST_PARAMETERS, *used}
        return [{name: cell[name] for name in cell if name in listed} for cell in cells]

    def unset(self) -> Parameters:
        return DEFAULTS | {"snr": 1}

    def always_shown(self, axes: dict[str, list[Any]]) -> list[str]:
        return ["snr"] if axes.get("snr", [None])[0] else []  # as in the paper's Table 3

    def n_entries(self, cell: Parameters) -> int:
        model = Model(**cell)
        return (model.n + model.burn_in) * model.p

    def idle(self, cells: Sequence[Parameters]) -> Iterator[tuple[str, str]]:
        by_cell = [idle_parameters(Model(**cell)) for cell in cells]
        for name, partner in by_cell[0].items():
            if all(name in idle for idle in by_cell):
                yield name, f"model.{partner} is 0"


def model_form(is_built_in: bool, has_sizes: bool) -> AnyModel:
    if is_built_in and not has_sizes:
        raise InputError(
            "sizes=null is for a model of your own, and the paper's model needs sizes. Give "
            "model.function=file.py:function, or sizes such as [[150,100]]."
        )
    if is_built_in:
        return PapersModel()
    return SizedModel() if has_sizes else AnyModel()


def has_no_effect(name: str, value: Any) -> bool:
    """Whether this is a key of the paper's model at a value that does nothing, as in Scenario A.
    A model of the user's need not take such a key."""
    is_neutral = name in DEFAULTS and name != "n_factors" and value == DEFAULTS[name]
    return is_neutral or (name, value) == ("J", "auto")
