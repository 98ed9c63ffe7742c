"""Each measure as a point with its Monte Carlo interval, on a stem from its target."""

import math

import numpy as np
import pandas as pd

from simstudy.measures.definitions import Z
from simstudy.measures.measure import Measure, by_heading
from simstudy.render.charts import COLUMN_WIDTH, Chart, Intervals, Line, Panel
from simstudy.reporting.figures.panels import (
    RINGS,
    about_the_rest,
    is_flagged,
    of_term,
    short_titles,
)
from simstudy.reporting.view import View

_MOST_MEASURES = 13
_TALLEST = 8.7
# The most points in a panel, and in inches the height of each and of what surrounds them.
_MOST_POINTS = 48
_POINT_HEIGHT = 0.07
_AROUND_PANEL = 0.55
_PANEL_WIDTH = 1.2
_CHARACTER_WIDTH = 0.058
# The share of a setting's row that its methods take.
_FILLED = 0.72


def lollipop_charts(view: View) -> list[Chart]:
    """One figure, with a panel for each measure and a row for each cell and term."""
    families = by_heading(view.measures)
    titles = {
        own.name: of_term(own.term_title) for family in families[:_MOST_MEASURES] for own in family
    }
    rows = view.table.assign(term=view.table["measure"].map(titles)).dropna(
        subset=["term", "value"]
    )
    settings = rows[["cell", "term"]].drop_duplicates()
    shown = settings.head(max(1, _MOST_POINTS // len(view.methods)))
    if shown.empty:
        return []
    rows = rows.merge(shown.assign(place=range(len(shown))))
    cells, shared = short_titles(view, shown["cell"].tolist())
    names = [
        "\n".join(filter(None, (cells[cell], term))) for cell, term in shown.itertuples(index=False)
    ]
    panels = [_panel(view, family, rows, names) for family in families[:_MOST_MEASURES]]
    caption = (
        "Each measure with its 95% Monte Carlo interval. A stem leads from the measure's target, "
        "which is dotted, or else from zero."
    )
    caption += about_the_rest(len(shown), len(settings), "rows")
    if len(panels) < len(families):
        caption += f" Only the first {len(panels)} measures are drawn; report.columns picks others."
    return [_chart(view, caption, panels, names, shared)]


def _chart(view: View, caption: str, panels: list[Panel], names: list[str], shared: str) -> Chart:
    """In two columns, unless that would be taller than a page."""
    height = _AROUND_PANEL + _POINT_HEIGHT * len(names) * max(3.6, len(view.methods) + 0.5)
    columns = max(2, math.ceil(len(panels) / max(1, _TALLEST // height)))
    longest = max(len(line) for name in names for line in name.split("\n"))
    width = max(COLUMN_WIDTH, _CHARACTER_WIDTH * longest + _PANEL_WIDTH * min(columns, len(panels)))
    has_rings = any(line.flagged for panel in panels for line in panel.lines)
    footnote = f"{shared} {RINGS if has_rings else ''}".strip()
    return Chart(
        "lollipop", caption, panels, columns, height, view.legend,
        shares_y=True, footnote=footnote, width=width,
    )  # fmt: skip


def _panel(view: View, family: list[Measure], rows: pd.DataFrame, names: list[str]) -> Panel:
    measure, edges = family[0], (len(names) - 0.5, -0.5)
    ticks = [(float(at), name) for at, name in enumerate(names)]
    rows = rows[rows["measure"].isin([own.name for own in family])]
    target = 0.0 if isinstance(measure.best, str) else measure.best
    lines = [] if isinstance(measure.best, str) else [Line([target] * 2, list(edges), None)]
    intervals = []
    for style, method in enumerate(view.methods):
        own = rows[rows["method"] == method]
        offset = _FILLED * ((style + 0.5) / len(view.methods) - 0.5)
        x, y = own["value"].to_numpy(), (own["place"] + offset).tolist()
        reach = Z * own["mcse"].to_numpy()
        flagged = np.flatnonzero(is_flagged(view, own)).tolist()
        intervals.append(Intervals([target] * len(y), x.tolist(), y, style, thickness=0.4))
        intervals.append(Intervals((x - reach).tolist(), (x + reach).tolist(), y, style, 1.8))
        lines.append(Line(x.tolist(), y, style, form="points", flagged=flagged))
    return Panel(measure.heading, lines=lines, intervals=intervals, y_ticks=ticks, y_limits=edges)
