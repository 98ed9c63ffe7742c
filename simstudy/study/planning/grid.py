"""From `model`, `cells`, `sizes` and the distributions to a study's model and its cells."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from simstudy.config.compose import Job
from simstudy.config.folders import package_defaults
from simstudy.config.overrides import check_number_of_cells, grid_values
from simstudy.config.schema import as_list
from simstudy.errors import InputError
from simstudy.plugins.building import build_plugin
from simstudy.plugins.built_ins import PAPERS_MODEL, SIZE
from simstudy.plugins.call import checked_binding
from simstudy.plugins.lookup import Catalogue
from simstudy.plugins.plugin import GIVEN_IF_NAMED, Plugin, Signature
from simstudy.plugins.references import Found
from simstudy.store.description import DESIGN
from simstudy.study.cell import Cell, convention_for

Axes = dict[str, list[Any]]


class ModelChoice:
    """The study's model: its function, and the parameters that the cells start from.

    `values` has a value or a list for each parameter. `ignored` are keys of the paper's model that
    have no effect, and that this model does not take. `others` are the study's methods and metrics,
    which have a say in its `convention`. `repeating` are the grids that have a value twice.
    """

    def __init__(
        self, job: Job, catalogue: Catalogue, from_python: Any, others: list[Plugin]
    ) -> None:
        given = given_model(from_python)
        configured = job.config.model | given
        target = configured.pop("function") or PAPERS_MODEL
        self._folders = catalogue.folders.search_path()
        self._found, inherited = catalogue.follow("model", target)
        self._label = model_label(target, self._found)
        self.repeating: Axes = {}
        self._built: dict[str, Plugin] = {}
        signature, has_sizes = self._found.signature, job.config.sizes is not None
        is_own_model = not self._found.is_built_in
        typed = {n: v for n, v in configured.items() if n in job.model_keys or n in given}
        owns_distribution = _owns_distribution(job, signature, {*typed, *inherited})
        takes_laws = "distribution" in signature.names and not owns_distribution
        needs_factors = has_sizes or not is_own_model or takes_laws
        self.convention = convention_for((plugin.spec for plugin in others), needs_factors)
        self.form = self.convention.form(is_own_model, has_sizes)
        settable = signature.settable(self.form.leading)
        self.takes_distribution = "distribution" in settable and not owns_distribution

        self.ignored = [
            name
            for name, value in typed.items()
            if name not in settable and not signature.takes_any_name and _has_no_effect(name, value)
        ]
        chosen = self.form.chosen(configured, {n: typed[n] for n in typed if n not in self.ignored})
        defaults = {n: v for n, v in signature.defaults.items() if n in settable}
        if self.takes_distribution:
            defaults.pop("distribution", None)
        defaults = {name: v for name, v in defaults.items() if name not in GIVEN_IF_NAMED}
        first = {name: chosen[name] for name in self.form.size_names if name in chosen}
        usual = {name: value for name, value in first.items() if name not in typed}
        self.values = (
            first | defaults | inherited | {n: chosen[n] for n in chosen if n not in usual}
        )
        self._depends = {}
        if "depends" not in settable and "depends" in self.values:
            self._depends["depends"] = self.values.pop("depends")

    def axes(self, values: dict[str, Any]) -> Axes:
        """The distinct values of each parameter, checked."""
        axes = {}
        for name, value in values.items():
            key = f"model.{name}"
            listed = grid_values(key, value) or as_list(key, value)
            listed = [point for item in listed for point in grid_values(key, item) or [item]]
            checked = [self.form.checked(name, item) for item in listed]
            axes[name] = list({repr(item): item for item in checked}.values())
            if len(axes[name]) < len(checked) and self._found.reference != PAPERS_MODEL:
                self.repeating[name] = listed
        return axes

    def plugin(self, params: dict[str, Any]) -> Plugin:
        """The model with these parameters. Without any, it stands for the model as a whole."""
        name = repr(
            [(name, id(value) if callable(value) else value) for name, value in params.items()]
        )
        if name not in self._built or "..." in name:  # the text of a long array leaves some out
            self._built[name] = build_plugin(
                "model", self._found, params | self._depends, self._label, self._folders,
                self.form.leading,
            )  # fmt: skip
        return self._built[name]

    def check_call(self, model: Plugin) -> None:
        """Refuse a model that could not be called with these parameters."""
        leading, signature = self.form.leading, model.signature
        names_them = set(leading) <= set(signature.names)
        if not names_them and not signature.takes_by_position(leading, model.params):
            raise InputError(
                f"the model {model.label} does not take ({', '.join(leading)}) first. If it has "
                "sizes of its own, or none, set sizes=null."
            )
        given = ["distribution"] if self.takes_distribution else []
        checked_binding(model, leading, leading, given)


def given_model(from_python: Any) -> dict[str, Any]:
    """The keys under `model` that were given from Python."""
    given = from_python if isinstance(from_python, dict) else {"function": from_python}
    return {name: value for name, value in given.items() if value is not None}


def model_label(target: Any, found: Found) -> str:
    return target if isinstance(target, str) and ":" not in target else found.name


def names_in_cells(cells: Any) -> set[str]:
    entries = [
        entry for entry in as_list("cells", cells, may_be_empty=True) if isinstance(entry, dict)
    ]
    return {str(name).removeprefix("model.") for entry in entries for name in entry}


def _owns_distribution(job: Job, signature: Signature, configured: set[str]) -> bool:
    """Whether `distribution` is a parameter like any other, and not one of `distributions`."""
    is_set = "distribution" in configured | names_in_cells(job.config.cells)
    if is_set and job.config.sizes is not None:
        raise InputError(
            "model.distribution cannot be set in a study with sizes, where the study gives it. Use "
            "distributions, as in distributions=[t3]."
        )
    # Where `sizes: null` is spelled out, a default has always given way to `distributions`.
    is_plain = job.config.sizes is None and job.given_keys.isdisjoint(["sizes", "distributions"])
    return is_set or (is_plain and "distribution" in signature.defaults)


def _has_no_effect(name: str, value: Any) -> bool:
    """Whether this is a key of the built-in model at its default, or as Scenario A sets it. A
    model of the user's need not take such a key."""
    neutral = package_defaults("run")["model"], package_defaults("scenario/A")["model"]
    return name not in SIZE and any(name in values and values[name] == value for values in neutral)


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
        parameters = {str(name).removeprefix("model."): value for name, value in entry.items()}
        parameters = choice.form.with_sizes_joined(parameters)
        for name in parameters:
            _check_not_overridden(name, job, entries)
        label = parameters.pop("label", None)
        sizes = choice.form.taken_sizes(parameters, job.config.sizes)
        yield _Design(label, sizes, choice.axes(choice.values | parameters))


def _check_not_overridden(name: str, job: Job, entries: list[Any]) -> None:
    keys = {name, f"model.{name}"}
    is_left_to_some = any(not isinstance(e, dict) or keys.isdisjoint(e) for e in entries)
    if keys & job.command_keys and not ("cells" in job.command_keys and is_left_to_some):
        raise InputError(
            f"{name} is set on the command line, but the cells set it too and would win. Edit "
            "them, or give cells=[...] without it."
        )
