"""Accuracy beside time per fit, over all cells of a study."""

import numpy as np
import pandas as pd

from simstudy.render.charts import Chart, Line, Panel
from simstudy.reporting.figures.panels import MOST_PANELS, about_the_rest, joined, of_term
from simstudy.reporting.view import View


def league_table(view: View) -> pd.DataFrame:
    """By estimator: time per fit, and each error's worst ratio to the best in a cell."""
    ratios = _with_ratios(view)
    fits = view.table.drop_duplicates(["cell", "method"]).groupby("method")
    table = (1e3 * fits["seconds"].median()).to_frame("ms per fit")
    titles = {m.name: m.stem if m.term else m.name for m in view.measures}
    for title, rows in ratios.groupby(ratios["measure"].map(titles), sort=False):
        table[f"worst {title} / best"] = rows.groupby("method")["ratio"].max()
    table["not converged"], table["failed"] = fits["not_converged"].sum(), fits["failures"].sum()
    table.insert(0, "estimator", [view.study.methods[at].full_label for at in table.index])
    return table.reset_index(drop=True)


def cost_charts(view: View) -> list[Chart]:
    ratios = _with_ratios(view).dropna(subset=["ratio", "seconds"])
    headings: dict[object, str] = {
        m.name: joined(m.heading, of_term(m.term_title)) for m in view.measures
    }
    by_measure = list(ratios.groupby("measure", sort=False))
    panels = [
        Panel(
            x_label="Milliseconds per fit",
            y_label=f"{headings[name]} / best",
            lines=[
                Line(list(1e3 * points["seconds"]), list(points["ratio"]), style, form="points")
                for style, points in enumerate(rows[rows["method"] == at] for at in view.methods)
            ],
            log_x=True,
            log_y=True,
        )
        for name, rows in by_measure[:MOST_PANELS]
    ]
    caption = "Each error, divided by the best in its cell, against time. A point is a cell."
    caption += about_the_rest(len(panels), len(by_measure), "panels")
    return [Chart("cost", caption, panels, 3, 2.6, view.legend)] if panels else []


def _with_ratios(view: View) -> pd.DataFrame:
    fits = view.table
    fits = fits[fits["measure"].isin([m.name for m in view.measures if m.best == "low"])]
    best = (
        fits["value"]
        .where(fits["is_eligible"])
        .groupby([fits["cell"], fits["measure"]])
        .transform("min")
    )
    return fits.assign(ratio=fits["value"] / best.where(best > 0, np.nan))
