"""The paper's measures over replications, with their Monte Carlo standard errors."""

from typing import Any

import numpy as np
import pandas as pd

from simstudy.arrays import Floats
from simstudy.store.results import StoredRun

METRICS = {"MEE-CC": "cc_error", "AVE-FL": "loading_error", "AVE-FS": "score_error"}
_Z = 1.96
_RESAMPLES = 200


def median_mcse(values: Floats) -> float:
    """The width of the distribution-free 95% interval over 2·1.96 (McKean and Schrader 1984).

    It uses the middle of the sample alone, so heavy tails do not disturb it.
    """
    if len(values) < 2:
        return np.nan
    reach = min(0.5, _Z / (2 * np.sqrt(len(values))))
    low, high = np.quantile(values, [0.5 - reach, 0.5 + reach])
    return float((high - low) / (4 * reach * np.sqrt(len(values))))


def measure(metric: str, values: Floats) -> tuple[float, float, float]:
    """The value, its spread and its Monte Carlo standard error."""
    if len(values) < 2:
        return (values[0] if len(values) else np.nan), np.nan, np.nan
    if metric == "MEE-CC":
        low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
        return median, high - low, median_mcse(values)
    deviation = values.std(ddof=1)
    return values.mean(), deviation, deviation / np.sqrt(len(values))


def by_replication(run: StoredRun, column: str, kind: str = "estimator") -> Floats:
    """A column as cells × methods × replications, with NaN where a fit failed or is missing."""
    table = run.fits if kind == "estimator" else run.counts
    labels = run.manifest.labels(kind)
    n_replications = int(table["replication"].max()) + 1 if len(table) else 0
    values = np.full((len(run.cells), len(labels), n_replications), np.nan)
    methods = pd.Index(labels).get_indexer(pd.Index(table[kind]))
    values[table["cell"], methods, table["replication"]] = table[column].astype(float)
    return values


def present(values: Floats) -> Floats:
    kept: Floats = values[~np.isnan(values)]
    return kept


def tally(run: StoredRun, kind: str = "estimator") -> pd.DataFrame:
    """By cell and method: how many fits succeeded, failed, warned and did not converge."""
    table = run.fits if kind == "estimator" else run.counts
    failed = table["error"].notna()
    unsettled = ~table["converged"].fillna(True) if "converged" in table else False
    flags = table[["cell", kind, "warnings"]].assign(
        replications=~failed, failures=failed, not_converged=unsettled
    )
    every = pd.MultiIndex.from_product(
        [range(len(run.cells)), run.manifest.labels(kind)], names=["cell", kind]
    )
    counts = flags.groupby(["cell", kind]).sum().reindex(every, fill_value=0).astype(int)
    counts = counts[["replications", "failures", "warnings", "not_converged"]]
    return counts.assign(seconds=table.groupby(["cell", kind])["seconds"].median()).reset_index()


def summarise(run: StoredRun, digits: int) -> pd.DataFrame:
    """A row per cell, estimator and metric. `replications` counts the fits that succeeded."""
    errors = {metric: by_replication(run, column) for metric, column in METRICS.items()}
    rows = [
        (cell, label, metric, *measure(metric, present(errors[metric][cell, position])))
        for cell in range(len(run.cells))
        for position, label in enumerate(run.manifest.labels("estimator"))
        for metric in METRICS
    ]
    summary = _frame(rows, ["estimator", "metric"], ["value", "spread", "mcse"])
    summary = summary.merge(tally(run).astype({"estimator": summary["estimator"].dtype}))
    # Enough for a 95% interval no wider than one unit of the last digit printed.
    ratio = _Z * summary["mcse"] / (0.5 * 10.0**-digits)
    summary["replications_needed"] = np.maximum(2, np.ceil(summary["replications"] * ratio**2))
    return summary


def paired_differences(run: StoredRun, baseline: str | None) -> pd.DataFrame:
    """Each estimator's measure minus the baseline's, on the panels that both have fitted."""
    labels = run.manifest.labels("estimator")
    errors = {metric: by_replication(run, column) for metric, column in METRICS.items()}
    rows = []
    for cell in range(len(run.cells)):
        for position, label in enumerate(labels):
            if baseline is None or label == baseline:
                continue
            for metric, values in errors.items():
                own, base = values[cell, position], values[cell, labels.index(baseline)]
                both = ~np.isnan(own + base)
                difference = paired_difference(metric, own[both], base[both])
                rows.append((cell, label, baseline, metric, *difference, both.sum()))
    table = _frame(
        rows, ["estimator", "baseline", "metric"], ["difference", "mcse", "replications"]
    )
    return table.astype({"replications": int})


def paired_difference(metric: str, own: Floats, base: Floats) -> tuple[float, float]:
    if metric != "MEE-CC" or len(own) < 2:
        value, _, mcse = measure("mean", own - base)
        return value, mcse
    # Medians have no formula that holds for nearly equal estimators, so resample the panels.
    rng = np.random.default_rng(0)
    pairs = np.array([own, base])
    at_once = max(1, min(_RESAMPLES, 10**6 // len(own)))
    medians = np.hstack(
        [
            np.median(pairs[:, rng.integers(len(own), size=(at_once, len(own)))], axis=2)
            for _ in range(-(-_RESAMPLES // at_once))
        ]
    )
    return float(np.median(own) - np.median(base)), float((medians[0] - medians[1]).std(ddof=1))


def summarise_counts(run: StoredRun) -> pd.DataFrame:
    """A row per cell and rule: the mean count, and the shares exact, under and over."""
    counts = by_replication(run, "factor_count", "rule")
    rows = []
    for cell, truth in enumerate(run.cells["n_factors"]):
        for position, label in enumerate(run.manifest.labels("rule")):
            found = present(counts[cell, position])
            mean, _, mcse = measure("mean", found)
            sides = (found == truth, found < truth, found > truth)
            rows.append((cell, label, mean, mcse, *(measure("mean", s * 1.0)[0] for s in sides)))
    table = _frame(rows, ["rule"], ["mean", "mcse", "exact", "under", "over"])
    counted = tally(run, "rule").drop(columns="not_converged")
    return table.merge(counted.astype({"rule": table["rule"].dtype}))


def _frame(rows: list[Any], texts: list[str], numbers: list[str]) -> pd.DataFrame:
    """Typed even when it has no rows."""
    types = {"cell": int} | dict.fromkeys(texts, str) | dict.fromkeys(numbers, float)
    return pd.DataFrame(rows, columns=list(types)).astype(types)
