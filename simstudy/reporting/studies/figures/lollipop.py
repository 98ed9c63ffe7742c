"""Each measure as a point with its Monte Carlo interval, on a stem from its target."""

import numpy as np
import pandas as pd

from simstudy.base.summaries import Z
from simstudy.reporting.chart_data import COLUMN_WIDTH, Chart, Intervals, Line, Panel
from simstudy.reporting.studies.figures.panels import (
    MOST_PANELS,
    RINGS,
    about_the_rest,
    cell_title,
    is_flagged,
    joined,
)
from simstudy.reporting.studies.measures import Measure, by_heading
from simstudy.reporting.studies.view import View

# The most points in a panel, and in inches the height of each and of what surrounds them.
_MOST_POINTS = 32
_POINT_HEIGHT = 0.085
_AROUND_PANEL = 0.55
_PANEL_WIDTH = 1.3
_CHARACTER_WIDTH = 0.058
# The share of a setting's row that its methods take.
_FILLED = 0.72


def lollipop_charts(view: View) -> list[Chart]:
    all_families = by_heading(view.measures)
    families = all_families[: MOST_PANELS + 1]
    terms = {own.term: own.term_title for family in families for own in family}
    has_value = view.table["value"].notna()
    term_of = {own.name: own.term for own in view.measures}
    rows = view.table.assign(term=view.table["measure"].map(term_of))[has_value]
    settings = list(dict.fromkeys(zip(rows["cell"].tolist(), rows["term"].tolist(), strict=True)))
    shown = [own for own in settings if own[1] in terms][
        : max(1, _MOST_POINTS // len(view.methods))
    ]
    if not shown:
        return []
    places = pd.DataFrame(shown, columns=["cell", "term"]).assign(place=range(len(shown)))
    rows = rows.merge(places)
    ticks = [
        (
            float(at),
            joined(cell_title(view, cell), terms[term]).replace(", ", ",\n", 1 if term else 0),
        )
        for at, (cell, term) in enumerate(shown)
    ]
    panels = [_panel(view, family, rows, ticks) for family in families]
    caption = (
        "Each measure with its 95% Monte Carlo interval. A stem leads from the measure's target, "
        "which is dotted, or else from zero."
    )
    caption += about_the_rest(len(shown), len(settings), "rows")
    if len(families) < len(all_families):
        caption += (
            f" Only the first {len(families)} measures are drawn; report.columns picks others."
        )
    longest = max(len(line) for _, name in ticks for line in name.split("\n"))
    columns = 2 if len(shown) * len(view.methods) <= _MOST_POINTS / 2 else 3
    width = max(COLUMN_WIDTH, _CHARACTER_WIDTH * longest + _PANEL_WIDTH * columns)
    height = _AROUND_PANEL + _POINT_HEIGHT * len(shown) * max(3, len(view.methods) + 1)
    footnote = RINGS if any(line.flagged for panel in panels for line in panel.lines) else ""
    return [
        Chart(
            "lollipop", caption, panels, columns, height, view.legend,
            shares_y=True, footnote=footnote, width=width,
        )
    ]  # fmt: skip


def _panel(
    view: View, family: list[Measure], rows: pd.DataFrame, ticks: list[tuple[float, str]]
) -> Panel:
    measure, edges = family[0], (len(ticks) - 0.5, -0.5)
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
