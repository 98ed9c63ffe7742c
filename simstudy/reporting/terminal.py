"""Tables and findings as plain text."""

import shutil
from pathlib import Path

import pandas as pd

from simstudy.base.console import printable, say
from simstudy.reporting.maths import as_typed
from simstudy.reporting.table import Entry, Table

_MAX_LINES = 200
_GAP = "  "


def print_files(folder: Path) -> None:
    say(f"Tables and figures: {folder}", f"Page: {folder / 'index.html'}")


def frame_text(frame: pd.DataFrame, digits: int) -> str:
    return frame.to_string(
        index=False, float_format=f"{{:z.{digits}f}}".format, max_rows=_MAX_LINES
    )


def table_text(table: Table) -> str:
    """Spans side by side as in the paper, or one at a time where the terminal is narrow."""
    columns = shutil.get_terminal_size((120, 24)).columns
    lines = [
        line for block in table.blocks(table.spans_per_block()) for line in _block_lines(block)
    ]
    if max(map(len, lines)) > columns:
        lines = [line for block in table.blocks(1) for line in _block_lines(block)]
    if len(lines) > _MAX_LINES:
        lines[_MAX_LINES:] = [f"… and {len(lines) - _MAX_LINES:,} more lines, on the page."]
    return "\n".join([as_typed(table.caption), *lines])


def _block_lines(block: Table) -> list[str]:
    headings = [label.text for label in (*block.stub_headings, *block.columns * len(block.spans))]
    rows = [
        [label.text for label in stub] + [_entry(entry) for span in row.entries for entry in span]
        for stub, row in zip(block.stubs(), block.rows, strict=True)
    ]
    # Spelled for the terminal first, as that can change their lengths.
    rows = [[*map(_spelled, row)] for row in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for position, span in enumerate(block.spans, start=1):  # room for a long heading
        end = len(block.stub_headings) + position * len(block.columns)
        room = sum(widths[end - len(block.columns) : end]) + len(_GAP) * (len(block.columns) - 1)
        widths[end - 1] += max(0, len(_spelled(span.text)) - room)
    body = [_GAP.join(map(str.ljust, row, widths)).rstrip() for row in rows]
    spans = ""
    for position, span in enumerate(block.spans):
        before = widths[: len(block.stub_headings) + position * len(block.columns)]
        spans = spans.ljust(sum(before) + len(_GAP) * len(before)) + _spelled(span.text)
    head = [spans, body[0]] if block.has_spans else [body[0]]
    return ["", *head, "-" * max(map(len, body)), *body[1:]]


def _spelled(text: str) -> str:
    return printable(as_typed(text))


def _entry(entry: Entry) -> str:
    return entry.text + ("" if entry.rests_on is None else f" †{entry.rests_on}")
