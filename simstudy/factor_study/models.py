"""The forms of a model that takes sizes, and of the paper's own."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from simstudy.errors import InputError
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
from simstudy.study.model_form import ModelForm, Parameters

_LONGEST_SIDE = 10**12


class SizedModel(ModelForm):
    """A model that is called as `(rng, n, p, n_factors, ...)`."""

    leading = LEADING["model"]
    size_names = SIZE

    def chosen(self, configured: Parameters, typed: Parameters) -> Parameters:
        return {"n_factors": configured["n_factors"]} | typed

    def checked(self, name: str, value: Any) -> Any:
        return checked(name, value) if name == "n_factors" else value

    def with_sizes_joined(self, entry: Parameters) -> Parameters:
        if "p" not in entry or "n" not in entry:
            return entry
        others = {name: value for name, value in entry.items() if name not in ("p", "n")}
        return others | {"sizes": [entry["p"], entry["n"]]}

    def taken_sizes(self, entry: Parameters, usual: Any) -> list[dict[str, int]]:
        listed = entry.pop("sizes", usual)
        if listed == []:
            raise InputError("sizes=[] is empty: give at least one value.")
        listed = listed if isinstance(listed, list) else [listed]
        pairs = listed if any(isinstance(item, list) for item in listed) else [listed]
        for pair in pairs:
            _check_size(pair)
        return [{"p": p, "n": n} for p, n in dict.fromkeys((p, n) for p, n in pairs)]

    def size_in_words(self, cell: Parameters) -> str:
        size = f"the size [{cell['p']},{cell['n']}]"
        if (burn_in := self.n_entries(cell) // cell["p"] - cell["n"]) > cell["n"]:
            size += f" with a burn-in of {burn_in:,} rows for rho={cell['rho']}"
        return size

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

    def departures(self, cell: Parameters) -> list[str]:
        known = {name: value for name, value in cell.items() if name in (*SIZE, *DEFAULTS)}
        return list(later_parameters(Model(**known)))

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


def _check_size(pair: Any) -> None:
    is_pair = isinstance(pair, list) and len(pair) == 2
    if not is_pair or not all(type(side) is int and 1 <= side <= _LONGEST_SIDE for side in pair):
        raise InputError(
            f"sizes has {pair}, which is no size: each is [p,n], two whole numbers of at least 1, "
            "as in sizes=[[150,100],[250,100]]."
        )
