"""A table in the layout of the paper's, ready for the terminal, LaTeX or a page."""

import math
from dataclasses import dataclass, replace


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
    """`entries` has a list for each size. `group` is shared by the methods of one cell."""

    stub: list[Label]
    group: int
    entries: list[list[Entry]]


@dataclass(frozen=True)
class Table:
    caption: str
    stub_headings: list[Label]
    sizes: list[Label]
    columns: list[str]
    rows: list[Row]

    def blocks(self, width: int = 2) -> list["Table"]:
        """The table cut into parts of `width` sizes, which the paper stacks."""
        parts = [slice(start, start + width) for start in range(0, len(self.sizes), width)]
        return [
            replace(
                self,
                sizes=self.sizes[part],
                rows=[replace(row, entries=row.entries[part]) for row in self.rows],
            )
            for part in parts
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


def number(value: float, digits: int, sign: str = "-") -> str:
    if math.isnan(value):
        return "–"
    return f"{value:{sign}z.{digits}f}" if abs(value) < 1e4 else f"{value:{sign}.1e}"
