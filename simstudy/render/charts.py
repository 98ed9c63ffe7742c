"""Figures as plain data, so that workers can draw them and an unchanged one is not drawn again."""

import struct
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from simstudy.render.maths import as_typed

# In inches: a page's width, and a column's.
WIDTH = 7.0
COLUMN_WIDTH = 3.4
# In inches. A figure that is made narrower than this for each panel gets fewer columns.
_LEAST_PANEL_WIDTH = 1.5
# In inches, for the type of stubs.
_CHARACTER_WIDTH = 0.06
_PNG_HEADER = struct.Struct(">16xII")


@dataclass(frozen=True)
class Picture:
    png: Path
    caption: str
    inches: float = WIDTH

    @property
    def aspect(self) -> float:
        """Its width over its height, from the file's header."""
        with self.png.open("rb") as stream:
            header = stream.read(_PNG_HEADER.size)
        width, height = _PNG_HEADER.unpack(header) if len(header) == _PNG_HEADER.size else (1, 1)
        return float(width / max(1, height))


@dataclass(frozen=True)
class Line:
    """A series of points in a chart.

    `style` numbers the colour and marker; None is a black guide. `reach` is half a band.

    For "bars" and "steps", `x` has their edges, and so one entry more than `y`. `flagged` are
    the positions of the points that rest on failures or doubtful fits.
    """

    x: list[float]
    y: list[float]
    style: int | None
    reach: list[float] | None = None
    form: Literal["both", "line", "points", "dots", "bars", "steps"] = "both"
    label: str | None = None
    flagged: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class Intervals:
    """Level strokes from `low` to `high`, in a numbered style or else pale or dark."""

    low: list[float]
    high: list[float]
    y: list[float]
    tone: int | Literal["pale", "dark"]
    thickness: float = 1.0


@dataclass(frozen=True)
class Text:
    x: float
    y: float
    text: str


@dataclass(frozen=True)
class Box:
    """One box of a box plot.

    `levels` are the whiskers' ends, the quartiles and the median, ascending; or none.
    """

    place: float
    width: float
    style: int
    levels: list[float]
    beyond: list[float]
    flag: str = ""


@dataclass(frozen=True)
class Panel:
    """One pair of axes in a chart.

    A `row_title` stands above the title, and runs on over the panels to the right. `stubs`
    name the places 0, 1, … down the panel as a table's first columns do: each has a heading, and
    then a text for each place. A panel with nothing in it leaves a gap.
    """

    title: str = ""
    x_label: str = ""
    y_label: str = ""
    lines: list[Line] = field(default_factory=list)
    boxes: list[Box] = field(default_factory=list)
    ticks: list[tuple[float, str]] | None = None
    log_x: bool = False
    log_y: bool = False
    intervals: list[Intervals] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)
    y_ticks: list[tuple[float, str]] | None = None
    x_limits: tuple[float, float] | None = None
    y_limits: tuple[float, float] | None = None
    has_y_numbers: bool = True
    row_title: str = ""
    stubs: list[list[str]] = field(default_factory=list)


@dataclass(frozen=True)
class Chart:
    """A figure as plain data, ready to be drawn.

    `legend` names the styles in their order. `height` is a panel's, in inches, and `heights`
    scales it for each row. A `x_label` or `y_label` serves all the panels. In a chart that
    `is_grid`, the panels must stay in their rows and columns.
    """

    name: str
    caption: str
    panels: list[Panel]
    columns: int
    height: float
    legend: list[str] = field(default_factory=list)
    shares_y: bool = False
    shares_x: bool = False
    footnote: str = ""
    width: float = WIDTH
    heights: list[float] | None = None
    x_label: str = ""
    y_label: str = ""
    is_grid: bool = False

    def at_width(self, inches: float | None) -> "Chart":
        """That wide, with type of the same size. None leaves it as it is."""
        if inches is None:
            return self
        columns = self.columns
        if inches < self.width and not self.is_grid and self.heights is None:
            columns = min(columns, max(1, int(inches / _LEAST_PANEL_WIDTH)))
        return replace(self, width=inches, columns=columns)


def stubs_width(stubs: list[list[str]]) -> float:
    """Roughly, in inches."""
    lines = (as_typed("\n".join(stub)).split("\n") for stub in stubs)
    return sum(_CHARACTER_WIDTH * (max(map(len, texts)) + 2) for texts in lines)
