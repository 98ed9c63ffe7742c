"""Stored results as tables. Nothing that a run names is imported or run here."""

import itertools
import warnings
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa

from simstudy.store.manifest import Manifest, read_manifest
from simstudy.store.parts import SCHEMA, key_numbers, stored_tables

ERROR_COLUMNS = ["cc_error", "loading_error", "score_error"]
_COMMON_COLUMNS = ["seconds", "error", "warnings", "warning"]
_OWN_COLUMNS = {
    "estimator": [*ERROR_COLUMNS, *_COMMON_COLUMNS, "iterations", "converged"],
    "rule": ["factor_count", *_COMMON_COLUMNS],
}


@dataclass(frozen=True)
class StoredRun:
    """`cells` has a row per cell; `fits` and `counts` refer to it by their column `cell`."""

    folder: Path
    manifest: Manifest
    cells: pd.DataFrame
    fits: pd.DataFrame
    counts: pd.DataFrame
    damaged: list[Path]

    def with_parameters(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with its cells' parameters in front."""
        parameters = self.cells.iloc[table["cell"]].reset_index(drop=True)
        return pd.concat([parameters, table.drop(columns="cell").reset_index(drop=True)], axis=1)


def load_results(run: str | Path, *, factor_counts: bool = False) -> pd.DataFrame:
    """A row per cell, replication and estimator of the study last run in the folder `run`.

    A failed fit has its message in `error`. With `factor_counts`, the rows are instead those of
    the rules for the number of factors.
    """
    stored = open_run(run)
    for path in stored.damaged:
        warnings.warn(damage_note(path), stacklevel=2)
    return stored.with_parameters(stored.counts if factor_counts else stored.fits)


def damage_note(path: Path) -> str:
    return f"{path} is damaged and left out; the run's command computes its results again."


def open_run(run: str | Path) -> StoredRun:
    folder = Path(run).expanduser()
    manifest = read_manifest(folder)
    cells = pd.DataFrame(
        {"scenario": manifest.scenario, "distribution": cell.distribution} | cell.model
        for cell in manifest.cells
    ).astype({"snr": float})
    damaged: list[Path] = []
    results = _read_results(folder, manifest, damaged)
    fits, counts = (_labelled(results, manifest, kind) for kind in ("estimator", "rule"))
    return StoredRun(folder, manifest, cells, fits, counts, damaged)


def _numbers(keys: list[str]) -> dict[str, int]:
    return {key: number for number, key in enumerate(dict.fromkeys(keys))}


def _read_results(folder: Path, manifest: Manifest, damaged: list[Path]) -> pd.DataFrame:
    cell_numbers = _numbers([cell.key for cell in manifest.cells])
    method_numbers = _numbers([method.key for method in manifest.methods])
    tables = []
    for table in itertools.chain([SCHEMA.empty_table()], stored_tables(folder, damaged.append)):
        cells = key_numbers(table["cell"], cell_numbers)
        methods = key_numbers(table["method"], method_numbers)
        wanted = (cells >= 0) & (methods >= 0)
        wanted &= table["replication"].to_numpy() < manifest.replications
        table = table.set_column(0, "cell_key", pa.array(cells))
        tables.append(table.set_column(1, "method_key", pa.array(methods)).filter(wanted))
    results: pd.DataFrame = pa.concat_tables(tables).to_pandas()
    results = results.astype(
        {"factor_count": "Int64", "iterations": "Int64", "converged": "boolean"}
    )
    # Of repeats, a success counts, and else the latest failure.
    successes_last = results.iloc[results["error"].isna().to_numpy().argsort(kind="stable")]
    return successes_last.drop_duplicates(["cell_key", "method_key", "replication"], keep="last")


def _labelled(results: pd.DataFrame, manifest: Manifest, kind: str) -> pd.DataFrame:
    """The results of one kind of method, once for each label that their keys have."""
    cell_numbers = _numbers([cell.key for cell in manifest.cells])
    method_numbers = _numbers([method.key for method in manifest.methods])
    cells = pd.DataFrame({"cell_key": [cell_numbers[cell.key] for cell in manifest.cells]})
    methods = pd.DataFrame(
        [(method_numbers[m.key], m.label) for m in manifest.methods if m.kind == kind],
        columns=["method_key", kind],
    ).astype({"method_key": int})
    table = results.merge(methods.reset_index(names="order")).merge(cells.reset_index(names="cell"))
    table = table.sort_values(["cell", "replication", "order"], ignore_index=True)
    return table[["cell", "replication", kind, *_OWN_COLUMNS[kind]]]
