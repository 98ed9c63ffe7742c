"""Failures, warnings and fits that did not converge, in words."""

from dataclasses import dataclass

import pandas as pd

from simstudy.reporting.studies.summary import tally
from simstudy.store.results import StoredRun, damage_note
from simstudy.study.replay import replay_command
from simstudy.text import counted


@dataclass(frozen=True)
class Incidents:
    """`failures` has a row per cell and method that failed, with its first message."""

    lines: list[str]
    failures: pd.DataFrame
    replay: str | None
    some_method_never_succeeded: bool


def collect_incidents(run: StoredRun) -> Incidents:
    lines = [damage_note(path) for path in run.damaged]
    failed_rows = []
    n_hopeless = n_stored = 0
    for kind, results in (("estimator", run.fits), ("rule", run.counts)):
        counts = tally(run, kind)
        n_stored += len(results)
        counts["hopeless"] = (counts["replications"] == 0) & (counts["failures"] > 0)
        n_hopeless += int(counts["hopeless"].sum())
        for label, totals in counts.groupby(kind, sort=False).sum().iterrows():
            if totals[["failures", "warnings", "not_converged"]].any():
                lines += _method_lines(str(label), totals, results[results[kind] == label])
        failed = results.loc[results["error"].notna(), ["cell", kind, "replication", "error"]]
        failed_rows.append(failed.rename(columns={kind: "method"}))

    n_expected = len(run.cells) * len(run.manifest.methods) * run.manifest.replications
    if n_stored < n_expected:
        lines.append(
            f"Only {n_stored:,} of {n_expected:,} results are stored. To compute the rest: "
            + run.manifest.command
        )
    failures = (
        pd.concat(failed_rows)
        .groupby(["cell", "method"], sort=False)
        .agg(failures=("error", "size"), first=("replication", "first"), message=("error", "first"))
        .reset_index()
    )
    replay = None
    if len(failures):
        cell, method, _, replication, _ = failures.iloc[0]
        replay = replay_command(run.folder, run.manifest.cells[cell], replication, method)
    return Incidents(lines, failures, replay, n_hopeless > 0)


def _method_lines(label: str, totals: "pd.Series[float]", results: pd.DataFrame) -> list[str]:
    lines = []
    of_all = f"of {counted(len(results), 'fit')}"
    if totals["failures"]:
        line = f"{label} failed in {totals['failures']:,.0f} {of_all}"
        if totals["hopeless"]:
            line += f", and never succeeded in {counted(int(totals['hopeless']), 'cell')}"
        lines.append(f"{line}. First: {results['error'].dropna().iloc[0]}")
    if totals["warnings"]:
        first = results["warning"].dropna().iloc[0]
        lines.append(f"{label} gave {counted(int(totals['warnings']), 'warning')}. First: {first}")
    if totals["not_converged"]:
        lines.append(f"{label} did not converge in {totals['not_converged']:,.0f} {of_all}.")
    return lines
