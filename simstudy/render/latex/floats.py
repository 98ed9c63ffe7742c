"""Tables as LaTeX floats, in small type that is never shrunk."""

import itertools
import re
from dataclasses import replace

from simstudy.render.latex.fitting import COLUMN_WIDTH, Fitted, TypeSize
from simstudy.render.latex.text import escape, opening_lines
from simstudy.render.table import DASH, MINUS, Alignment, Entry, Label, Row, Table

# LaTeX gives up when too many floats are waiting.
_FLOATS_PER_CLEARPAGE = 10
# In points. A given line up to this width is a column, and its floats do not span the page.
_WIDEST_COLUMN = 260
_GAP = 8
# The usual bold is wider than the roman, which would push decimals out of line.
_NARROW_BOLD = r"\renewcommand{\textbf}[1]{{\fontseries{b}\selectfont#1}}"
# In points, at 8 pt.
_EM = 8.5
# A submission's double spacing would push the last rows off the page.
_SINGLE_SPACING = r"\linespread{1}\selectfont"
# For beamer, which has no starred floats.
_PROVIDE_STARRED = (
    r"\ifcsname table*\endcsname\else\newenvironment{table*}{\begin{table}}{\end{table}}\fi"
)


def usual_label(name: str) -> str:
    return f"tab:{re.sub(r'[^A-Za-z0-9-]+', '-', name)}"


def tables_to_latex(
    tables: list[Table], label: str, has_notes: bool = True, width: float | None = None
) -> str:
    """One file for all the tables. Where there are several, their labels are numbered.

    `width` is the manuscript's line in points, if that is known.
    """
    floats = []
    for number, table in enumerate(tables, start=1):
        table_label = f"{label}-{number}" if len(tables) > 1 else label
        floats += _floats(table, table_label, table.notes if has_notes else "", width)
    for at in range(_FLOATS_PER_CLEARPAGE - 1, len(floats) - 1, _FLOATS_PER_CLEARPAGE):
        floats[at] += "\n\\clearpage"
    opening = opening_lines(_texts(tables), "booktabs")
    if any(text.startswith(r"\begin{table*}") for text in floats):
        opening += f"{_PROVIDE_STARRED}\n"
    return opening + "\n\n".join(floats) + "\n"


def width_to_hold(tables: list[Table], width: float | None) -> int | None:
    """If a line of `width` points cuts any of the tables, a width that would cut none."""
    fitted = [_fitted(table, "", width) for table in tables]
    return max((table.whole_width for table in fitted if len(table.panels) > 1), default=None)


def notes_to_latex(tables: list[Table]) -> str:
    """A paragraph for each table, after a comment that says whose it is."""
    return "\n".join(
        f"% {escape(table.caption)}\n{escape(table.notes)}\n" for table in tables if table.notes
    )


def _texts(tables: list[Table]) -> set[str]:
    texts = set()
    for table in tables:
        labels = [*table.stub_headings, *table.spans, *table.columns]
        labels += [label for row in table.rows for label in row.stub]
        texts |= {table.caption, table.notes, *(label.text for label in labels)}
    return texts


def _fitted(table: Table, notes: str, width: float | None) -> Fitted:
    return Fitted(replace(table, rows=[*map(_with_marks_in_stub, table.rows)]), notes, width)


def _floats(table: Table, label: str, notes: str, width: float | None) -> list[str]:
    fitted = _fitted(table, notes, width)
    # Among two columns a starred float spans both. On a page of one, the star does nothing.
    environment, room = "table*", fitted.line_width
    if room <= _WIDEST_COLUMN:
        environment = "table"
    elif _has_room(fitted, fitted.smaller, COLUMN_WIDTH):
        environment, room = "table", COLUMN_WIDTH
    takes_larger = _has_room(fitted, fitted.larger, room) and not fitted.is_tall
    size = fitted.larger if takes_larger else fitted.smaller
    is_tight = not _has_room(fitted, fitted.smaller, room)
    setup = [rf"\medskip{size.command}\setlength{{\tabcolsep}}{{{_GAP // 2}pt}}"]
    if any(entry.is_best for row in table.rows for entry in row.flat()):
        setup.append(_NARROW_BOLD)
    floats = []
    for number, panels in enumerate(fitted.floats):
        caption = [rf"\caption{{{escape(table.caption)}}}", rf"\label{{{label}}}"]
        if number:
            anchor = rf"\def\theHtable{{{label}.{number}}}"  # hyperref's must not repeat
            caption = [rf"\addtocounter{{table}}{{-1}}{anchor}\caption[]{{Continued.}}"]
        lines = [rf"\begin{{{environment}}}[htbp]", rf"{_SINGLE_SPACING}\centering"]
        lines += [*caption, *setup]
        for at, (_, alike) in enumerate(itertools.groupby(panels, lambda panel: panel.columns)):
            lines += [r"\par\medskip"] if at else []
            lines += _tabular(list(alike), fitted, is_tight)
        if notes:
            lines.append(_notes(notes, fitted, fills_line=environment == "table" or is_tight))
        floats.append("\n".join([*lines, rf"\end{{{environment}}}"]))
    return floats


