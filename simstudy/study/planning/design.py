"""From a composed config to a checked study: its cells, methods, metrics and folder.

A study that the machine cannot hold is refused before anything is allocated.
"""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import Any, Self

import psutil

from simstudy.base.files import user_path
from simstudy.base.streams import MAX_SEED
from simstudy.base.text import byte_size, counted
from simstudy.config.compose import Job
from simstudy.config.earlier_releases import without_later_designs
from simstudy.config.folders import ConfigFolders
from simstudy.config.overrides import GRID
from simstudy.config.schema import RunConfig, as_list
from simstudy.errors import InputError, check_integer, check_positive
from simstudy.plugins.built_ins import COUNT_METRICS
from simstudy.plugins.lookup import Catalogue
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.spec import METHOD_KINDS, Kind, config_key
from simstudy.plugins.user_measures import MEASURES, UserMeasures
from simstudy.study.cell import Cell, ModelForm
from simstudy.study.planning.grid import ModelChoice, build_cells
from simstudy.study.planning.performance import gathering_metric
from simstudy.study.planning.unused_keys import (
    about_unused_keys,
    check_settings,
    without_idle_defaults,
)
from simstudy.study.study_code import StudyCode, program_of

LISTED_KINDS: tuple[Kind, ...] = ("distribution", *METHOD_KINDS, "metric")

_LONGEST_NAME = 200
_NOT_ON_WINDOWS = re.compile(r'(?i)(con|prn|aux|nul|(com|lpt)\d) *(\..*)?|.*[<>:"|?*].*|.*[. ]')
_SUITS_WINDOWS = 'is no device (CON, NUL, COM1), has none of <>:"|?* and ends in no dot or space'

_BYTES_PER_ENTRY = 8
# A report holds one cell's results at a time, and the schedule a flag for each result.
_BYTES_PER_RESULT_OF_A_CELL = 100
_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


@dataclass(frozen=True)
class Study(StudyCode):
    """A study that is ready to run. `cautions` are warnings about the keys that were given."""

    name: str
    scenario: str
    config: RunConfig
    form: ModelForm
    shard: list[int] | None
    cautions: list[str]
    measures: UserMeasures

    @property
    def folder(self) -> Path:
        return user_path(self.config.runs_dir) / self.name

    @property
    def gatherer(self) -> Plugin | None:
        """The metric that gathers what the performance measures are made of."""
        return self.metrics[-1] if self.config.performance.is_on else None

    def n_entries(self, cell: Cell) -> int:
        return self.form.n_entries(cell.parameters)

    def at_editions(self, editions: dict[str, int]) -> Self:
        """With each plugin at the edition that is given for its first result key."""

        def raised(plugin: Plugin, key_of: Plugin | None = None) -> Plugin:
            spec = (key_of or plugin).spec
            return plugin.at_edition(editions.get(spec.first_key or spec.key, spec.edition))

        if not any(editions.values()):
            return self
        cells = [
            replace(
                cell,
                model=raised(cell.model, key_of=self.model),
                distribution=cell.distribution and raised(cell.distribution),
            )
            for cell in self.cells
        ]
        return replace(
            self,
            model=raised(self.model),
            cells=cells,
            methods=[raised(method) for method in self.methods],
            metrics=[raised(metric) for metric in self.metrics],
        )


def settled_job(job: Job, folders: ConfigFolders, from_python: dict[str, Any]) -> Job:
    """The job without whatever of its scenario and its defaults does not suit its model."""
    job = without_later_designs(job)
    return without_idle_defaults(job, Catalogue(folders), from_python.get("model"))


