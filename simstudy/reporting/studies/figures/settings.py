"""The settings, each a term in a cell, whose single answers a figure shows."""

from typing import NamedTuple

from simstudy.reporting.studies.figures.panels import (
    MOST_PANELS,
    about_the_rest,
    joined,
    short_titles,
)
from simstudy.reporting.studies.samples import Drawn
from simstudy.reporting.studies.view import View

_MOST_ROWS = 4


class Setting(NamedTuple):
    """`drawn` has the answers of every method, by its number."""

    cell: int
    term: str
    title: str
    drawn: dict[int, Drawn]


class Settings(NamedTuple):
    """`shared` says what all that are `shown` have in common, and `rest` what is left out."""

    shown: list[Setting]
    shared: str
    rest: str


def first_settings(view: View, panels_each: int) -> Settings:
    """As many as one figure holds."""
    answers, selection = view.summary.samples.answers, view.summary.selection
    terms = list(filter(selection.has_term, view.summary.terms))
    sampled = {(cell, term) for (cell, term, _), drawn in answers.items() if drawn.size}
    most = MOST_PANELS if panels_each < 2 else min(_MOST_ROWS, MOST_PANELS // panels_each) or 1
    places = sorted(sampled, key=lambda place: (place[0], terms.index(place[1])))[:most]
    titles, shared = short_titles(view, (cell for cell, _ in places))
    shown = [
        Setting(
            cell,
            term,
            joined(titles[cell], view.labels.term(term)),
            {at: answers[cell, term, at] for at in view.manifest.numbers("estimator")},
        )
        for cell, term in places
    ]
    things = "pairs of a cell and a term" if len(terms) > 1 else "cells"
    return Settings(shown, shared, about_the_rest(len(shown), len(view.cells) * len(terms), things))


def panel_title(view: View, method: int, setting: Setting) -> str:
    """With a † if the panel rests on fewer replications than the study has."""
    size = setting.drawn[method].size
    mark = f" †{size}" if 0 < size < view.manifest.replications else ""
    return f"{view.labels.methods()[method].text}{mark}\n{setting.title}".strip()


def about_marks(titles: list[str]) -> str:
    is_marked = any(" †" in title for title in titles)
    return " After † stands the number of replications that count." if is_marked else ""
