"""From entries that know their cell, method and measure to the rows and columns of a table."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from simstudy.errors import InputError
from simstudy.render.maths import as_typed
from simstudy.render.table import DASH, Entry, Label, Row, Table
from simstudy.reporting.tables.dimensions import METRIC, TERM, Dimension, Dimensions, Place

Labelled = tuple[Label, ...]
_NO_VALUE = Entry(DASH)
_BLANK = Entry("")


class TablePart(NamedTuple):
    """The entries of one table. `title` says what they share."""

    title: str
    entries: dict[Place, Entry]
    down: list[Dimension]
    across: list[Dimension]


class Caption(NamedTuple):
    """`hints` has, by their headings, what measures hold in parentheses, if that has to be said."""

    caption: str
    notes: str = ""
    hints: Mapping[str, str] = {}


def arranged(
    entries: Mapping[Place, Entry],
    dimensions: Dimensions,
    words_of: Callable[[TablePart], Caption],
    names_one_measure: bool,
) -> list[Table]:
    """A table, or one for each value of `report.split`. Measures without terms stand apart from
    those with terms.

    With `names_one_measure`, the caption stands in for the heading of a single measure.
    """
    tables = []
    for part in (part for side in _by_terms(entries) for part in _parts(side, dimensions)):
        across = part.across
        if names_one_measure and len(across) > 1 and len({p.measure for p in part.entries}) == 1:
            across = [dimension for dimension in across if dimension != METRIC]
        tables.append(_table(part._replace(across=across), dimensions, words_of(part)))
    return tables


def _by_terms(entries: Mapping[Place, Entry]) -> list[dict[Place, Entry]]:
    sides: dict[bool, dict[Place, Entry]] = {True: {}, False: {}}
    for place, entry in entries.items():
        sides[bool(place.term)][place] = entry
    return [side for side in sides.values() if side]


def _parts(entries: dict[Place, Entry], dimensions: Dimensions) -> list[TablePart]:
    if not dimensions.split:
        absent = None if next(iter(entries)).term else TERM
        down = [dimension for dimension in dimensions.down if dimension != absent]
        across = [
            dimension for dimension in dimensions.across if dimension != absent
        ] or dimensions.across
        return [TablePart("", entries, down, across)]
    groups: dict[Labelled, dict[Place, Entry]] = {}
    for place, entry in entries.items():
        shared = tuple(dimensions.label(dimension, place, True) for dimension in dimensions.split)
        groups.setdefault(shared, {})[place] = entry
    return [_trimmed(shared, group, dimensions) for shared, group in groups.items()]


def _trimmed(shared: Labelled, entries: dict[Place, Entry], dimensions: Dimensions) -> TablePart:
    """Without the measures that do not apply here, and with what is constant in the title."""
    measures = {place.measure for place, entry in entries.items() if entry != _NO_VALUE}
    entries = {place: e for place, e in entries.items() if place.measure in measures} or entries
    constant: dict[Dimension, Label] = {}
    for dimension in dimensions.down + dimensions.across:
        labels = {dimensions.label(dimension, place, True) for place in entries}
        if len(labels) == 1 and dimension != METRIC:
            constant[dimension] = labels.pop()
    down = [dimension for dimension in dimensions.down if dimension not in constant]
    across = [
        dimension for dimension in dimensions.across if dimension not in constant
    ] or dimensions.across[-1:]
    title = ", ".join(label.text for label in (*shared, *constant.values()) if label.text)
    return TablePart(title, entries, down, across)


def _table(part: TablePart, dimensions: Dimensions, words: Caption) -> Table:
    def label_of(dimension: Dimension, place: Place, stands_alone: bool) -> Label:
        if dimension == METRIC:
            return Label(place.measure, hint=words.hints.get(place.measure, ""))
        return dimensions.label(dimension, place, stands_alone)

    down, across = part.down, part.across
    ranks: dict[Dimension, dict[Label, int]] = {dimension: {} for dimension in down + across}
    grid: dict[tuple[Labelled, Labelled, Labelled], Entry] = {}
    for place, entry in part.entries.items():
        stub = tuple([label_of(dimension, place, False) for dimension in down])
        head = tuple([label_of(dimension, place, True) for dimension in across])
        for dimension, label in zip(down + across, stub + head, strict=True):
            ranks[dimension].setdefault(label, len(ranks[dimension]))
        if (stub, head[:-1], head[-1:]) in grid:
            shared = as_typed(", ".join(label.text for label in stub + head))
            raise InputError(
                f"two values would share the table's entry {shared}. Give one another label."
            )
        grid[stub, head[:-1], head[-1:]] = entry

    def ordered(side: int, placed: list[Dimension]) -> list[Labelled]:
        def rank(labels: Labelled) -> list[int]:
            return [
                ranks[dimension][label] for dimension, label in zip(placed, labels, strict=True)
            ]

        return sorted({key[side] for key in grid}, key=rank)

    stubs, spans, columns = ordered(0, down), ordered(1, across[:-1]), ordered(2, across[-1:])
    groups: dict[Labelled, int] = {}
    rows = []
    for stub in stubs:
        line = [[grid.get((stub, span, column), _BLANK) for column in columns] for span in spans]
        rows.append(Row(list(stub), groups.setdefault(stub[:-1], len(groups)), line))
    headings = [dimensions.heading(dimension) for dimension in down]
    heads = [*map(_joined, spans)], [*map(_joined, columns)]
    return Table(words.caption, words.notes, headings, *heads, rows)


def _joined(labels: Labelled) -> Label:
    if len(labels) == 1:
        return labels[0]
    text = ", ".join(label.text for label in labels if label.text)
    return Label(text, hint="".join(label.hint for label in labels))
