"""Accuracy beside time per fit, over all cells of a study."""

import numpy as np
import pandas as pd

from simstudy.reporting.chart_data import Chart, Line, Panel
from simstudy.reporting.studies.measures import Measure
from simstudy.reporting.studies.summary import StudySummary
from simstudy.reporting.studies.tables.layout import is_eligible


def league_table(summary: StudySummary, measures: list[Measure]) -> pd.DataFrame:
    """By estimator: time per fit, and each error's worst ratio to the best in a cell."""
    ratios = _with_ratios(summary, measures)
    fits = summary.tables["estimator"].drop_duplicates(["cell", "method"]).groupby("method")
    table = (1e3 * fits["seconds"].median()).to_frame("ms per fit")
    for title, rows in ratios.groupby("measure", sort=False):
        table[f"worst {title} / best"] = rows.groupby("method")["ratio"].max()
    table["not converged"], table["failed"] = fits["not_converged"].sum(), fits["failures"].sum()
    table.insert(0, "estimator", [summary.manifest.methods[at].full_label for at in table.index])
    return table.reset_index(drop=True)


def cost_charts(summary: StudySummary, measures: list[Measure]) -> list[Chart]:
    ratios = _with_ratios(summary, measures).dropna(subset=["ratio", "seconds"])
    estimators = summary.manifest.numbers("estimator")
    headings: dict[object, str] = {measure.name: measure.heading for measure in measures}
    panels = [
        Panel(
            x_label="Milliseconds per fit",
            y_label=f"{headings[name]} / best",
            lines=[
                Line(list(1e3 * own["seconds"]), list(own["ratio"]), style, form="points")
                for style, own in enumerate(rows[rows["method"] == at] for at in estimators)
            ],
            log_x=True,
            log_y=True,
        )
        for name, rows in ratios.groupby("measure", sort=False)
    ]
    legend = [summary.labels.methods()[at].text for at in estimators]
    caption = "Each error, divided by the best in its cell, against time. A point is a cell."
    return [Chart("cost", caption, panels, 3, 2.6, legend)] if panels else []


def _with_ratios(summary: StudySummary, measures: list[Measure]) -> pd.DataFrame:
    fits = summary.tables["estimator"]
    fits = fits[fits["measure"].isin([m.name for m in measures if m.best == "low"])]
    best = (
        fits["value"]
        .where(is_eligible(fits))
        .groupby([fits["cell"], fits["measure"]])
        .transform("min")
    )
    return fits.assign(ratio=fits["value"] / best.where(best > 0, np.nan))
