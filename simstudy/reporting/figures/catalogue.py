"""The figures that `report.figures` can name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from simstudy.render.charts import Chart
from simstudy.reporting.figures.boxplots import boxplot_charts, figure1_charts
from simstudy.reporting.figures.cost import cost_charts, league_table
from simstudy.reporting.figures.lollipop import lollipop_charts
from simstudy.reporting.figures.nested_loop import factors_of, nested_loop_charts
from simstudy.reporting.figures.normality import histogram_charts, qq_charts
from simstudy.reporting.figures.rates import POWERS, fitted_rates, rate_charts
from simstudy.reporting.figures.scatter import scatter_charts
from simstudy.reporting.figures.zip_plot import zip_charts
from simstudy.reporting.view import View


@dataclass(frozen=True)
class FigureTable:
    """A table that comes with a figure. It is printed, has a section of the page, and may be
    written to a parquet `file`."""

    compute: Callable[[View], pd.DataFrame]
    heading: str
    caption: str
    digits: int
    file: str | None = None


@dataclass(frozen=True)
class FigureKind:
    """`powers` names the metrics of which it needs the median, each raised to a power first.

    `needs_measure` is a performance measure without which it cannot be drawn.
    """

    charts: Callable[[View], list[Chart]]
    table: FigureTable | None = None
    powers: Mapping[str, int] = field(default_factory=dict)
    needs_sizes: bool = False
    needs_measure: str | None = None


_RATES = FigureTable(
    fitted_rates, "Rates", "Log-log slopes of the median errors.", 3, "rates.parquet"
)
_LEAGUE = FigureTable(league_table, "Accuracy and cost", "Over all cells of the study.", 2)

_NESTED_BY_DEFAULT = ("bias", "coverage", "rejection")

FIGURES = {
    "boxplots": FigureKind(boxplot_charts),
    "qq": FigureKind(qq_charts),
    "histogram": FigureKind(histogram_charts),
    "figure1": FigureKind(figure1_charts),
    "rates": FigureKind(rate_charts, _RATES, POWERS, needs_sizes=True),
    "cost": FigureKind(cost_charts, _LEAGUE),
    "lollipop": FigureKind(lollipop_charts),
    "nested_loop": FigureKind(nested_loop_charts),
    "zip": FigureKind(zip_charts, needs_measure="coverage"),
    "scatter": FigureKind(scatter_charts, needs_measure="empirical_se"),
}


def fitting_charts(view: View) -> list[Chart]:
    """Those that a report has unless `report.figures` is given."""
    keys = view.summary.performance
    if keys is None:
        return boxplot_charts(view)
    charts = lollipop_charts(view)
    if len(factors_of(view)) > 1:
        usual = [f"nested_loop_{name}" for name in _NESTED_BY_DEFAULT]
        nested = nested_loop_charts(view)
        charts += [chart for chart in nested if chart.name in usual] or nested[:1]
    if keys.has("coverage"):
        charts += zip_charts(view)
    if keys.has("empirical_se"):
        charts += scatter_charts(view)[:1]
    if any(measure.series for measure in view.measures):
        charts += boxplot_charts(view)
    return charts


FITTING = FigureKind(fitting_charts)