def design_study(
    job: Job, folders: ConfigFolders, from_python: dict[str, Any] | None = None
) -> Study:
    """Check everything that can be checked before any work.

    `from_python` may hold `estimators`, `model` and the like with callables, which Hydra cannot.
    """
    config, given = job.config, from_python or {}
    shard = checked_shard(config.shard)
    name = run_name(job.name, shard)
    cautions = list(about_name(name))
    check_integer("replications", config.replications, 1)
    check_integer("seed", config.seed, 0, MAX_SEED)
    check_integer("store_outputs", config.store_outputs, 0)
    _check_precision(config)
    if config.timeout is not None:
        check_positive("timeout", config.timeout)

    catalogue = _catalogue(config, folders, given)
    entries = given.get(MEASURES, config.performance.measures)
    labels = catalogue.measures.labels(MEASURES, entries or [])
    config = replace(config, performance=replace(config.performance, measures=labels))
    methods = _methods(catalogue)
    gatherer = gathering_metric(config.performance, any(m.kind == "estimator" for m in methods))
    metrics = _metrics(catalogue, methods, gatherer)
    choice = ModelChoice(job, catalogue, given.get("model"), [*methods, *metrics])
    laws = _listed(catalogue, "distribution") if choice.takes_distribution else []
    cells = build_cells(job, choice, laws)
    check_settings(job, catalogue, [*laws, *methods, *metrics])
    methods = choice.convention.checked_methods(cells, methods, metrics)
    cautions += about_unused_keys(job, choice, cells, methods)
    model = choice.plugin({}).described(options={"unset": choice.form.unset()})
    program = program_of(cells, [*methods, *metrics])
    return Study(
        model,
        cells,
        methods,
        metrics,
        program,
        name,
        job.scenario,
        config,
        choice.form,
        shard,
        cautions,
        catalogue.measures,
    )


def _check_precision(config: RunConfig) -> None:
    if not isinstance(config.precision or {}, dict):
        raise InputError(
            f"precision={config.precision} is not allowed: name the measures, as in "
            "precision.coverage=0.005."
        )
    for name, target in (config.precision or {}).items():
        check_positive(f"precision.{name}", target)
    if config.precision and config.shard:
        raise InputError(
            f"shard={config.shard} cannot run to a precision, since no shard sees a whole cell. "
            "Run the shards without `precision`, merge them, and then run with it: the stored "
            "results are used."
        )


def _catalogue(config: RunConfig, folders: ConfigFolders, given: dict[str, Any]) -> Catalogue:
    caps = [check_integer("max_factors", c, 1) for c in as_list("max_factors", config.max_factors)]
    entries = {}
    for kind in LISTED_KINDS:
        key = f"{config_key(kind)}s"
        entries[kind] = as_list(key, given.get(key, getattr(config, key)), may_be_empty=True)
    return Catalogue(
        folders,
        settings={kind: getattr(config, config_key(kind)) for kind in LISTED_KINDS},
        usual={"rule": {"max_factors": {GRID: caps} if len(caps) > 1 else caps[0]}},
        entries=entries,
        measures=UserMeasures(folders.search_path()),
    )


def _listed(catalogue: Catalogue, kind: Kind) -> list[Plugin]:
    """The plugins of a kind of which the study needs at least one."""
    return catalogue.find(kind, as_list(f"{config_key(kind)}s", catalogue.entries[kind]))


def _methods(catalogue: Catalogue) -> list[Plugin]:
    methods = [m for kind in METHOD_KINDS for m in catalogue.find(kind, catalogue.entries[kind])]
    return methods or _listed(catalogue, "estimator")


def _metrics(catalogue: Catalogue, methods: list[Plugin], gatherer: Plugin | None) -> list[Plugin]:
    kinds = {method.kind for method in methods}
    if "estimator" in kinds and gatherer is None:
        metrics = _listed(catalogue, "metric")
    else:
        metrics = catalogue.find("metric", catalogue.entries["metric"])
    titles = {metric.label: metric.spec.options["title"] for metric in metrics}
    for label, title in titles.items():
        if list(titles.values()).count(title) > 1:
            raise InputError(f"the metric '{label}' has another's title, '{title}'. Change one.")
    for entry in COUNT_METRICS if "rule" in kinds else []:
        metric = Catalogue().one("metric", {"function": entry["function"], "label": entry["label"]})
        metrics.append(metric.described(options=entry["options"]))
    return [*metrics, gatherer] if gatherer else metrics


