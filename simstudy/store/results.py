"""A study's results as one table."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.plugins.spec import Kind
from simstudy.store.blocks import Block, damage_note, open_run
from simstudy.store.columns import Parameters, metric_column
from simstudy.store.manifest import Manifest
from simstudy.store.studies import study_files


def load_results(
    run: str | Path, *, factor_counts: bool = False, study: int | None = None
) -> pd.DataFrame:
    """Read the results of a stored run, replication by replication.

    No code that the run names is imported, so it is safe on a run that somebody sent you.

    Parameters
    ----------
    run : str or pathlib.Path
        The run's folder, such as "runs/A".
    factor_counts : bool, default False
        Give the rows of the rules for the number of factors in place of the estimators' rows.
    study : int, optional
        An earlier study of the run, counted from 0. By default it is the latest.

    Returns
    -------
    pandas.DataFrame
        A row for each cell, replication and method, with the cell's parameters and a column for
        each metric. A fit that failed has its message in the column `error`.

    Examples
    --------
    >>> import simstudy
    >>> summary = simstudy.run(  # doctest: +ELLIPSIS
    ...     name="tiny", replications=5, sizes=[40, 30], distributions=["t3"], n_jobs=1
    ... )
    <BLANKLINE>
    Study tiny, 5 replications...
    >>> results = simstudy.load_results("runs/tiny")
    >>> results.groupby("estimator")["cc_error"].count().to_dict()
    {'pca': 5, 'rts': 5}
    """
    stored = open_run(run, study)
    manifest = stored.manifest
    kind: Kind = "rule" if factor_counts else "estimator"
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
    table = pd.concat(tables, ignore_index=True)
    if factor_counts:  # the count stands where the metrics do, since they all follow from it
        table.insert(3, "factor_count", table.pop("factor_count"))
        table = table.drop(columns=["iterations", "converged"])
    return Parameters(manifest).spelled_out(table, [kind])


def _rows(block: Block, manifest: Manifest, kind: Kind) -> pd.DataFrame:
    methods = np.array(manifest.numbers(kind), dtype=np.intp)
    cell, replication, position = np.nonzero(block.is_stored[:, methods].transpose(0, 2, 1))
    at = cell, methods[position], replication
    n_warnings, first_warnings = block.warnings()
    texts = pd.Series(block.texts, dtype=pd.Series([""]).dtype).array
    columns: dict[str, Any] = {
        "cell": cell + block.cells.start,
        "method": at[1],
        "replication": replication,
    }
    failures = {}
    for metric in manifest.metrics_of(kind) if kind == "estimator" else []:
        for part, values in (block.parts(metric) or {"": block.numbers(metric.key)}).items():
            columns[metric_column(metric, manifest) + part] = values[at]
        if (codes := block.metric_failures(metric)).any():
            failures[f"error.{metric.full_label}"] = texts[codes[at]]
    columns |= {
        "seconds": block.numbers("seconds")[at],
        "error": texts[block.failures()[at]],
        "warnings": n_warnings[at].astype(int),
        "warning": texts[first_warnings[at]],
        "iterations": pd.Series(block.numbers("iterations")[at]).astype("Int64"),
        "converged": pd.Series(block.numbers("converged")[at]).astype("boolean"),
        "factor_count": pd.Series(block.numbers("factor_count")[at]).astype("Int64"),
    }
    return pd.DataFrame(columns | failures)
