"""From a composed config to a checked study: its cells, its methods and its metrics."""

import re
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any

from simstudy.config.compose import Job
from simstudy.config.folders import ConfigFolders
from simstudy.config.overrides import GRID
from simstudy.config.schema import RunConfig, as_list
from simstudy.errors import InputError, check_integer, check_positive, suggestion
from simstudy.files import user_path
from simstudy.plugins.lookup import Catalogue
from simstudy.plugins.plugin import Kind, Plugin, config_key
from simstudy.store.columns import RESERVED
from simstudy.streams import MAX_SEED
from simstudy.study.cell import Cell
from simstudy.study.grid import ModelChoice, build_cells

MAX_METRICS = 62
_KINDS: tuple[Kind, ...] = ("distribution", "estimator", "rule", "metric")
_NOT_ON_WINDOWS = re.compile(r'(?i)(con|prn|aux|nul|(com|lpt)\d) *(\..*)?|.*[<>:"|?*].*|.*[. ]')


@dataclass(frozen=True)
class Study:
    """`methods` are the estimators, then the rules for the number of factors."""

    name: str
    scenario: str
    config: RunConfig
    cells: list[Cell]
    methods: list[Plugin]
    metrics: list[Plugin]
    shard: list[int] | None

    @property
    def folder(self) -> Path:
        return user_path(self.config.runs_dir) / self.name

    @property
    def distributions(self) -> list[Plugin]:
        laws = (cell.distribution for cell in self.cells if cell.distribution)
        return list({id(law): law for law in laws}.values())


def design_study(
    job: Job, folders: ConfigFolders, from_python: dict[str, Any] | None = None
) -> Study:
    """Check everything that can be checked before any work.

    `from_python` may hold `estimators`, `model` and the like with callables, which Hydra cannot.
    """
    config, given = job.config, from_python or {}
    shard = _shard(config.shard)
    name = job.name + (f"-shard-{shard[0]}-of-{shard[1]}" if shard else "")
    _check_name(name, user_path(config.runs_dir))
    check_integer("replications", config.replications, 1)
    check_integer("seed", config.seed, 0, MAX_SEED)
    caps = [check_integer("max_factors", c, 1) for c in as_list("max_factors", config.max_factors)]
    if config.timeout is not None:
        check_positive("timeout", config.timeout)

    def entries(kind: Kind, may_be_empty: bool) -> list[Any]:
        key = f"{config_key(kind)}s"
        return as_list(key, given.get(key, getattr(config, key)), may_be_empty=may_be_empty)

    settings = {kind: getattr(config, config_key(kind)) for kind in _KINDS}
    max_factors = {GRID: caps} if len(caps) > 1 else caps[0]
    catalogue = Catalogue(folders, settings, max_factors, entries("rule", True))
    rules = catalogue.find("rule", catalogue.rules)
    estimators = catalogue.find("estimator", entries("estimator", bool(rules)))
    metrics = catalogue.find("metric", entries("metric", not estimators))
    choice = ModelChoice(job, catalogue, given.get("model"))
    laws = entries("distribution", False) if choice.takes_distribution else []
    cells = build_cells(job, choice, catalogue.find("distribution", laws))
    # Format 1 counted otherwise only where the search reached a panel's last eigenvalues.
    narrowest = min(min(cell.model.p, cell.model.n) for cell in cells)
    rules = [
        replace(rule, former_key=None) if rule.params["max_factors"] >= narrowest - 1 else rule
        for rule in rules
    ]
    study = Study(name, job.scenario, config, cells, estimators + rules, metrics, shard)
    counters = [e.n_factors for e in estimators if isinstance(e.n_factors, Plugin)]
    used = [*study.distributions, *study.methods, *counters, *metrics]
    for kind in _KINDS:
        names = [
            entry for entry in entries(kind, True) if isinstance(entry, str) and ":" not in entry
        ]
        _check_settings(kind, job, folders, names + [p.label for p in used if p.kind == kind])
    _check_metrics(metrics, cells)
    return study


def _shard(text: str | None) -> list[int] | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(
            f"shard={text} is not allowed: give K/N with K from 1 to N, as in shard=3/10."
        )
    return [int(match[1]), int(match[2])]


def _check_name(name: str, runs_dir: Path) -> None:
    is_plain = PureWindowsPath(name).name == name and name.isprintable() and name.strip(". ")
    if not is_plain or len(name.encode()) > 200:
        raise InputError(
            f"name={name} is not allowed: it names one folder, so give up to 200 characters "
            "without slashes. To store the run elsewhere, set runs_dir."
        )
    if _NOT_ON_WINDOWS.fullmatch(name) and not (runs_dir / name).is_dir():
        raise InputError(
            f"name={name} is not allowed: Windows could not open such a folder. Give a name that "
            'is no device (CON, NUL, COM1), has none of <>:"|?* and ends in no dot or space.'
        )


def _check_settings(kind: Kind, job: Job, folders: ConfigFolders, labels: list[str]) -> None:
    key = config_key(kind)
    settings = getattr(job.config, key)
    for label in settings.keys() - labels:
        # A scenario may hold settings that this run does not use; the command line should not.
        typed = any(text.lstrip("+").startswith(f"{key}.{label}") for text in job.arguments)
        is_unknown = label not in folders.names(key) and "function" not in settings[label]
        is_mistyped = is_unknown and suggestion(label, labels).startswith("Did you mean")
        if (typed or is_mistyped) and "label" not in settings[label]:
            raise InputError(
                f"{key}.{label} is set, but no {kind} of this study has that label. "
                + suggestion(label, labels)
            )


def _check_metrics(metrics: list[Plugin], cells: list[Cell]) -> None:
    if len(metrics) > MAX_METRICS:
        raise InputError(
            f"the study has {len(metrics)} metrics, and at most {MAX_METRICS} are allowed. Let one "
            "function return a dict of them."
        )
    titles = {metric.label: metric.options["title"] for metric in metrics}
    for label, title in titles.items():
        if (
            label in RESERVED
            or label in cells[0].parameters
            or list(titles.values()).count(title) > 1
        ):
            raise InputError(
                f"the metric '{label}' has the name of another column of the results. Give it "
                "another, as in {function:FUNCTION,label:other}."
            )
