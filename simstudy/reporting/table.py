"""A table in the layout of the paper's, ready for the terminal, LaTeX or a page."""

import math
from dataclasses import dataclass, replace

_FEWEST_COLUMNS = 6
_CHARACTERS_ACROSS = 84
_GAP = 2


@dataclass(frozen=True)
class Label:
    """Plain text, with LaTeX beside it only where this package wrote that itself."""

    text: str
    latex: str | None = None


@dataclass(frozen=True)
class Entry:
    """`rests_on` is the number of replications behind it, where that is not all of them."""

    text: str
    is_best: bool = False
    rests_on: int | None = None


@dataclass(frozen=True)
class Row:
    """`entries` has a list for each span. `group` is shared by rows that belong together."""

    stub: list[Label]
    group: int
    entries: list[list[Entry]]


@dataclass(frozen=True)
class Table:
    """Each of the `spans`, such as a size, stands over all the `columns`."""

    caption: str
    stub_headings: list[Label]
    spans: list[Label]
    columns: list[Label]
    rows: list[Row]

    def blocks(self, width: int) -> list["Table"]:
        """The table cut into parts of `width` spans, which the paper stacks."""
        parts = [slice(start, start + width) for start in range(0, len(self.spans), width)]
        return [
            replace(
                self,
                spans=self.spans[part],
                rows=[replace(row, entries=row.entries[part]) for row in self.rows],
            )
            for part in parts
        ]

    @property
    def has_spans(self) -> bool:
        return any(span.text for span in self.spans)

    def spans_per_block(self) -> int:
        """As many as fit a page's width: six columns, or more if they are narrow."""
        texts = [entry.text for row in self.rows for span in row.entries for entry in span]
        widest = max(len(text) for text in (*texts, *(label.text for label in self.columns)))
        n_columns = max(_FEWEST_COLUMNS, _CHARACTERS_ACROSS // (widest + _GAP))
        n_blocks = math.ceil(len(self.spans) / max(1, n_columns // len(self.columns)))
        return math.ceil(len(self.spans) / n_blocks)

    def stubs(self) -> list[list[Label]]:
        """The rows' stubs, blank where they repeat the row above."""
        stubs = []
        above: list[Label] = []
        for row in self.rows:
            same = sum(above[:depth] == row.stub[:depth] for depth in range(1, len(row.stub)))
            stubs.append([Label("")] * same + row.stub[same:])
            above = row.stub
        return stubs


def number(value: float, digits: int, sign: str = "-") -> str:
    if math.isnan(value):
        return "–"
    return f"{value:{sign}z.{digits}f}" if abs(value) < 1e4 else f"{value:{sign}.1e}"


def two_digits(error: float) -> str:
    """A standard error, to two significant digits."""
    if not 0 < error < math.inf:
        return number(error, 0)
    rounded = float(f"{error:.1e}")
    if not 1e-6 <= rounded < 1e4:
        return f"{rounded:.1e}"
    return f"{rounded:.{max(0, 1 - math.floor(math.log10(rounded)))}f}"
