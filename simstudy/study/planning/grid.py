"""From `model`, `cells`, `sizes` and the distributions to a study's cells."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from simstudy.config.compose import Job
from simstudy.config.overrides import check_number_of_cells
from simstudy.config.schema import as_list
from simstudy.errors import InputError
from simstudy.plugins.plugin import Plugin
from simstudy.store.description import DESIGN
from simstudy.study.cell import Cell
from simstudy.study.planning.model_choice import Axes, ModelChoice


class _Design(NamedTuple):
    """An entry of `cells`. Under `sizes: null` it has one size, which is empty."""

    label: Any
    sizes: list[dict[str, int]]
    axes: Axes


def build_cells(job: Job, choice: ModelChoice, laws: list[Plugin]) -> list[Cell]:
    designs = list(_designs(job, choice))
    _check_size(designs, len(laws))
    is_labelled = any(design.label for design in designs)
    shown = _shown_parameters(designs, is_labelled, choice)
    every_law: list[Plugin | None] = [*laws] or [None]
    cells: dict[str, Cell] = {}
    for number, design in enumerate(designs, start=1):
        label = {DESIGN: str(design.label or number)} if is_labelled else {}
        for values in itertools.product(*design.axes.values()):
            point = dict(zip(design.axes, values, strict=True))
            setting = label | {name: point.get(name) for name in shown}
            models = [_model_at(choice, size | point) for size in design.sizes]
            for law, (model, size) in itertools.product(every_law, models):
                cell = Cell(model, size, law, job.config.seed, setting, choice.convention)
                place = repr((setting, size, law and law.spec.full_label))
                if cells.setdefault(place, cell).identity != cell.identity:
                    raise InputError(
                        f"two cells have the label '{design.label}'. Give one another."
                    )
    return list(cells.values())


def _model_at(choice: ModelChoice, point: dict[str, Any]) -> tuple[Plugin, dict[str, int]]:
    params = dict(choice.form.settled(point))
    size = {name: params.pop(name) for name in choice.form.size_names}
    model = choice.plugin(params)
    choice.check_call(model)
    return model, size


def _check_size(designs: list[_Design], n_laws: int) -> None:
    n_points = sum(len(d.sizes) * math.prod(map(len, d.axes.values())) for d in designs)
    check_number_of_cells(max(1, n_laws) * n_points)


def _shown_parameters(designs: list[_Design], is_labelled: bool, choice: ModelChoice) -> list[str]:
    """Those that tell the cells apart. A label stands for what is fixed within its design."""
    names = dict.fromkeys(name for design in designs for name in design.axes)
    if is_labelled and DESIGN in names:
        raise InputError(
            f"the model has a parameter '{DESIGN}', and the labels of cells need that column. "
            "Rename the parameter, or leave out the labels."
        )
    groups = [[design] for design in designs] if is_labelled else [designs]

    def varies(name: str, group: list[_Design]) -> bool:
        return len({repr(value) for design in group for value in design.axes.get(name, [None])}) > 1

    always = [] if is_labelled else choice.form.always_shown(designs[0].axes)
    return [name for name in names if name in always or any(varies(name, g) for g in groups)]


def _designs(job: Job, choice: ModelChoice) -> Iterator[_Design]:
    entries = as_list("cells", job.config.cells, may_be_empty=True) or [{}]
    for entry in entries:
        if not isinstance(entry, dict):
            raise InputError(
                f"cells has {entry!r}; each is a mapping of model parameters, as in "
                "cells=[{size:50,df:3},{size:200,df:5}]."
            )
        own = {str(name).removeprefix("model."): value for name, value in entry.items()}
        own = choice.form.with_sizes_joined(own)
        for name in own:
            _check_not_overridden(name, job, entries)
        label = own.pop("label", None)
        sizes = choice.form.taken_sizes(own, job.config.sizes)
        yield _Design(label, sizes, choice.axes(choice.values | own))


def _check_not_overridden(name: str, job: Job, entries: list[Any]) -> None:
    keys = {name, f"model.{name}"}
    is_left_to_some = any(not isinstance(e, dict) or keys.isdisjoint(e) for e in entries)
    if keys & job.command_keys and not ("cells" in job.command_keys and is_left_to_some):
        raise InputError(
            f"{name} is set on the command line, but the cells set it too and would win. Edit "
            "them, or give cells=[...] without it."
        )
