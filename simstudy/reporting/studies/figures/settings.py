"""The settings, each a term in a cell, whose single answers a figure shows."""

from typing import NamedTuple

from simstudy.reporting.studies.figures.panels import (
    MOST_PANELS,
    about_the_rest,
    cell_title,
    joined,
)
from simstudy.reporting.studies.samples import Drawn
from simstudy.reporting.studies.view import View


class Setting(NamedTuple):
    """`drawn` has the answers of every method, by its number."""

    cell: int
    term: str
    title: str
    drawn: dict[int, Drawn]


def first_settings(view: View, panels_each: int) -> tuple[list[Setting], str]:
    """As many as one figure holds, and what its caption says of the others."""
    answers, selection = view.summary.samples.answers, view.summary.selection
    terms = list(filter(selection.has_term, view.summary.terms))
    sampled = {(cell, term) for (cell, term, _), drawn in answers.items() if drawn.size}
    places = sorted(sampled, key=lambda place: (place[0], terms.index(place[1])))
    settings = [
        Setting(
            cell,
            term,
            joined(cell_title(view, cell), view.labels.term(term)),
            {at: answers[cell, term, at] for at in view.manifest.numbers("estimator")},
        )
        for cell, term in places[: max(1, MOST_PANELS // max(1, panels_each))]
    ]
    things = "pairs of a cell and a term" if len(terms) > 1 else "cells"
    return settings, about_the_rest(len(settings), len(view.cells) * len(terms), things)


def panel_title(view: View, method: int, setting: Setting) -> str:
    """With a † if the panel rests on fewer replications than the study has."""
    size = setting.drawn[method].size
    mark = f" †{size}" if 0 < size < view.manifest.replications else ""
    return f"{view.labels.methods()[method].text}{mark}\n{setting.title}".strip()


def about_marks(titles: list[str]) -> str:
    is_marked = any(" †" in title for title in titles)
    return " After † stands the number of replications that count." if is_marked else ""
