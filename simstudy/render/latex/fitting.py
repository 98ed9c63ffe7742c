"""A table cut to the size of a page, so that it never has to be shrunk."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from simstudy.render.latex.widths import width_of, wrapped
from simstudy.render.table import Alignment, Label, Table

# In points: the line of a plain article, and the column of one with two columns.
LINE_WIDTH = 345
COLUMN_WIDTH = 225
# What is left of the plain line to the text of a table when the class has 11 or 12 pt.
_MOST_TEXT = 324
_LEAST_GAP = 3
# Headings are broken beyond this width, unless their entries are wider.
_HEADING_WIDTH = 52
# Stubs are broken at the first of these widths that leaves room for the values.
_STUB_WIDTHS = (160, 110, 80, 60, 45, 30, 20)
_SHARE_OF_STUBS = 0.55
# In lines of the table: the rules and spaces of a panel, and the space between groups of rows.
_AROUND_PANEL = 1.6
_BETWEEN_GROUPS = 0.2
# A caption's type is larger and its lines are further apart.
_CAPTION_SCALE = 1.2
_FEWEST_ROWS = 4


class TypeSize(NamedTuple):
    """A size of type: its command, its widths over those at 8 pt, and its lines on a page."""

    command: str
    scale: float
    page_height: float


# The larger size, then the smaller. The usual classes lengthen their line as their type grows, so
# there a table follows the class. On a line of a given width, it must have type of a known size.
_SIZES_OF_CLASS = TypeSize(r"\small", 1.18, 39), TypeSize(r"\footnotesize", 1.09, 46)
_FIXED_SIZES = (
    TypeSize(r"\fontsize{9}{11}\selectfont", 1.09, 46),
    TypeSize(r"\fontsize{8}{9.5}\selectfont", 1.0, 52),
)


class Fitted:
    """A table fitted to a line of `width` points, or else to that of a plain article.

    Attributes
    ----------
    panels : list of Table
        The parts into which its columns are cut.
    text_width, n_gaps
        What the widest of those has of text, and of gaps between columns.
    larger, smaller : TypeSize
        The sizes in which it may be set.
    """

    def __init__(self, table: Table, notes: str, width: float | None) -> None:
        self.line_width, self._most_text = width or LINE_WIDTH, width or _MOST_TEXT
        self.larger, self.smaller = _FIXED_SIZES if width else _SIZES_OF_CLASS
        self._columns = [self._column_width(table, at) for at in range(len(table.columns))]
        self._room_of = dict(zip(table.columns, self._columns, strict=True))
        stubs = zip(table.stub_headings, *(row.stub for row in table.rows), strict=True)
        self._stub_labels = [set(labels) for labels in stubs]
        self._stub_room = next(filter(self._leaves_room, _STUB_WIDTHS), _STUB_WIDTHS[-1])
        self._stubs = self._stub_widths(self._stub_room)
        self._spans = table.spans
        self.panels = table.panels(self._fits, fills_line=width is not None)
        self.text_width = max(self._text_width(panel) for panel in self.panels)
        n_columns = max(len(panel.spans) * len(panel.columns) for panel in self.panels)
        self.n_gaps = len(self._stubs) + n_columns - 1
        self._prose = _prose_height(table.caption, notes, min(COLUMN_WIDTH, self.line_width))

    @cached_property
    def floats(self) -> list[list[Table]]:
        """For each float, the panels that it holds."""
        return self._floats(self.smaller.page_height - self._prose)

    @property
    def is_tall(self) -> bool:
        """Whether one page would not hold it in the larger type."""
        return len(self._floats(self.larger.page_height - self._prose)) > 1

    @property
    def whole_width(self) -> int:
        """A width at which its columns would not be cut."""
        stubs = self._stub_widths(_STUB_WIDTHS[0])
        n_columns = len(stubs) + len(self._spans) * len(self._columns)
        text = sum(stubs) + len(self._spans) * self._span_width(self._columns)
        return math.ceil(text + n_columns * _LEAST_GAP)

    def stub_lines(self, label: Label) -> tuple[str, ...]:
        return _lines(label, self._stub_room, has_hint_below=False)

    def heading_lines(self, label: Label) -> tuple[str, ...]:
        return _lines(label, self._room_of[label], has_hint_below=True)

    def span_lines(self, label: Label, panel: Table) -> tuple[str, ...]:
        column_widths = [self._room_of[column] for column in panel.columns]
        return _lines(label, self._span_width(column_widths), has_hint_below=True)

    def _column_width(self, table: Table, column: int) -> float:
        entries = width_of(Alignment(table.entries_of(column)).widest)
        label = table.columns[column]
        longest_word = max(map(width_of, label.text.split(" ")))
        room = max(entries, _HEADING_WIDTH, min(longest_word, 2 * _HEADING_WIDTH))
        return max(entries, *map(width_of, _lines(label, room, has_hint_below=True)))

    def _span_width(self, columns: list[float]) -> float:
        """That of its columns, or what a long heading makes of it."""
        total = sum(columns)
        room = max(total, 2 * _HEADING_WIDTH)
        lines = (line for span in self._spans for line in _lines(span, room, has_hint_below=True))
        return max(total, *map(width_of, lines))

    def _stub_widths(self, room: float) -> list[float]:
        return [
            max(width_of(line) for label in labels for line in _lines(label, room, False))
            for labels in self._stub_labels
        ]

    def _leaves_room(self, room: float) -> bool:
        stubs = sum(width + _LEAST_GAP for width in self._stub_widths(room))
        values = sum(width + _LEAST_GAP for width in self._columns)
        most = max(_SHARE_OF_STUBS * self._most_text, self._most_text - values)
        return stubs <= min(most, self._most_text - max(self._columns))

    def _fits(self, n_spans: int, columns: range) -> bool:
        text = sum(self._stubs) + n_spans * self._span_width([self._columns[at] for at in columns])
        n_gaps = len(self._stubs) + n_spans * len(columns) - 1
        return text <= min(self._most_text, self.line_width - n_gaps * _LEAST_GAP)

    def _text_width(self, panel: Table) -> float:
        span = self._span_width([self._room_of[column] for column in panel.columns])
        return sum(self._stubs) + len(panel.spans) * span

    def _floats(self, room: float) -> list[list[Table]]:
        floats: list[list[Table]] = []
        left = 0.0
        for panel in self.panels:
            head = self._head_height(panel)
            for part, height in self._cut(panel, max(_FEWEST_ROWS, room - head)):
                if head + height > left:
                    floats.append([])
                    left = room
                floats[-1].append(part)
                left -= head + height
        return floats

    def _head_height(self, panel: Table) -> float:
        headings = [*map(self.heading_lines, panel.columns)]
        headings += map(self.stub_lines, panel.stub_headings)
        spans = [len(self.span_lines(span, panel)) + 0.5 for span in panel.spans if span.text]
        return _AROUND_PANEL + max(map(len, headings)) + max(spans, default=0)

    def _cut(self, panel: Table, room: float) -> list[tuple[Table, float]]:
        """Parts of its rows with their heights. A group of rows stays together if it can."""
        rows = panel.rows
        heights = [
            max((len(self.stub_lines(label)) for label in row.stub), default=1)
            + _BETWEEN_GROUPS * (at > 0 and row.group != rows[at - 1].group)
            for at, row in enumerate(rows)
        ]
        parts, start = [], 0
        while start < len(rows):
            end = start + 1
            while end < len(rows) and sum(heights[start : end + 1]) <= room:
                end += 1
            if end < len(rows) and rows[end].group != rows[start].group:
                while rows[end - 1].group == rows[end].group:
                    end -= 1
            parts.append((replace(panel, rows=rows[start:end]), sum(heights[start:end])))
            start = end
        return parts


def _lines(label: Label, room: float, has_hint_below: bool) -> tuple[str, ...]:
    if label.latex:
        return (label.text,)
    if label.hint and has_hint_below:
        return *wrapped(label.text, room), label.hint
    return wrapped(f"{label.text} {label.hint}" if label.hint else label.text, room)


def _prose_height(caption: str, notes: str, width: float) -> float:
    """`width` is that of a column, where they take the most lines."""
    caption_lines = math.ceil(_CAPTION_SCALE * width_of(f"Table 10: {caption}") / width)
    return 1.5 + _CAPTION_SCALE * caption_lines + math.ceil(width_of(notes) / width)
