"""A table in the layout of the paper's, ready for the terminal, LaTeX or a page."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

MINUS = "−"
DASH = "–"
_FEWEST_COLUMNS = 6
_CHARACTERS_ACROSS = 84
_GAP = 2
# With more places on either side of the point, a number is written with an exponent.
_MOST_PLACES = 7
_WHOLE_PART = re.compile(r"[^.e]*")
_AS_ZEROS = str.maketrans("123456789", "000000000")


class Label(NamedTuple):
    """Plain text, with LaTeX beside it only where this package wrote that itself.

    `hint` says what a measure's entries have in parentheses, as in "(SD)".
    """

    text: str
    latex: str | None = None
    hint: str = ""


class Entry(NamedTuple):
    """One value of a table, as text.

    `inside` stands in parentheses after the value, and `marks` such as †980 after that.
    """

    value: str
    inside: str = ""
    marks: str = ""
    is_best: bool = False

    @property
    def number(self) -> str:
        return f"{self.value} ({self.inside})" if self.inside else self.value

    @property
    def text(self) -> str:
        return f"{self.number} {self.marks}" if self.marks else self.number

    def sides(self) -> tuple[str, str]:
        """What stands before the decimal point, and the rest, with 0 for every digit."""
        text = self.text.translate(_AS_ZEROS)
        whole = _WHOLE_PART.match(self.value)
        end = whole.end() if whole else 0
        return text[:end], text[end:]


@dataclass(frozen=True)
class Row:
    """One row of a table.

    `entries` has a list for each span. `group` is shared by rows that belong together.
    """

    stub: list[Label]
    group: int
    entries: list[list[Entry]]

    def flat(self) -> list[Entry]:
        return [entry for span in self.entries for entry in span]


@dataclass(frozen=True)
class Table:
    """A table of results, ready to be written in any format.

    Each of the `spans`, such as a size, stands over all the `columns`.
    """

    caption: str
    notes: str
    stub_headings: list[Label]
    spans: list[Label]
    columns: list[Label]
    rows: list[Row]

    @property
    def has_spans(self) -> bool:
        return any(span.text for span in self.spans)

    def panels(
        self, fits: Callable[[int, range], bool] = lambda *_: True, fills_line: bool = False
    ) -> list["Table"]:
        """The table cut into parts, to be stacked, each with all the stubs and its own headings.

        `fits` says whether there is room for so many spans of these columns. Unless it
        `fills_line`, a part has no more spans than are easy to read.
        """
        every, n_spans = range(len(self.columns)), len(self.spans)
        limit = n_spans if fills_line else self._most_spans()
        most = next((n for n in range(limit, 0, -1) if fits(n, every)), 0)
        if most:
            return [
                self._part(spans, every)
                for spans in _even_parts(n_spans, math.ceil(n_spans / most))
            ]
        cuts = (_even_parts(len(every), count) for count in range(2, len(every)))
        fitting = (cut for cut in cuts if all(fits(1, columns) for columns in cut))
        parts = next(fitting, _even_parts(len(every), len(every)))
        return [
            self._part(range(at, at + 1), columns) for at in range(n_spans) for columns in parts
        ]

    def stubs(self) -> list[list[Label]]:
        """The rows' stubs, blank where they repeat the row above."""
        stubs = []
        above: list[Label] = []
        for row in self.rows:
            same = sum(above[:depth] == row.stub[:depth] for depth in range(1, len(row.stub)))
            stubs.append([Label("")] * same + row.stub[same:])
            above = row.stub
        return stubs

    def entries_of(self, column: int) -> list[Entry]:
        """Under all the spans."""
        return [span[column] for row in self.rows for span in row.entries]

    def alignments(self) -> list["Alignment"]:
        """For each of the columns under each span."""
        return [
            Alignment(column) for column in zip(*(row.flat() for row in self.rows), strict=True)
        ]

    def _most_spans(self) -> int:
        """As many as are easy to read side by side: six columns, or more if they are narrow."""
        texts = [entry.number for row in self.rows for entry in row.flat()]
        widest = max(len(text) for text in (*texts, *(label.text for label in self.columns)))
        n_columns = max(_FEWEST_COLUMNS, _CHARACTERS_ACROSS // (widest + _GAP))
        return min(len(self.spans), max(1, n_columns // len(self.columns)))

    def _part(self, spans: range, columns: range) -> "Table":
        wide, narrow = slice(spans.start, spans.stop), slice(columns.start, columns.stop)
        rows = [
            Row(row.stub, row.group, [span[narrow] for span in row.entries[wide]])
            for row in self.rows
        ]
        return replace(self, spans=self.spans[wide], columns=self.columns[narrow], rows=rows)


class Alignment:
    """The unseen characters that give a column's entries one width, and so line up their points."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        shapes = {entry.sides() for entry in entries}
        numbers = [shape for shape in shapes if shape[0] != DASH]
        before = _holding_all([shape[0] for shape in numbers])
        after = _holding_all([shape[1] for shape in shapes])
        self.widest = "".join((before + after).elements()) or DASH
        self._padding = {
            (whole, rest): (_lacking(whole.replace(DASH, "0"), before), _lacking(rest, after))
            for whole, rest in shapes
        }

    def padding(self, entry: Entry) -> tuple[str, str]:
        """What goes before the entry, and what after."""
        return self._padding[entry.sides()] if entry.value else ("", "")


def _holding_all(texts: Sequence[str]) -> Counter[str]:
    characters: Counter[str] = Counter()
    for text in texts:
        characters |= Counter(text)
    return characters


def _lacking(text: str, characters: Counter[str]) -> str:
    return "".join(sorted((characters - Counter(text)).elements()))


def _even_parts(length: int, count: int) -> list[range]:
    step = math.ceil(length / count)
    return [range(start, min(start + step, length)) for start in range(0, length, step)]


def number(value: float, digits: int, sign: str = "-") -> str:
    """With a true minus, and none before a value that is rounded to zero."""
    if math.isnan(value):
        return DASH
    if round(value, digits) == 0:
        value, sign = 0.0, "-"
    text = f"{value:{sign}.{digits}f}" if abs(value) < 1e4 else f"{value:{sign}.1e}"
    return text.replace("-", MINUS)


def rounded(value: float, digits: int) -> str:
    """To that place, which may lie before the point or far behind it."""
    if not math.isfinite(value):
        return number(value, 0)
    value = round(value, digits) + 0.0
    if abs(value) < 10**_MOST_PLACES and digits <= _MOST_PLACES:
        return f"{value:.{max(0, digits)}f}".replace("-", MINUS)
    if value == 0:
        return "0"
    n_decimals = max(0, math.floor(math.log10(abs(value))) + digits)
    return f"{value:.{min(n_decimals, _MOST_PLACES)}e}".replace("-", MINUS)


def two_digits(error: float) -> str:
    """A standard error, to two significant digits."""
    if not 0 < error < math.inf:
        return number(error, 0)
    short = float(f"{error:.1e}")
    if not 1e-6 <= short < 1e4:
        return f"{short:.1e}"
    return f"{short:.{max(0, 1 - math.floor(math.log10(short)))}f}"
