"""The settings, each a term in a cell, whose single answers a figure shows."""

from dataclasses import replace
from typing import NamedTuple

from simstudy.measures.samples import KeptAnswers
from simstudy.render.charts import COLUMN_WIDTH, Chart, Panel
from simstudy.reporting.figures.panels import (
    MOST_PANELS,
    about_the_rest,
    joined,
    of_term,
    short_titles,
)
from simstudy.reporting.view import View

_MOST_ROWS = 4
_MOST_COLUMNS = 4
_USUAL_COLUMNS = 3
# In inches.
_MARGIN = 0.5
_PANEL_WIDTH = 1.05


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
    most = MOST_PANELS if panels_each < 2 else min(_MOST_ROWS, MOST_PANELS // panels_each) or 1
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


def panel_title(view: View, method: int, setting: Setting) -> str:
    """With a † if the panel rests on fewer replications than the study has."""
    size = setting.drawn[method].size
    mark = f" †{size}" if 0 < size < view.study.replications else ""
    return view.labels.methods()[method].text + mark


def small_multiples(
    name: str, caption: str, settings: Settings, rows: list[list[Panel]], height: float
) -> Chart:
    """`rows` has the panels of each setting. They get a row of the figure if they fit one."""
    per_setting = len(rows[0])
    has_rows = 1 < per_setting <= _MOST_COLUMNS
    panels = []
    for setting, row in zip(settings.shown, rows, strict=True):
        if has_rows:  # a row has one scale
            panels.append(replace(row[0], row_title=setting.title))
            panels += [replace(panel, has_y_numbers=False) for panel in row[1:]]
        else:
            panels += [replace(own, title=f"{own.title}\n{setting.title}".strip()) for own in row]
    if any(" †" in panel.title for panel in panels):
        caption += " After † stands the number of replications that count."
    columns = per_setting if has_rows else min(len(panels), _USUAL_COLUMNS)
    return Chart(
        name, caption + settings.rest, panels, columns, height,
        footnote=settings.shared, width=max(COLUMN_WIDTH, _MARGIN + _PANEL_WIDTH * columns),
    )  # fmt: skip
