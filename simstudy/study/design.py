"""From a composed config to a checked study: its cells and its estimators."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

from simstudy.config.compose import Job
from simstudy.config.folders import ConfigFolders
from simstudy.config.schema import ModelConfig, RunConfig, as_list
from simstudy.errors import (
    InputError,
    check_integer,
    check_non_negative,
    check_number,
    check_positive,
    suggestion,
)
from simstudy.generator.model import Model, default_neighbours
from simstudy.plugins.lookup import find_plugins, find_rules
from simstudy.plugins.plugin import Kind, Plugin
from simstudy.streams import MAX_SEED
from simstudy.study.cell import Cell

MAX_CELLS = 100_000
_MODEL_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "n_factors": lambda key, value: check_integer(key, value, 1),
    "theta": check_non_negative,
    "rho": lambda key, value: check_number(key, value, lambda x: abs(x) < 1, "with |rho| < 1"),
    "beta": lambda key, value: check_number(
        key, value, lambda x: abs(x) <= 1e6, "up to 1e6 in size"
    ),
    "J": lambda key, value: value if value == "auto" else check_integer(key, value, 0, 10**9),
    "snr": lambda key, value: None if value is None else check_positive(key, value),
}


@dataclass(frozen=True)
class Study:
    """`methods` are the estimators, then the rules for the number of factors."""

    name: str
    scenario: str
    config: RunConfig
    cells: list[Cell]
    methods: list[Plugin]

    @property
    def folder(self) -> Path:
        return Path(self.config.runs_dir).expanduser() / self.name


def design_study(
    job: Job, folders: ConfigFolders, from_python: dict[str, Any] | None = None
) -> Study:
    """Check everything that can be checked before any work.

    `from_python` may hold `estimators` and `distributions` with callables, which Hydra cannot.
    """
    config = job.config
    _check_name(job.name)
    check_integer("replications", config.replications, 1)
    check_integer("seed", config.seed, 0, MAX_SEED)
    entries = {"estimators": config.estimators, "distributions": config.distributions}
    entries |= from_python or {}
    rules = find_rules(
        as_list("factor_rules", config.factor_rules, may_be_empty=True), config.max_factors
    )
    estimators = _plugins("estimator", entries, job, folders, may_be_empty=bool(rules))
    distributions = _plugins("distribution", entries, job, folders, may_be_empty=False)
    sizes = _sizes(config.sizes)
    grid = _grid(config.model)

    n_cells = len(distributions) * len(sizes) * math.prod(map(len, grid.values()))
    if n_cells > MAX_CELLS:
        raise InputError(
            f"the grid has {n_cells:,} cells, and at most {MAX_CELLS:,} are allowed. Shorten the "
            "lists: every list multiplies the number of cells."
        )
    shown = [key for key, values in grid.items() if len(values) > 1 or (key == "snr" and values[0])]
    cells = []
    for point in itertools.product(*grid.values()):
        values = dict(zip(grid, point, strict=True))
        models = [_model(p, n, values) for p, n in sizes]
        setting = {key: values[key] for key in shown}
        cells += [
            Cell(model, law, config.seed, setting) for law in distributions for model in models
        ]
    return Study(job.name, job.scenario, config, cells, estimators + rules)


def _check_name(name: str) -> None:
    is_plain = PureWindowsPath(name).name == name and name.isprintable() and name.strip(". ")
    if not is_plain or len(name.encode()) > 200:
        raise InputError(
            f"name={name} is not allowed: it names one folder, so give up to 200 characters "
            "without slashes. To store the run elsewhere, set runs_dir."
        )


def _plugins(
    kind: Kind, entries: dict[str, Any], job: Job, folders: ConfigFolders, may_be_empty: bool
) -> list[Plugin]:
    listed = as_list(f"{kind}s", entries[f"{kind}s"], may_be_empty=may_be_empty)
    settings = getattr(job.config, kind)
    plugins = find_plugins(kind, listed, folders, settings)
    labels = [entry for entry in listed if isinstance(entry, str) and ":" not in entry]
    labels += [plugin.label for plugin in plugins]
    for label in settings.keys() - labels:
        # A scenario may hold settings that this run does not use; the command line should not.
        typed = any(text.lstrip("+").startswith(f"{kind}.{label}") for text in job.arguments)
        is_unknown = label not in folders.names(kind) and "function" not in settings[label]
        is_mistyped = is_unknown and suggestion(label, labels).startswith("Did you mean")
        if (typed or is_mistyped) and "label" not in settings[label]:
            raise InputError(
                f"{kind}.{label} is set, but no {kind} of this study has that label. "
                + suggestion(label, labels)
            )
    return plugins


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


def _grid(model: ModelConfig) -> dict[str, list[Any]]:
    grid = {}
    for name, check in _MODEL_CHECKS.items():
        key = f"model.{name}"
        grid[name] = list(dict.fromkeys(check(key, v) for v in as_list(key, getattr(model, name))))
    return grid


def _model(p: int, n: int, values: dict[str, Any]) -> Model:
    if values["n_factors"] > min(p, n - 1):
        raise InputError(
            f"model.n_factors={values['n_factors']} is more than the size [{p},{n}] allows: at "
            f"most min(p, n - 1) = {min(p, n - 1)}. Ask for fewer factors or a larger panel."
        )
    neighbours = default_neighbours(p) if values["J"] == "auto" else values["J"]
    return Model(p=p, n=n, **(values | {"J": neighbours}))
