"""The nested loop plot of Rücker and Schwarzer (2014): one measure over all the cells."""

from typing import Any, NamedTuple

import numpy as np

from simstudy.base.text import some_of
from simstudy.measures.measure import Measure, by_heading
from simstudy.render.chart_files import file_stem
from simstudy.render.charts import COLUMN_WIDTH, WIDTH, Chart, Line, Panel, Text
from simstudy.reporting.figures.panels import RINGS, about_the_rest, is_flagged, of_term
from simstudy.reporting.view import View

_MOST_TERMS = 5
_MOST_LEVELS_NAMED = 8
# In inches.
_PANEL_HEIGHT = 2.3
_HEIGHT_OF_TERM = 1.2
_HEIGHT_OF_FACTOR = 0.45
_WIDTH_OF_CELL = 0.07
_CHARACTER_WIDTH = 0.062
# The share of a factor's height that its steps take; its name has the rest.
_STEPS = 0.4


class Factor(NamedTuple):
    """`levels` are as they are shown, and `of_cell` has each cell's position among them."""

    name: str
    levels: list[str]
    of_cell: dict[int, int]


def factors_of(view: View) -> list[Factor]:
    """What differs between the cells that are shown, outermost first."""
    study, labels = view.study, view.labels
    cells = {number: study.cells[number] for number in view.cells}
    names = [*study.cells[0].setting, *(("p", "n") if study.has_sizes else ())]
    factors = []
    for name in dict.fromkeys(names):
        values = {at: (cell.model | cell.setting).get(name) for at, cell in cells.items()}
        texts = {at: labels.value(name, value) for at, value in values.items()}
        factors.append(_factor(labels.parameter(name).text, values, texts))
    if laws := labels.distributions():
        texts = {at: laws[cell.distribution].text for at, cell in cells.items()}
        factors.append(_factor("Distribution", texts, texts))
    return [factor for factor in factors if len(factor.levels) > 1]


def nested_loop_charts(view: View) -> list[Chart]:
    """A figure for each measure, with a panel for each term."""
    factors = factors_of(view)
    cells = sorted(view.cells, key=lambda cell: [factor.of_cell[cell] for factor in factors])
    steps = _factor_panel(factors, cells)
    longest = max((len(text.text) for text in steps.texts), default=0)
    needed = 0.8 + max(_WIDTH_OF_CELL * len(cells), _CHARACTER_WIDTH * longest)
    charts = []
    for family in by_heading(view.measures):
        panels = [_panel(view, measure, cells) for measure in family[:_MOST_TERMS]]
        caption = (
            f"{family[0].heading} in every cell. The steps beneath give each factor's level, from "
            "the first one listed to the last."
        )
        if not isinstance(family[0].best, str):
            caption += f" The dotted line is the target, {family[0].best:g}."
        caption += about_the_rest(len(panels), len(family), "terms")
        is_marked = any(line.flagged for panel in panels for line in panel.lines)
        heights = [_PANEL_HEIGHT if len(panels) == 1 else _HEIGHT_OF_TERM] * len(panels)
        if factors:
            panels, heights = [*panels, steps], [*heights, _HEIGHT_OF_FACTOR * len(factors)]
        charts.append(
            Chart(
                file_stem("nested_loop", *family[0].file_name), caption, panels, 1, 1.0,
                view.legend, shares_x=True, footnote=RINGS if is_marked else "",
                width=min(WIDTH, max(COLUMN_WIDTH, needed)), heights=heights,
                y_label=family[0].heading,
            )
        )  # fmt: skip
    return charts


def _factor(name: str, values: dict[int, Any], texts: dict[int, str]) -> Factor:
    """Numbers ascend, and other levels come as the study lists them."""
    cells = list(values)
    if all(isinstance(value, int | float) for value in values.values()):
        cells.sort(key=values.__getitem__)
    levels = {text: at for at, text in enumerate(dict.fromkeys(texts[cell] for cell in cells))}
    return Factor(name, list(levels), {cell: levels[text] for cell, text in texts.items()})


def _edges(cells: list[int]) -> list[float]:
    return [float(edge) for edge in range(len(cells) + 1)]


def _panel(view: View, measure: Measure, cells: list[int]) -> Panel:
    rows = view.rows(measure)
    rows = rows.assign(is_flagged=is_flagged(view, rows) & rows["value"].notna())
    lines = []
    for style, method in enumerate(view.methods):
        of_method = rows[rows["method"] == method].set_index("cell").reindex(cells)
        flagged = np.flatnonzero(of_method["is_flagged"].eq(True)).tolist()
        lines.append(
            Line(_edges(cells), of_method["value"].tolist(), style, form="steps", flagged=flagged)
        )
    if not isinstance(measure.best, str):
        lines.append(Line([0, len(cells)], [measure.best] * 2, None))
    return Panel(of_term(measure.term_title), lines=lines, ticks=[], x_limits=(0, len(cells)))


def _factor_panel(factors: list[Factor], cells: list[int]) -> Panel:
    lines, texts = [], []
    for floor, factor in enumerate(reversed(factors)):
        rise = _STEPS / (len(factor.levels) - 1)
        heights = [floor + rise * factor.of_cell[cell] for cell in cells]
        lines.append(Line(_edges(cells), heights, None, form="steps"))
        name = f"{factor.name}: {some_of(factor.levels, _MOST_LEVELS_NAMED)}"
        texts.append(Text(0, floor + _STEPS + 0.05, name))
    return Panel(lines=lines, texts=texts, ticks=[], y_ticks=[], y_limits=(-0.15, len(factors)))
