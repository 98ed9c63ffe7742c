"""From `model`, `cells`, `sizes` and the distributions to a study's cells."""

import inspect
import itertools
import math
from collections.abc import Iterator
from typing import Any

from simstudy.config.compose import Job
from simstudy.config.folders import package_defaults
from simstudy.config.schema import as_list
from simstudy.errors import InputError
from simstudy.generator.model import Model
from simstudy.generator.parameters import DEFAULTS, checked, paper_parameters
from simstudy.plugins.building import build_plugin, own_parameters
from simstudy.plugins.lookup import Catalogue, grid_values
from simstudy.plugins.plugin import Plugin
from simstudy.study.cell import Cell

MAX_CELLS = 100_000
# The name of an entry of `cells`, as a column.
DESIGN = "design"

_NO_LAWS: list[Plugin | None] = [None]

Axes = dict[str, list[Any]]


class ModelChoice:
    """The paper's model or a user's, with the parameters that all cells start from."""

    def __init__(self, job: Job, catalogue: Catalogue, from_python: Any = None) -> None:
        given = from_python if isinstance(from_python, dict) else {"function": from_python}
        self.values = job.config.model | {k: v for k, v in given.items() if v is not None}
        target = self.values.pop("function")
        self._folders = catalogue.folders.search_path()
        self._found = None
        self.takes_distribution = True
        if target is None:
            return
        self._found, inherited = catalogue.follow("model", target)
        own = own_parameters("model", self._found)
        self._label = target if isinstance(target, str) and ":" not in target else self._found.name
        self.takes_distribution = "distribution" in own
        # The paper's defaults are not the function's, and it need not take what has no effect.
        usual = package_defaults("run")["model"]
        chosen = {
            name: value
            for name, value in self.values.items()
            if name in job.model_keys or name in given
            if {name, "**"} & own.keys()
            or name not in usual
            or value not in (usual[name], DEFAULTS[name])
        }
        defaults = {
            name: item.default
            for name, item in own.items()
            if item.default is not inspect.Parameter.empty and name != "distribution"
            if isinstance(item.default, bool | int | float | str | None)
        }
        self.values = {"n_factors": self.values["n_factors"]} | defaults | inherited | chosen
        self._depends = (
            {}
            if "depends" in own or "depends" not in self.values
            else {"depends": self.values.pop("depends")}
        )

    def axes(self, values: dict[str, Any]) -> Axes:
        axes = {}
        for name, value in values.items():
            listed = grid_values(f"model.{name}", value) or as_list(f"model.{name}", value)
            listed = [v for item in listed for v in grid_values(f"model.{name}", item) or [item]]
            if self._found is None or name == "n_factors":
                listed = [checked(name, item) for item in listed]
            axes[name] = list({repr(item): item for item in listed}.values())
        return axes

    def function_at(self, point: dict[str, Any]) -> Plugin | None:
        if self._found is None:
            return None
        params = {name: value for name, value in point.items() if name != "n_factors"}
        return build_plugin(
            "model", self._found, params | self._depends, self._label, self._folders
        )

    def model_at(self, p: int, n: int, point: dict[str, Any]) -> Model:
        if point["n_factors"] > min(p, n - 1):
            raise InputError(
                f"model.n_factors={point['n_factors']} is more than the size [{p},{n}] allows: at "
                f"most min(p, n - 1) = {min(p, n - 1)}. Ask for fewer factors or a larger panel."
            )
        return (
            paper_parameters(p, n, point)
            if self._found is None
            else Model(p, n, point["n_factors"])
        )


def build_cells(job: Job, choice: ModelChoice, laws: list[Plugin]) -> list[Cell]:
    designs = list(_designs(job, choice))
    n_cells = max(1, len(laws)) * sum(
        len(sizes) * math.prod(map(len, axes.values())) for _, sizes, axes in designs
    )
    if n_cells > MAX_CELLS:
        raise InputError(
            f"the grid has {n_cells:,} cells, and at most {MAX_CELLS:,} are allowed. Shorten the "
            "lists: every list multiplies the number of cells."
        )
    is_labelled = any(label for label, _, _ in designs)
    # A label stands for its design's parameters; without labels, all that vary are shown.
    groups = (
        [[axes] for _, _, axes in designs] if is_labelled else [[axes for _, _, axes in designs]]
    )
    names = dict.fromkeys(name for _, _, axes in designs for name in axes)
    if is_labelled and DESIGN in names:
        raise InputError(
            f"the model has a parameter '{DESIGN}', and the labels of cells need that column. "
            "Rename the parameter, or leave out the labels."
        )
    shown = [
        name
        for name in names
        if any(
            len({repr(v) for axes in group for v in axes.get(name, [None])}) > 1 for group in groups
        )
        or (name == "snr" and not is_labelled and designs[0][2][name][0])
    ]
    cells: dict[tuple[str, ...], Cell] = {}
    for number, (label, sizes, axes) in enumerate(designs, start=1):
        for values in itertools.product(*axes.values()):
            point = dict(zip(axes, values, strict=True))
            setting: dict[str, Any] = {DESIGN: str(label or number)} if is_labelled else {}
            setting |= {name: point.get(name) for name in shown}
            function = choice.function_at(point)
            for law, (p, n) in itertools.product([*laws] or _NO_LAWS, sizes):
                cell = Cell(choice.model_at(p, n, point), function, law, job.config.seed, setting)
                place = repr((setting, p, n)), repr(law and (law.label, law.setting))
                if cells.setdefault(place, cell).identity != cell.identity:
                    raise InputError(f"two cells have the label '{label}'. Give one another.")
    return list(cells.values())


def _designs(job: Job, choice: ModelChoice) -> Iterator[tuple[Any, list[tuple[int, int]], Axes]]:
    """Each entry of `cells` with its label, its sizes and its parameters' values."""
    typed = {text.lstrip("+").partition("=")[0] for text in job.arguments}
    entries = as_list("cells", job.config.cells, may_be_empty=True) or [{}]
    for entry in entries:
        if not isinstance(entry, dict):
            raise InputError(
                f"cells has {entry!r}; each is a mapping of model parameters, as in "
                "cells=[{n_factors:1,theta:1},{n_factors:3,theta:3}]."
            )
        own = {str(name).removeprefix("model."): value for name, value in entry.items()}
        if "p" in own and "n" in own:
            own["sizes"] = [own.pop("p"), own.pop("n")]
        for name in own:
            keys = {name, f"model.{name}"}
            is_used = "cells" in typed and any(
                not isinstance(other, dict) or not keys & other.keys() for other in entries
            )
            if keys & typed and not is_used:
                raise InputError(
                    f"{name} is set on the command line, but the cells set it too and would win. "
                    "Edit them, or give cells=[...] without it."
                )
        label, sizes = own.pop("label", None), own.pop("sizes", job.config.sizes)
        yield label, _sizes(sizes), choice.axes(choice.values | own)


def _sizes(value: Any) -> list[tuple[int, int]]:
    listed = as_list("sizes", value)
    pairs = listed if any(isinstance(item, list) for item in listed) else [listed]
    for pair in pairs:
        is_pair = isinstance(pair, list) and len(pair) == 2
        if not is_pair or not all(type(side) is int and 1 <= side <= 10**12 for side in pair):
            raise InputError(
                f"sizes has {pair}, which is no size: each is [p,n], two whole numbers of at "
                "least 1, as in sizes=[[150,100],[250,100]]."
            )
    return list(dict.fromkeys((p, n) for p, n in pairs))
