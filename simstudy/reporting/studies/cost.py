"""Accuracy beside time per fit, over all cells of a study."""

from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.reporting.figures import (
    Picture,
    add_legend,
    panels,
    plain_log_ticks,
    save,
    series_style,
)
from simstudy.reporting.studies.labels import method_labels
from simstudy.reporting.studies.summary import METRICS
from simstudy.store.results import StoredRun


def league_table(summary: pd.DataFrame) -> pd.DataFrame:
    """By estimator: time per fit, and each measure's worst ratio to the best in a cell."""
    ratios = _with_ratios(summary)
    worst = ratios.pivot_table("ratio", "estimator", "metric", aggfunc="max", dropna=False)
    fits = summary.drop_duplicates(["cell", "estimator"]).groupby("estimator", sort=False)
    table = (1e3 * fits["seconds"].median()).to_frame("ms per fit")
    for metric in METRICS:
        table[f"worst {metric} / best"] = worst[metric]
    return table.assign(**{"not converged": fits["not_converged"].sum()}).reset_index()


def draw_cost(run: StoredRun, summary: pd.DataFrame, folder: Path) -> list[Picture]:
    ratios = _with_ratios(summary).dropna(subset=["ratio", "seconds"])
    if ratios.empty:
        return []
    methods = method_labels(run.manifest)
    figure, axes = panels(len(METRICS), len(METRICS), 2.6)
    for ax, metric in zip(axes, METRICS, strict=True):
        handles = []
        for position, label in enumerate(methods):
            rows = ratios[(ratios["estimator"] == label) & (ratios["metric"] == metric)]
            style = series_style(position, linestyle="none")
            handles += ax.loglog(1e3 * rows["seconds"], rows["ratio"], alpha=0.8, **style)
        ax.set(xlabel="Milliseconds per fit", ylabel=f"{metric} over the best in the cell")
        plain_log_ticks(ax.xaxis)
        plain_log_ticks(ax.yaxis)
    add_legend(figure, handles, [label.text for label in methods.values()])
    return [save(figure, folder, "cost", "Error against time, a point for each cell.")]


def _with_ratios(summary: pd.DataFrame) -> pd.DataFrame:
    best = summary.groupby(["cell", "metric"])["value"].transform("min")
    return summary.assign(ratio=summary["value"] / best.replace(0, np.nan))
