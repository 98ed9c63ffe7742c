"""The defaults are those of the paper's study. This drops those that a user's has no use for."""

from dataclasses import replace
from typing import Any

from simstudy.config.compose import Job
from simstudy.plugins.built_ins import LEADING, SIDES
from simstudy.plugins.lookup import Catalogue
from simstudy.plugins.signature import GIVEN_IF_NAMED, Signature
from simstudy.study.planning.model_choice import given_model, model_label, names_in_cells


def without_idle_defaults(job: Job, catalogue: Catalogue, model_from_python: Any) -> Job:
    config = job.config
    if config.performance.estimate is not None and "metrics" not in job.given_keys:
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
    is_clear = job.config.performance.estimate is not None or not configured.isdisjoint(SIDES)
    needs_nothing_else = signature.required <= {*configured, *GIVEN_IF_NAMED, "distribution"}
    return not signature.takes_by_position(leading, configured) or (is_clear and needs_nothing_else)


def _renamed(job: Job, label: str) -> Job:
    """A sweep has added its point to the name, and the name to the arguments."""
    stem = "".join(sign for sign in label if sign.isalnum() or sign in "_-") or "study"
    name = stem + job.name.removeprefix(job.scenario)
    arguments = tuple(f"name={name}" if own.startswith("name=") else own for own in job.arguments)
    config = replace(job.config, name=name)
    return replace(job, config=config, name=name, arguments=arguments)