def _with_marks_in_stub(row: Row) -> Row:
    """Marks that all of a row's values share are set once, which saves much width."""
    marks = [entry.marks for entry in row.flat() if entry.marks or entry.value not in ("", DASH)]
    if not (row.stub and len(marks) > 1 and len(set(marks)) == 1 and marks[0]):
        return row
    last = row.stub[-1]
    latex = last.latex and f"{last.latex} {escape(marks[0])}"
    stub = [*row.stub[:-1], last._replace(text=f"{last.text} {marks[0]}", latex=latex)]
    return Row(
        stub, row.group, [[entry._replace(marks="") for entry in span] for span in row.entries]
    )


def _notes(notes: str, fitted: Fitted, fills_line: bool) -> str:
    """As wide as the line, or else as the table."""
    ems = max(COLUMN_WIDTH, fitted.text_width + _GAP * fitted.n_gaps) / _EM
    width = r"\linewidth" if fills_line else f"{int(ems)}em"
    box = rf"\parbox{{{width}}}{{\raggedright {escape(notes)}}}"
    return rf"\par\smallskip{{{fitted.smaller.command}{box}}}"


def _has_room(fitted: Fitted, size: TypeSize, room: float) -> bool:
    return size.scale * fitted.text_width + _GAP * fitted.n_gaps <= room


def _tabular(panels: list[Table], fitted: Fitted, is_tight: bool) -> list[str]:
    """Panels with the same columns, one below the other."""
    by_column = itertools.zip_longest(*(row.flat() for panel in panels for row in panel.rows))
    alignments = [Alignment(filter(None, entries)) for entries in by_column]
    columns = "l" * len(panels[0].stub_headings) + "c" * len(alignments)
    begin, end = rf"\begin{{tabular}}{{@{{}}{columns}@{{}}}}", r"\end{tabular}"
    if is_tight and len(alignments) > 1:  # the gaps share whatever room the line has left
        begin = r"{\setlength{\tabcolsep}{0.5pt}\begin{tabular*}{\linewidth}"
        begin += rf"{{@{{\extracolsep{{\fill}}}}{columns}@{{}}}}"
        end = r"\end{tabular*}}"
    lines = [begin]
    for number, panel in enumerate(panels):
        lines.append(r"\midrule[\heavyrulewidth]" if number else r"\toprule")
        lines += [*_head(panel, fitted), r"\midrule"]
        for position, (stub, row) in enumerate(zip(panel.stubs(), panel.rows, strict=True)):
            if position and row.group != panel.rows[position - 1].group:
                lines.append(r"\addlinespace[2pt]")
            labels = [_stacked(label, fitted.stub_lines(label), "t", "l") for label in stub]
            lines.append(_line([*labels, *map(_entry, row.flat(), alignments)]))
    return [*lines, r"\bottomrule", end]


def _head(panel: Table, fitted: Fitted) -> list[str]:
    n_stub, width = len(panel.stub_headings), len(panel.columns)
    stubs = [_stacked(label, fitted.stub_lines(label), "t", "l") for label in panel.stub_headings]
    columns = [_stacked(label, fitted.heading_lines(label), "t", "c") for label in panel.columns]
    headings = _line([*stubs, *columns * len(panel.spans)])
    if not panel.has_spans:
        return [headings]
    spans = [_stacked(span, fitted.span_lines(span, panel), "b", "c") for span in panel.spans]
    starts = [n_stub + 1 + width * position for position in range(len(spans))]
    return [
        _line([""] * n_stub + [rf"\multicolumn{{{width}}}{{c}}{{{span}}}" for span in spans]),
        " ".join(rf"\cmidrule(lr){{{start}-{start + width - 1}}}" for start in starts),
        headings,
    ]


def _line(cells: list[str]) -> str:
    # A leading ( would be read as an argument of the rule above.
    return ("{}" if cells[0].startswith("(") else "") + " & ".join(cells) + r" \\"


def _stacked(label: Label, lines: tuple[str, ...], anchor: str, side: str) -> str:
    if len(lines) == 1:
        return label.latex or escape(lines[0])
    body = r"\\".join(map(escape, lines))
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{body}\end{{tabular}}"


def _entry(entry: Entry, alignment: Alignment) -> str:
    """Marks stand on the line: raised, they would be under 8 pt, and look like powers."""
    value = _number(entry.value)
    if entry.is_best:
        digits = _number(entry.value.removeprefix(MINUS))
        value = rf"{value.removesuffix(digits)}\textbf{{{digits}}}"
    inside = f" ({_number(entry.inside)})" if entry.inside else ""
    marks = f" {escape(entry.marks)}" if entry.marks else ""
    before, after = map(_unseen, alignment.padding(entry))
    return f"{before}{value}{inside}{marks}{after}"


def _number(text: str) -> str:
    return text.replace(MINUS, "$-$").replace(DASH, "--")


def _unseen(text: str) -> str:
    return rf"\phantom{{{escape(text).replace(' ', '~')}}}" if text else ""
