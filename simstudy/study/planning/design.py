"""From a composed config to a checked study: its cells, its methods and its metrics."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from simstudy.base.files import user_path
from simstudy.base.streams import MAX_SEED
from simstudy.config.compose import Job
from simstudy.config.earlier_scenarios import without_later_designs
from simstudy.config.folders import ConfigFolders
from simstudy.config.overrides import GRID
from simstudy.config.schema import RunConfig, as_list
from simstudy.errors import InputError, check_integer, check_positive
from simstudy.plugins.built_ins import COUNT_METRICS
from simstudy.plugins.lookup import Catalogue
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.spec import METHOD_KINDS, Kind, config_key
from simstudy.study.cell import Cell
from simstudy.study.model_form import ModelForm
from simstudy.study.planning.grid import build_cells
from simstudy.study.planning.model_choice import ModelChoice
from simstudy.study.planning.performance import gathering_metric
from simstudy.study.planning.plain import without_idle_defaults
from simstudy.study.planning.run_names import about_name, checked_shard, run_name
from simstudy.study.planning.unused_keys import about_unused_keys, check_settings
from simstudy.study.study_code import StudyCode, program_of

LISTED_KINDS: tuple[Kind, ...] = ("distribution", *METHOD_KINDS, "metric")


@dataclass(frozen=True)
class Study(StudyCode):
    """A study that is ready to run. `cautions` are warnings about the keys that were given."""

    name: str
    scenario: str
    config: RunConfig
    form: ModelForm
    shard: list[int] | None
    cautions: list[str]

    @property
    def folder(self) -> Path:
        return user_path(self.config.runs_dir) / self.name

    @property
    def gatherer(self) -> Plugin | None:
        """The metric that gathers what the performance measures are made of."""
        return None if self.config.performance.estimate is None else self.metrics[-1]

    def n_entries(self, cell: Cell) -> int:
        return self.form.n_entries(cell.parameters)

    def at_editions(self, editions: dict[str, int]) -> Self:
        """With each plugin at the edition that is given for its first key."""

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
    if config.timeout is not None:
        check_positive("timeout", config.timeout)

    catalogue = _catalogue(config, folders, given)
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
