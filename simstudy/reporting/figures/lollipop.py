"""Each measure as a point with its Monte Carlo interval, on a stem from its target."""

import math
import textwrap

import numpy as np
import pandas as pd

from simstudy.measures.definitions import Z
from simstudy.measures.measure import Measure, by_heading
from simstudy.render.charts import COLUMN_WIDTH, WIDTH, Chart, Intervals, Line, Panel, stubs_width
from simstudy.render.maths import has_formula
from simstudy.reporting.figures.panels import (
    RINGS,
    about_the_rest,
    is_flagged,
    short_titles,
)
from simstudy.reporting.line import figure_width
from simstudy.reporting.view import View

_TERM = "Term"
_MOST_MEASURES = 13
_TALLEST = 8.7
# The most points in a panel, and in inches the height of each and of what surrounds them.
_MOST_POINTS = 48
_POINT_HEIGHT = 0.08
_AROUND_PANEL = 0.55
_LEAST_HEIGHT = 1.2
_PANEL_WIDTH = 1.25
_LEAST_PANEL_WIDTH = 0.9
# In characters. A longer label is broken into lines.
_LONGEST_LINE = 16
# The share of a setting's row that its methods take.
_FILLED = 0.72


def lollipop_charts(view: View) -> list[Chart]:
    """One figure, with a panel for each measure and a row for each cell and term."""
    families = by_heading(view.measures)
    titles = {m.name: m.term_title for family in families[:_MOST_MEASURES] for m in family}
    rows = view.table.assign(term=view.table["measure"].map(titles)).dropna(
        subset=["term", "value"]
    )
    settings = rows[["cell", "term"]].drop_duplicates()
    shown = settings.head(max(1, _MOST_POINTS // len(view.methods)))
    if shown.empty:
        return []
    rows = rows.merge(shown.assign(place=range(len(shown))))
    _, shared = short_titles(view, shown["cell"].tolist())
    stubs = _stubs(view, shown)
    panels = [_panel(view, family, rows, stubs, len(shown)) for family in families[:_MOST_MEASURES]]
    caption = (
        "Each measure with its 95% Monte Carlo interval. A stem leads from the measure's target, "
        "which is dotted, or else from zero."
    )
    caption += about_the_rest(len(shown), len(settings), "rows")
    if len(panels) < len(families):
        caption += f" Only the first {len(panels)} measures are drawn; report.columns picks others."
    return [_chart(view, caption, panels, len(shown), shared)]


def _stubs(view: View, settings: pd.DataFrame) -> list[list[str]]:
    """For each factor that varies, its name and its level in each row. As in a table, a level is
    left blank where it and those before it repeat the row above."""
    rows = [_levels(view, cell, term) for cell, term in settings.itertuples(index=False)]
    names = dict.fromkeys(name for row in rows for name in row)
    stubs, repeats = [], [at > 0 for at in range(len(rows))]
    for name in names:
        levels = [row.get(name, "") for row in rows]
        if len(set(levels)) > 1 or (name == _TERM and levels[0]):
            repeats = [same and levels[at] == levels[at - 1] for at, same in enumerate(repeats)]
            texts = ["" if same else level for level, same in zip(levels, repeats, strict=True)]
            stubs.append([*map(_broken, [name, *texts])])
    return stubs


def _levels(view: View, number: int, term: str) -> dict[str, str]:
    cell, labels = view.study.cells[number], view.labels
    levels = {labels.parameter(n).text: labels.value(n, value) for n, value in cell.setting.items()}
    if cell.distribution:
        levels["Distribution"] = labels.distributions()[cell.distribution].text
    if view.study.has_sizes:
        levels[labels.sides().text] = f"({cell.model['p']}, {cell.model['n']})"
    return levels | {_TERM: term}


def _broken(text: str) -> str:
    return text if has_formula(text) else textwrap.fill(text, _LONGEST_LINE, max_lines=3)


def _chart(view: View, caption: str, panels: list[Panel], n_rows: int, shared: str) -> Chart:
    """With as many panels side by side as the width holds, or as a page's height demands."""
    height = _AROUND_PANEL + _POINT_HEIGHT * n_rows * max(3.6, len(view.methods) + 0.5)
    height = max(_LEAST_HEIGHT, height)
    margin = stubs_width(panels[0].stubs)
    most_columns = max(1, ((figure_width(view.options) or WIDTH) - margin) // _LEAST_PANEL_WIDTH)
    n_lines = min(math.ceil(len(panels) / most_columns), max(1, _TALLEST // height))
    columns = math.ceil(len(panels) / n_lines)
    width = min(WIDTH, max(COLUMN_WIDTH, margin + _PANEL_WIDTH * columns))
    has_rings = any(line.flagged for panel in panels for line in panel.lines)
    footnote = f"{shared} {RINGS if has_rings else ''}".strip()
    return Chart(
        "lollipop", caption, panels, columns, height, view.legend,
        shares_y=True, footnote=footnote, width=width, is_grid=True,
    )  # fmt: skip


def _panel(
    view: View, family: list[Measure], rows: pd.DataFrame, stubs: list[list[str]], n_rows: int
) -> Panel:
    measure, edges = family[0], (n_rows - 0.5, -0.5)
    rows = rows[rows["measure"].isin([member.name for member in family])]
    target = 0.0 if isinstance(measure.best, str) else measure.best
    lines = [] if isinstance(measure.best, str) else [Line([target] * 2, list(edges), None)]
    intervals = []
    for style, method in enumerate(view.methods):
        of_method = rows[rows["method"] == method]
        offset = _FILLED * ((style + 0.5) / len(view.methods) - 0.5)
        x, y = of_method["value"].to_numpy(), (of_method["place"] + offset).tolist()
        reach = Z * of_method["mcse"].to_numpy()
        flagged = np.flatnonzero(is_flagged(view, of_method)).tolist()
        intervals.append(Intervals([target] * len(y), x.tolist(), y, style, thickness=0.4))
        intervals.append(Intervals((x - reach).tolist(), (x + reach).tolist(), y, style, 1.8))
        lines.append(Line(x.tolist(), y, style, form="points", flagged=flagged))
    return Panel(
        measure.heading, lines=lines, intervals=intervals, y_ticks=[], y_limits=edges, stubs=stubs
    )
