"""The files of `simstudy empirical`: its tables, Figures 2 and 3, and a page."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from simstudy.analysis.empirical import Section5
from simstudy.analysis.report.figures import row_places
from simstudy.base.text import counted
from simstudy.plugins.built_ins import traits_of
from simstudy.render.charts import Picture
from simstudy.render.house_style import add_legend, house_style, panels, save, series_style
from simstudy.render.page import Listing, Part, write_page
from simstudy.render.spreadsheet import write_csv

PERFORMANCE_NOTE = (
    "Minimum-variance portfolio, without trading costs. The return is over the whole span; the "
    "volatility is yearly, or per row in a file without dates."
)


def write_empirical_report(
    analysis: Section5,
    diagnostics: pd.DataFrame,
    title: str,
    sections: dict[str, list[Part]],
    folder: Path,
) -> None:
    """`sections` come first on the page."""
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(diagnostics, folder / "diagnostics.csv")
    write_csv(analysis.portfolio, folder / "portfolio.csv")
    write_csv(analysis.performance, folder / "performance.csv")
    write_csv(analysis.sensitivity, folder / "sensitivity.csv")
    with house_style():
        results: dict[str, list[Part]] = {
            "Portfolio": [
                PERFORMANCE_NOTE,
                Listing(analysis.performance, 4),
                _draw_figure2(analysis, folder),
            ],
            "Sensitivity": [
                _draw_figure3(analysis.sensitivity, folder),
                Listing(analysis.sensitivity, 4, summary="As a table"),
            ],
        }
    write_page(folder / "index.html", title, [], sections | results)


def _draw_figure2(analysis: Section5, folder: Path) -> Picture:
    def curve(ax: Axes, rows: pd.DataFrame, position: int) -> Artist:
        dates = row_places(pd.Index([analysis.opening, *rows["date"]]))
        return ax.plot(dates, [1.0, *rows["net_value"]], **series_style(position, marker=""))[0]

    figure = _by_factor_count(analysis.portfolio, "Net value", curve)
    return save(
        figure, folder, "figure2", "Net value of the portfolio, as in the paper's Figure 2."
    )


def _draw_figure3(sensitivity: pd.DataFrame, folder: Path) -> Picture:
    def curve(ax: Axes, rows: pd.DataFrame, position: int) -> Artist:
        style = series_style(position)
        shares, distances, errors = rows["contamination"], rows["distance"], 2 * rows["mcse"]
        ax.vlines(
            shares, distances - errors, distances + errors, color=style["color"], linewidth=0.8
        )
        ax.set_xlabel("Entries doubled")
        ax.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
        return ax.plot(shares, distances, **style)[0]

    figure = _by_factor_count(sensitivity, "Change of the loading space", curve)
    caption = "Mean change of the loading space, ± two standard errors, as in the paper's Figure 3."
    return save(figure, folder, "figure3", caption)


def _by_factor_count(
    table: pd.DataFrame, y_label: str, curve: Callable[[Axes, pd.DataFrame, int], Artist]
) -> Figure:
    """A panel for each number of factors, with a curve for each estimator."""
    counts, labels = table["n_factors"].unique(), table["estimator"].unique()
    figure, axes = panels(len(counts), 2, 2.6, share_y=True)
    for ax, count in zip(axes, counts, strict=True):
        rows = table[table["n_factors"] == count]
        handles = [
            curve(ax, rows[rows["estimator"] == label], at) for at, label in enumerate(labels)
        ]
        ax.set_title(counted(count, "factor"))
    for ax in axes[::2]:
        ax.set_ylabel(y_label)
    add_legend(figure, handles, [traits_of(label).title or label for label in labels])
    return figure
