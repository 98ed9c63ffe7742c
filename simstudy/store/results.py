"""A study's results as one table."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.store.blocks import Block, damage_note, open_run
from simstudy.store.columns import Parameters
from simstudy.store.manifest import Manifest
from simstudy.store.studies import study_files


def load_results(
    run: str | Path, *, factor_counts: bool = False, study: int | None = None
) -> pd.DataFrame:
    """A row per cell, replication and estimator of the study last run in the folder `run`.

    A failed fit has its message in `error`. With `factor_counts`, the rows are instead those of
    the rules for the number of factors. `study` picks an earlier study, counted from 0.
    """
    stored = open_run(run, study)
    manifest, kind = stored.manifest, "rule" if factor_counts else "estimator"
    tables, n_stored = [], 0
    for block in stored.blocks():
        tables.append(_rows(block, manifest, kind))
        n_stored += int(block.is_stored.sum())
    for path in sorted(stored.damaged):
        warnings.warn(damage_note(path), stacklevel=2)
    n_studies = len(study_files(stored.folder))
    if study is None and n_studies > 1 and n_stored < stored.n_expected():
        warnings.warn(
            f"The latest study in {stored.folder} has only {n_stored:,} of its "
            f"{stored.n_expected():,} results. The one before it is study={n_studies - 2}.",
            stacklevel=2,
        )
    return Parameters(manifest).spelled_out(pd.concat(tables, ignore_index=True), [kind])


def _rows(block: Block, manifest: Manifest, kind: str) -> pd.DataFrame:
    methods = np.array(manifest.numbers(kind), dtype=np.intp)
    cell, replication, position = np.nonzero(block.is_stored[:, methods].transpose(0, 2, 1))
    at = cell, methods[position], replication
    texts = pd.Series(block.texts, dtype=pd.Series([""]).dtype).array
    columns: dict[str, Any] = {
        "cell": cell + block.cells.start,
        "method": at[1],
        "replication": replication,
    }
    failures = {}
    for metric in manifest.metrics if kind == "estimator" else []:
        for part, values in (block.parts(metric) or {"": block.numbers(metric.key)}).items():
            columns[metric.full_label + part] = values[at]
        if (codes := block.metric_failures(metric)).any():
            failures[f"error.{metric.full_label}"] = texts[codes[at]]
    counts = {"factor_count": pd.Series(block.numbers("factor_count")[at]).astype("Int64")}
    columns |= counts if kind == "rule" else {}
    columns |= {
        "seconds": block.numbers("seconds")[at],
        "error": texts[block.messages("error")[at]],
        "warnings": np.nan_to_num(block.numbers("warnings")[at]).astype(int),
        "warning": texts[block.messages("warning")[at]],
    }
    if kind == "estimator":
        columns["iterations"] = pd.Series(block.numbers("iterations")[at]).astype("Int64")
        columns["converged"] = pd.Series(block.numbers("converged")[at]).astype("boolean")
    return pd.DataFrame(columns | counts | failures)
