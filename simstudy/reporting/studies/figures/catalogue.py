"""The figures that `report.figures` can name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from simstudy.reporting.chart_data import Chart
from simstudy.reporting.studies.figures.boxplots import boxplot_charts, figure1_charts
from simstudy.reporting.studies.figures.cost import cost_charts, league_table
from simstudy.reporting.studies.figures.normality import histogram_charts, qq_charts
from simstudy.reporting.studies.figures.rates import POWERS, fitted_rates, rate_charts
from simstudy.reporting.studies.measures import Measure
from simstudy.reporting.studies.summary import StudySummary


@dataclass(frozen=True)
class Listed:
    """A table that comes with a figure. It is printed, has a section of the page, and may be
    written to a parquet `file`."""

    table: Callable[[StudySummary, list[Measure]], pd.DataFrame]
    heading: str
    caption: str
    digits: int
    file: str | None = None


@dataclass(frozen=True)
class Figure:
    """`powers` names the metrics of which it needs the median, each raised to a power first."""

    charts: Callable[[StudySummary, list[Measure]], list[Chart]]
    listed: Listed | None = None
    powers: Mapping[str, int] = field(default_factory=dict)
    needs_sizes: bool = False


_RATES = Listed(fitted_rates, "Rates", "Log-log slopes of the median errors.", 3, "rates.parquet")
_LEAGUE = Listed(league_table, "Accuracy and cost", "Over all cells of the study.", 2)

FIGURES = {
    "boxplots": Figure(boxplot_charts),
    "qq": Figure(qq_charts),
    "histogram": Figure(histogram_charts),
    "figure1": Figure(figure1_charts),
    "rates": Figure(rate_charts, _RATES, POWERS, needs_sizes=True),
    "cost": Figure(cost_charts, _LEAGUE),
}
