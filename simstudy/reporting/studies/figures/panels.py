"""What all of a study's figures share: the titles of panels, their number, and flagged points."""

from collections.abc import Iterable

import pandas as pd

from simstudy.reporting.studies.tables.notes import is_short
from simstudy.reporting.studies.view import View

# Where a figure has terms or a panel for each method, it has no more panels than this.
MOST_PANELS = 12
THE_REST = "report.where picks others."
RINGS = "A ring marks a value that rests on fewer replications, or on doubtful fits."


def cell_title(view: View, number: int) -> str:
    """What tells a cell from the others."""
    return joined(*_parts_of_title(view, number))


def short_titles(view: View, cells: Iterable[int]) -> tuple[dict[int, str], str]:
    """What tells these cells from one another, and a sentence with what they share."""
    parts = {cell: _parts_of_title(view, cell) for cell in cells}
    first = next(iter(parts.values()), [])
    shared = [part for part in first if all(part in own for own in parts.values())]
    titles = {
        cell: joined(*(part for part in own if part not in shared)) for cell, own in parts.items()
    }
    return titles, f"Throughout, {joined(*shared)}." if shared else ""


def _parts_of_title(view: View, number: int) -> list[str]:
    manifest, labels = view.manifest, view.labels
    cell = manifest.cells[number]
    parts = [labels.setting({name: value}) for name, value in cell.setting.items()]
    if cell.distribution:
        parts.append(labels.distributions()[cell.distribution].text)
    if manifest.has_sizes:
        parts.append(labels.size(cell.model["p"], cell.model["n"]).text)
    return parts


def of_term(title: str) -> str:
    """A bare number would not say what it is."""
    return f"term {title}" if title.isdecimal() else title


def joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def about_the_rest(n_drawn: int, n_all: int, things: str) -> str:
    """A sentence for the caption, after a space; or nothing if all are drawn."""
    if n_drawn >= n_all:
        return ""
    return f" Only the first {n_drawn} of {n_all:,} {things} are drawn; {THE_REST}"


def is_flagged(view: View, rows: pd.DataFrame) -> "pd.Series[bool]":
    """Whether the table marks a value with † or ‡."""
    return is_short(rows, view.manifest.replications) | (rows["doubtful"] > 0)