def checked_shard(text: str | None) -> list[int] | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(
            f"shard={text} is not allowed: give K/N with K from 1 to N, as in shard=3/10."
        )
    return [int(match[1]), int(match[2])]


def run_name(name: str, shard: list[int] | None) -> str:
    return f"{name}-shard-{shard[0]}-of-{shard[1]}" if shard else name


def about_name(name: str) -> Iterator[str]:
    """Refuse a name that is no folder's here, and warn of one that is none on Windows."""
    is_plain = PurePath(name).name == name and "\\" not in name and name.isprintable()
    if not is_plain or not name.strip(". ") or len(name.encode()) > _LONGEST_NAME:
        raise InputError(
            f"name={name} is not allowed: it names one folder, so give up to {_LONGEST_NAME} "
            "characters without slashes. To store the run elsewhere, set runs_dir."
        )
    if not _NOT_ON_WINDOWS.fullmatch(name):
        return
    if os.name == "nt":
        raise InputError(f"name={name} is not allowed: give a name that {_SUITS_WINDOWS}.")
    yield f"Windows could not open a folder named {name}. It needs a name that {_SUITS_WINDOWS}."


def available_memory() -> int:
    """What is free on the machine, or less under a container's or a job's limit."""
    limits: list[int] = [psutil.virtual_memory().available]
    for path in _limit_files():
        with suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    return min(limits)


def check_report_fits(study: Study) -> None:
    per_cell = study.config.replications * len(study.methods)
    needed = per_cell * (_BYTES_PER_RESULT_OF_A_CELL + len(study.cells))
    if needed > (available := min(available_memory(), _address_space_left())):
        raise InputError(
            f"{counted(len(study.cells), 'cell')} × {study.config.replications:,} replications "
            f"give {per_cell * len(study.cells):,} results. Reporting on them takes about "
            f"{byte_size(needed)} of memory, and {byte_size(available)} is available. Ask for "
            "fewer replications or cells."
        )


def check_draws_fit(study: Study, n_workers: int, available: int) -> None:
    copies = max(method.traits.memory for method in study.methods)
    cell = max(study.cells, key=study.n_entries)
    each = _BYTES_PER_ENTRY * copies * study.n_entries(cell)
    if each > (own_limit := _address_space_left()):
        n_workers, available = 1, own_limit
    if each * n_workers <= available:
        return
    size = study.form.size_in_words(cell.parameters)
    way_out = f"Set n_jobs={available // each}, or ask" if each <= available else "Ask"
    raise InputError(
        f"{size} needs about {byte_size(each * n_workers)} of memory with "
        f"{counted(n_workers, 'worker')}, and {byte_size(available)} is available. {way_out} for "
        "a smaller size."
    )


def _address_space_left() -> int:
    """What `ulimit -v` leaves to each process."""
    process = psutil.Process()
    if not hasattr(psutil, "RLIMIT_AS"):
        return sys.maxsize
    limit = process.rlimit(psutil.RLIMIT_AS)[0]
    return sys.maxsize if limit < 0 else max(0, limit - process.memory_info().vms)


def _limit_files() -> Iterator[Path]:
    """Of this process's control groups and all above them: Slurm limits a job, not its steps."""
    groups = ["/"]
    with suppress(OSError):
        groups += [line.split(":", 2)[-1] for line in _OWN_CGROUPS.read_text().splitlines()]
    for group in (Path(name.lstrip("/")) for name in groups):
        for folder in (group, *group.parents):
            yield _CGROUPS / folder / "memory.max"
            yield _CGROUPS / "memory" / folder / "memory.limit_in_bytes"
