"""The files of `simstudy fit`: loadings, scores, and a page with their plots."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from simstudy.analysis.fitting import FactorCounts
from simstudy.estimators.fit import FactorFit
from simstudy.reporting.charts import Picture
from simstudy.reporting.figures import (
    house_style,
    panels,
    plain_log_ticks,
    save,
    series_style,
)
from simstudy.reporting.page import Listing, Part, write_page
from simstudy.reporting.spreadsheet import write_csv

_SCREE_LENGTH = 20
_MAX_FACTORS_DRAWN = 8
_MAX_NAMES_DRAWN = 130


def write_fit_report(
    fit: FactorFit, counts: FactorCounts, title: str, sections: dict[str, list[Part]], folder: Path
) -> None:
    """`sections` come first on the page."""
    folder.mkdir(parents=True, exist_ok=True)
    loadings = fit.loadings.reset_index(names="series")
    dates = fit.scores.index
    heading = dates.name or ("date" if isinstance(dates, pd.DatetimeIndex) else "row")
    write_csv(loadings, folder / "loadings.csv")
    write_csv(fit.scores.reset_index(names=heading, allow_duplicates=True), folder / "scores.csv")
    with house_style():
        plots: dict[str, list[Part]] = {
            "Scree": [_draw_scree(counts, fit.loadings.shape[1], folder)],
            "Loadings": [
                _draw_loadings(fit.loadings, folder),
                Listing(loadings, summary="As a table"),
            ],
            "Scores": [_draw_scores(fit.scores, folder)],
        }
    write_page(folder / "index.html", title, [], sections | plots)


def counts_parts(counts: FactorCounts) -> list[Part]:
    return [counts.heading(), Listing(pd.DataFrame([counts.by_rule]))]


def time_axis(index: "pd.Index[Any]") -> Any:
    return index if index.dtype.kind in "Mif" else np.arange(len(index))


def _draw_scree(counts: FactorCounts, n_factors: int, folder: Path) -> Picture:
    figure, axes = panels(2, 2, 2.4, share_y=True)
    shown = {
        "Spatial Kendall's tau matrix": counts.kendall,
        "Second-moment matrix": counts.covariance,
    }
    for position, (ax, (title, shares)) in enumerate(zip(axes, shown.items(), strict=True)):
        leading = shares[:_SCREE_LENGTH]
        ax.semilogy(np.arange(1, len(leading) + 1), leading, **series_style(position))
        ax.axvline(n_factors + 0.5, color="grey", linestyle=":", linewidth=1)
        ax.set(title=title, xlabel="Eigenvalue")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes[0].set_ylabel("Share of the trace")
    plain_log_ticks(axes[0].yaxis)
    return save(
        figure, folder, "scree", "Leading eigenvalues; those left of the dotted line are fitted."
    )


def _draw_loadings(loadings: pd.DataFrame, folder: Path) -> Picture:
    drawn = loadings.iloc[:, :_MAX_FACTORS_DRAWN]
    places = np.arange(len(drawn))
    figure, axes = panels(drawn.shape[1], 1, 2.4 if drawn.shape[1] == 1 else 1.5)
    for number, (ax, name) in enumerate(zip(axes, drawn, strict=True), start=1):
        width = min(8.0, max(0.3, 300 / len(drawn)))
        ax.vlines(places, 0, drawn[name], color=series_style(0)["color"], linewidth=width)
        ax.axhline(0, color="black", linewidth=0.6)
        ax.set(ylabel=f"Factor {number}", xticks=[], xlim=(-1, len(drawn)))
    step = -(-len(drawn) // _MAX_NAMES_DRAWN)
    names = [
        name if len(name) <= 24 else f"{name[:11]}…{name[-12:]}" for name in drawn.index[::step]
    ]
    axes[-1].set_xticks(places[::step], names, rotation=90, fontsize=min(8, 430 / len(names)))
    return save(figure, folder, "loadings", "Loadings by series.")


def _draw_scores(scores: pd.DataFrame, folder: Path) -> Picture:
    drawn = scores.iloc[:, :_MAX_FACTORS_DRAWN]
    figure, axes = panels(drawn.shape[1], 1, 2.2 if drawn.shape[1] == 1 else 1.4)
    for number, (ax, name) in enumerate(zip(axes, drawn, strict=True), start=1):
        ax.plot(time_axis(drawn.index), drawn[name], color=series_style(0)["color"], linewidth=0.8)
        ax.set_ylabel(f"Factor {number}")
    return save(figure, folder, "scores", "Scores over time.")
