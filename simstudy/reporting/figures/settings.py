"""The settings, each a term in a cell, whose single answers a figure shows."""

import math
from dataclasses import replace
from typing import NamedTuple

from simstudy.measures.samples import MAX_DRAWN_SETTINGS, KeptAnswers
from simstudy.render.charts import COLUMN_WIDTH, WIDTH, Chart, Panel
from simstudy.reporting.figures.panels import about_the_rest, joined, of_term, short_titles
from simstudy.reporting.line import figure_width
from simstudy.reporting.view import View

Limits = tuple[float, float]

_MOST_PANELS = 40
_COLUMNS_OF_ONE_METHOD = 3
# Panels share a scale only if it is at most so many times as long as each needs.
_MOST_STRETCH = 4
# In inches.
_MARGIN = 0.5
_PANEL_WIDTH = 1.3
_LEAST_PANEL_WIDTH = 0.8
_PANEL_HEIGHT = 1.45
_LEAST_PANEL_HEIGHT = 0.95
_TALLEST = 6.2


class Setting(NamedTuple):
    """`drawn` has the answers of every method, by its number."""

    cell: int
    term: str
    title: str
    drawn: dict[int, KeptAnswers]


class Settings(NamedTuple):
    """`shared` says what all that are `shown` have in common, and `rest` what is left out."""

    shown: list[Setting]
    shared: str
    rest: str


def first_settings(view: View, panels_each: int) -> Settings:
    """As many as one figure holds."""
    answers, selection = view.summary.samples.answers, view.where
    terms = list(filter(selection.has_term, view.summary.terms))
    sampled = {(cell, term) for (cell, term, _), drawn in answers.items() if drawn.size}
    most = min(MAX_DRAWN_SETTINGS // _n_lines(view, panels_each), _MOST_PANELS // panels_each) or 1
    places = sorted(sampled, key=lambda place: (place[0], terms.index(place[1])))[:most]
    titles, shared = short_titles(view, (cell for cell, _ in places))
    shown = [
        Setting(
            cell,
            term,
            joined(titles[cell], of_term(view.labels.term(term))),
            {at: answers[cell, term, at] for at in view.study.numbers("estimator")},
        )
        for cell, term in places
    ]
    things = "pairs of a cell and a term" if len(terms) > 1 else "cells"
    return Settings(shown, shared, about_the_rest(len(shown), len(view.cells) * len(terms), things))


def shared_limits(needed: list[Limits | None]) -> list[Limits]:
    """An axis's limits for each panel of a row, from those that it needs, if any.

    Panels share a scale, so that they can be compared, unless that would squash one of them.
    """
    spans = {at: limits for at, limits in enumerate(needed) if limits}
    groups: list[tuple[list[int], float, Limits]] = []
    for at, (low, high) in sorted(spans.items(), key=lambda item: item[1][1] - item[1][0]):
        for number, (members, shortest, (start, end)) in enumerate(groups):
            both = min(low, start), max(high, end)
            if both[1] - both[0] <= _MOST_STRETCH * shortest:
                groups[number] = [*members, at], shortest, both
                break
        else:
            groups.append(([at], high - low, (low, high)))
    found = {at: limits for members, _, limits in groups for at in members}
    return [found.get(at, groups[0][2] if groups else (-1, 1)) for at in range(len(needed))]


def grid_chart(
    view: View, name: str, caption: str, settings: Settings, rows: list[dict[int, Panel]]
) -> Chart:
    """A row for each setting and a column for each method. `rows` has the panels by method.

    Methods that one row cannot hold go on in the next. A single method's settings share rows.
    """
    n_methods = len(rows[0])
    n_lines = _n_lines(view, n_methods)
    columns = math.ceil(n_methods / n_lines)
    panels: list[Panel] = []
    for setting, row in zip(settings.shown, rows, strict=True):
        names_methods = not panels or n_lines > 1 or n_methods == 1
        titled = [replace(row[at], title=_title(view, at, setting, names_methods)) for at in row]
        if n_methods == 1:
            panels.append(replace(titled[0], title=f"{titled[0].title}\n{setting.title}".strip()))
            continue
        titled[0] = replace(titled[0], row_title=setting.title)
        for at, panel in enumerate(titled):
            repeats = at % columns and panel.y_limits == titled[at - 1].y_limits
            panels.append(replace(panel, has_y_numbers=not repeats))
        panels += [Panel()] * (-n_methods % columns)
    if n_methods == 1:
        columns = min(len(panels), _COLUMNS_OF_ONE_METHOD)
    if any("†" in panel.title for panel in panels):
        caption += " A † is followed by the number of replications that count."
    n_scales = max(len({(p.x_limits, p.y_limits) for p in row.values()}) for row in rows)
    footnote = f"{settings.shared} {'The scales differ between methods.' * (n_scales > 1)}".strip()
    height = min(_PANEL_HEIGHT, _TALLEST / math.ceil(len(panels) / columns))
    return Chart(
        name, caption + settings.rest, panels, columns, max(_LEAST_PANEL_HEIGHT, height),
        footnote=footnote, width=min(WIDTH, max(COLUMN_WIDTH, _MARGIN + _PANEL_WIDTH * columns)),
        is_grid=n_methods > 1,
    )  # fmt: skip


def _n_lines(view: View, n_methods: int) -> int:
    """The rows of the figure that one setting takes."""
    most_columns = ((figure_width(view.options) or WIDTH) - _MARGIN) // _LEAST_PANEL_WIDTH
    return math.ceil(n_methods / max(1, most_columns))


def _title(view: View, method: int, setting: Setting, names_method: bool) -> str:
    """With a † if the panel rests on fewer replications than its cell has."""
    size = setting.drawn[method].size
    expected = view.table["expected"][view.table["cell"] == setting.cell].max()
    name = view.labels.methods()[method].text if names_method else ""
    return f"{name} †{size}".lstrip() if 0 < size < expected else name
