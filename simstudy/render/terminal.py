"""Tables and findings as plain text."""

import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd

from simstudy.base.text import printable, say
from simstudy.render.maths import as_typed
from simstudy.render.table import MINUS, Alignment, Entry, Label, Table

_MAX_LINES = 200
_FEWEST_ROWS = 2
_GAP = "  "


def print_files(folder: Path) -> None:
    say(f"Tables and figures: {folder}", f"Page: {folder / 'index.html'}")


def frame_text(frame: pd.DataFrame, digits: int) -> str:
    return frame.to_string(
        index=False, float_format=f"{{:z.{digits}f}}".format, max_rows=_MAX_LINES
    )


def table_text(table: Table) -> str:
    """In panels, one below the other, where the terminal is too narrow for all of it."""
    room = shutil.get_terminal_size((120, 24)).columns
    first = replace(table, rows=table.rows[:_MAX_LINES])
    stubs = zip(first.stub_headings, *(row.stub for row in first.rows), strict=True)
    stub_width = sum(max(len(_stub(label)) for label in labels) + len(_GAP) for labels in stubs)
    widths = [
        max(len(Alignment(first.entries_of(at)).widest), len(_spelled(label.text))) + len(_GAP)
        for at, label in enumerate(first.columns)
    ]

    def fits(n_spans: int, columns: range) -> bool:
        return stub_width + n_spans * sum(widths[at] for at in columns) - len(_GAP) <= room

    panels = first.panels(fits)[: _MAX_LINES // _FEWEST_ROWS]
    n_rows = _MAX_LINES // len(panels)
    lines = [
        line for panel in panels for line in _panel_lines(replace(panel, rows=panel.rows[:n_rows]))
    ]
    n_shown = sum(
        len(panel.rows[:n_rows]) * len(panel.spans) * len(panel.columns) for panel in panels
    )
    if n_shown < len(table.rows) * len(table.spans) * len(table.columns):
        lines.append("… The whole table is on the page; report.where picks a part of it.")
    notes = ["", _spelled(table.notes)] if table.notes else []
    return "\n".join([as_typed(table.caption), *lines, *notes])


def _panel_lines(panel: Table) -> list[str]:
    n_stub, columns = len(panel.stub_headings), panel.columns * len(panel.spans)
    head = [[_spelled(label.text) for label in (*panel.stub_headings, *columns)]]
    if any(label.hint for label in columns):
        head.append([""] * n_stub + [label.hint for label in columns])
    alignments = panel.alignments()
    rows = head + [
        [*map(_stub, stub), *map(_entry, row.flat(), alignments)]
        for stub, row in zip(panel.stubs(), panel.rows, strict=True)
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for position, span in enumerate(panel.spans, start=1):  # room for a long heading
        end = n_stub + position * len(panel.columns)
        room = sum(widths[end - len(panel.columns) : end]) + len(_GAP) * (len(panel.columns) - 1)
        widths[end - 1] += max(0, len(_stub(span)) - room)
    lines = [_GAP.join(map(str.ljust, row, widths)).rstrip() for row in rows]
    spans = ""
    for position, span in enumerate(panel.spans):
        before = widths[: n_stub + position * len(panel.columns)]
        spans = spans.ljust(sum(before) + len(_GAP) * len(before)) + _stub(span)
    lines.insert(len(head), "-" * max(map(len, lines)))
    return ["", spans, *lines] if panel.has_spans else ["", *lines]


def _spelled(text: str) -> str:
    """As the terminal will show it, which can change its length. With a hyphen for a minus, a
    number can be pasted into a program."""
    return printable(as_typed(text).replace(MINUS, "-"))


def _stub(label: Label) -> str:
    return _spelled(f"{label.text} {label.hint}" if label.hint else label.text)


def _entry(entry: Entry, alignment: Alignment) -> str:
    return " " * len(alignment.padding(entry)[0]) + _spelled(entry.text)
