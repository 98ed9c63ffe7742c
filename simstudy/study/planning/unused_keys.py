"""Keys that play no part in a study.

The defaults are those of the paper's study, and the ones that a user's study has no use for are
dropped. Keys that the user gave are pointed out.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from simstudy.config.compose import Job
from simstudy.errors import InputError, suggestion
from simstudy.plugins.built_ins import LEADING, SIDES
from simstudy.plugins.lookup import Catalogue
from simstudy.plugins.plugin import GIVEN_IF_NAMED, Plugin, Signature
from simstudy.plugins.spec import Kind, config_key
from simstudy.study.cell import Cell
from simstudy.study.planning.grid import ModelChoice, given_model, model_label, names_in_cells

_GRID_OF_A_COMMAND = re.compile(r"range\(.*\)|[-+\d. ]+(,[-+\d. ]+)+")


_MISSPELT = {
    **dict.fromkeys(("false", "False", "FALSE"), "a truth value, write false"),
    **dict.fromkeys(("None", "NULL", "null"), "Python's None, write null"),
}


def without_idle_defaults(job: Job, catalogue: Catalogue, model_from_python: Any) -> Job:
    config = job.config
    if config.performance.is_on and "metrics" not in job.given_keys:
        config = replace(config, metrics=[])
    given = given_model(model_from_python)
    if (target := (config.model | given)["function"]) is None:
        return replace(job, config=config)
    found, inherited = catalogue.follow("model", target)
    configured = {*job.model_keys, *given, *inherited, *names_in_cells(config.cells)}
    is_unsaid = (
        "sizes" not in job.given_keys and "sizes" not in configured and config.sizes is not None
    )
    has_no_sizes = is_unsaid and _has_no_sizes(found.signature, configured, job)
    if has_no_sizes:
        config = replace(config, sizes=None)
    job = replace(job, config=config)
    if config.sizes is not None or "scenario" in job.given_keys:
        return job
    label = model_label(target, found)
    # With `sizes: null` such a run's folder was always called A, and programs look for it there.
    is_renamed = has_no_sizes and "name" not in job.given_keys
    return replace(_renamed(job, label) if is_renamed else job, scenario=label)


def _has_no_sizes(signature: Signature, configured: set[str], job: Job) -> bool:
    """A model that takes the sizes first may call them anything, so only some cases are clear."""
    leading = LEADING["model"]
    if set(leading) <= set(signature.names):
        return False
    is_clear = job.config.performance.is_on or not configured.isdisjoint(SIDES)
    needs_nothing_else = signature.required <= {*configured, *GIVEN_IF_NAMED, "distribution"}
    return not signature.takes_by_position(leading, configured) or (is_clear and needs_nothing_else)


def _renamed(job: Job, label: str) -> Job:
    """A sweep has added its point to the name, and the name to the arguments."""
    stem = "".join(sign for sign in label if sign.isalnum() or sign in "_-") or "study"
    name = stem + job.name.removeprefix(job.scenario)
    arguments = tuple(
        f"name={name}" if argument.startswith("name=") else argument for argument in job.arguments
    )
    config = replace(job.config, name=name)
    return replace(job, config=config, name=name, arguments=arguments)


def about_unused_keys(
    job: Job, choice: ModelChoice, cells: list[Cell], methods: list[Plugin]
) -> Iterator[str]:
    for key, reason in _idle_keys(job, choice, cells, methods):
        if key in job.command_keys | job.file_keys:
            yield f"{key} has no effect, since {reason}."
    yield from _about_overruled_defaults(job, choice, cells[0].model)
    for name, values in choice.repeating.items():
        listed = ",".join(map(str, values))
        yield (
            f"model.{name}=[{listed}] is a grid, with a cell for each distinct value. To give the "
            f"model one vector, write model.{name}=[[{listed}]]."
        )
    settings = [cells[0].model.params, *(method.params for method in methods)]
    for name, value in (item for setting in settings for item in setting.items()):
        if isinstance(value, str) and _GRID_OF_A_COMMAND.fullmatch(value):
            yield f"{name} is the text '{value}', and no grid. In YAML, list the values in [ ]."
        if isinstance(value, str) and value in _MISSPELT:
            yield f"{name} is the text '{value}'. If you mean {_MISSPELT[value]}, without quotes."


def _about_overruled_defaults(job: Job, choice: ModelChoice, model: Plugin) -> Iterator[str]:
    """A parameter of a user's model that gets the study's value, though nobody asked for that."""
    defaults = {} if model.built_in else model.signature.defaults
    pairs = zip(model.signature.positional, choice.form.leading, strict=False)
    taken = [name for name, given in pairs if name in defaults and name != given]
    if (
        taken
        and "sizes" not in job.given_keys
        and not set(choice.form.leading) <= set(model.arguments)
    ):
        yield (
            f"the model {model.label} is called with ({', '.join(choice.form.leading)}) first, so "
            f"its '{taken[0]}' does not keep its default. If it has no such sizes, set sizes=null."
        )
    is_unasked = (
        choice.takes_distribution
        and not choice.form.leading
        and "distributions" not in job.given_keys
    )
    if is_unasked and "distribution" in defaults:
        yield (
            f"the model {model.label} gets each of `distributions` as its 'distribution'. For a "
            "parameter of your own, set model.distribution."
        )


def check_settings(job: Job, catalogue: Catalogue, plugins: list[Plugin]) -> None:
    """Refuse parameters for a label that no plugin has."""
    used = [part for plugin in plugins for part in plugin.with_inputs()]
    for kind, entries in catalogue.entries.items():
        labels = [entry for entry in entries if isinstance(entry, str) and ":" not in entry]
        labels += [plugin.label for plugin in used if plugin.kind == kind]
        for label in catalogue.settings[kind].keys() - labels:
            if _is_meant_to_be_used(kind, label, job, catalogue, labels):
                raise InputError(
                    f"{config_key(kind)}.{label} is set, but no {kind} of this study has that "
                    f"label. {suggestion(label, labels)}"
                )


def _is_meant_to_be_used(
    kind: Kind, label: str, job: Job, catalogue: Catalogue, labels: list[str]
) -> bool:
    """A scenario may hold settings that this run does not use; the command line should not."""
    key, settings = config_key(kind), catalogue.settings[kind][label]
    is_typed = any(typed.startswith(f"{key}.{label}") for typed in job.command_keys)
    is_unknown = label not in catalogue.folders.names(key) and "function" not in settings
    is_mistyped = is_unknown and suggestion(label, labels).startswith("Did you mean")
    return (is_typed or is_mistyped) and "label" not in settings


def _idle_keys(
    job: Job, choice: ModelChoice, cells: list[Cell], methods: list[Plugin]
) -> Iterator[tuple[str, str]]:
    """Each key that would have no effect, with the reason."""
    model = cells[0].model.label
    if not choice.takes_distribution:
        for key in ("distributions", "distribution"):
            yield key, f"the model {model} has no parameter `distribution`"
    for name in choice.ignored:
        yield f"model.{name}", f"the model {model} has no such parameter"
    for name, reason in choice.form.idle([cell.parameters for cell in cells]):
        yield f"model.{name}", reason
    kinds = {part.kind for method in methods for part in method.with_inputs()}
    if "rule" not in kinds:
        yield "max_factors", "the study has no factor_rules"
    if "estimator" not in kinds:
        for key in ("metrics", "metric", "report.baseline"):
            yield key, "the study has no estimators, and its rules have measures of their own"
    if job.config.parallel.backend == "dask":
        yield "n_jobs", "the cluster has its own workers"
    else:
        yield "parallel.timeout", "it is for parallel=dask; the limit on a call is `timeout`"
