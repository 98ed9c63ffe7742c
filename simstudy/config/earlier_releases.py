"""Commands that build on a scenario which has since gained designs."""

from dataclasses import replace

from simstudy.config.compose import Job

# Version 0.1.0 had `factor_counts` with the first of these only.
_DESIGNS = ["equal factors", "a dominant factor", "pure noise"]
# The later designs would overrule a model, and give an estimator no factor to find.
_CLASHING_KEYS = {"model", "estimators"}


def without_later_designs(job: Job) -> Job:
    """The job, with only the first design of `factor_counts` if the others would clash with it."""
    given = {key.partition(".")[0] for key in job.command_keys | job.file_keys}
    if "cells" in given or not given & _CLASHING_KEYS:
        return job
    cells = job.config.cells if isinstance(job.config.cells, list) else []
    labels = [entry.get("label") for entry in cells if isinstance(entry, dict)]
    return replace(job, config=replace(job.config, cells=[])) if labels == _DESIGNS else job
