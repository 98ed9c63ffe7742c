"""Tables as LaTeX, to be `\\input` into a manuscript that loads booktabs and graphicx."""

import re
import unicodedata
from dataclasses import replace

from simstudy.reporting.maths import has_formula, typeset
from simstudy.reporting.table import Entry, Label, Table

# Lines that fit on a page at this size, headings included.
_LINES_PER_FLOAT = 40
# LaTeX gives up when too many floats are waiting.
_FLOATS_PER_CLEARPAGE = 10
_SPECIAL = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "[": "{[}",
    "*": "{*}",
    "†": r"\dag{}",
    "–": "--",
    "—": "---",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    **{character: character for character in "€£¥ßæÆøØłŁœŒ°±×·§µ²³’‘“”"},
}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)")
_GREEK_CAPITALS = ("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega")
# Accents that pdflatex sets in its default font encoding.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def escape(text: str) -> str:
    """LaTeX that prints the text as typed. What pdflatex cannot set prints as its code point."""
    return typeset(text, _plain, _formula)


def tables_to_latex(tables: list[Table], label: str) -> str:
    """One file for all the tables. Where there are several, their labels are numbered."""
    texts = [table.caption for table in tables]
    for table in tables:
        stubs = [own for row in table.rows for own in row.stub]
        texts += [own.text for own in (*table.stub_headings, *table.spans, *table.columns, *stubs)]
    packages = "booktabs,graphicx" + (",amsmath,amssymb" if any(map(has_formula, texts)) else "")
    parts = [
        _floats(table, f"{label}-{number}" if len(tables) > 1 else label)
        for number, table in enumerate(tables, start=1)
    ]
    separator = "\n\\clearpage\n\n" if len(tables) > _FLOATS_PER_CLEARPAGE else "\n\n"
    return f"% Needs \\usepackage{{{packages}}}.\n{separator.join(parts)}\n"


def _plain(text: str) -> str:
    text = re.sub(r"(?<=[-',])(?=[-',])", "\0", unicodedata.normalize("NFC", text))  # no ligatures
    return "".join("{}" if character == "\0" else _escape(character) for character in text)


def _formula(source: str) -> str:
    characters = (own if own.isascii() else rf"\mbox{{{_escape(own)}}}" for own in source)
    return f"${''.join(characters)}$"


def _floats(table: Table, label: str) -> str:
    floats = []
    for number, blocks in enumerate(_pages(table)):
        slug = re.sub(r"[^A-Za-z0-9-]+", "-", label)
        caption = rf"\caption{{{escape(table.caption)}}}" + "\n" + rf"\label{{tab:{slug}}}"
        if number:
            caption = r"\addtocounter{table}{-1}\caption[]{Continued.}"
        lines = [
            r"\begin{table}[htbp]",
            r"\centering",
            caption,
            r"\medskip\small\setlength{\tabcolsep}{4pt}",
            r"\sbox0{%",
            *_tabular(blocks),
            "}%",
            r"\ifdim\wd0>\linewidth\resizebox{\linewidth}{!}{\usebox0}\else\usebox0\fi",
            r"\end{table}",
        ]
        if (number + 1) % _FLOATS_PER_CLEARPAGE == 0:
            lines.append(r"\clearpage")
        floats.append("\n".join(lines))
    return "\n\n".join(floats)


def _escape(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    if character.isascii():
        return character if character.isprintable() else " "
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    if greek := _GREEK.fullmatch(unicodedata.name(character, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        if "α" <= character <= "ω" and name != "omicron":
            return f"$\\{name}$"
        if greek[1] == "CAPITAL" and name.title() in _GREEK_CAPITALS:
            return f"$\\{name.title()}$"
    if "₀" <= character <= "₉":
        return f"$_{unicodedata.digit(character)}$"
    return f"{{[}}U+{ord(character):04X}]"


def _pages(table: Table) -> list[list[Table]]:
    """The blocks, cut and gathered so that each float fits a page."""
    per_group = sum(row.group == 0 for row in table.rows)
    room = _LINES_PER_FLOAT - 4
    height = room // per_group * per_group or room
    pages: list[list[Table]] = [[]]
    for block in table.blocks(table.spans_per_block()):
        for start in range(0, len(block.rows), height):
            part = replace(block, rows=block.rows[start : start + height])
            if sum(len(piece.rows) + 4 for piece in [*pages[-1], part]) > _LINES_PER_FLOAT:
                pages.append([])
            pages[-1].append(part)
    return pages


def _tabular(blocks: list[Table]) -> list[str]:
    n_stub, width = len(blocks[0].stub_headings), len(blocks[0].columns)
    n_columns = width * max(len(block.spans) for block in blocks)
    lines = [rf"\begin{{tabular}}{{{'l' * n_stub}{'c' * n_columns}}}"]
    for number, block in enumerate(blocks):
        starts = [n_stub + 1 + width * position for position in range(len(block.spans))]
        sizes = [rf"\multicolumn{{{width}}}{{c}}{{{_label(size)}}}" for size in block.spans]
        rules = " ".join(rf"\cmidrule(lr){{{start}-{start + width - 1}}}" for start in starts)
        lines += [
            r"\midrule[\heavyrulewidth]" if number else r"\toprule",
            *([_line([""] * n_stub + sizes), rules] if block.has_spans else []),
            _line(
                [*map(_label, block.stub_headings), *map(_label, block.columns * len(block.spans))]
            ),
            r"\midrule",
        ]
        for position, (stub, row) in enumerate(zip(block.stubs(), block.rows, strict=True)):
            if position and row.group != block.rows[position - 1].group:
                lines.append(r"\addlinespace[2pt]")
            entries = [_entry(entry) for entries in row.entries for entry in entries]
            lines.append(_line([*map(_label, stub), *entries]))
    return [*lines, r"\bottomrule", r"\end{tabular}%"]


def _line(cells: list[str]) -> str:
    # A leading ( would be read as an argument of the rule above.
    return ("{}" if cells[0].startswith("(") else "") + " & ".join(cells) + r" \\"


def _label(label: Label) -> str:
    return label.latex or escape(label.text)


def _entry(entry: Entry) -> str:
    value, space, spread = escape(entry.text).partition(" ")
    text = (rf"\textbf{{{value}}}" if entry.is_best else value) + space + spread
    return text if entry.rests_on is None else rf"{text}$^{{\dagger {entry.rests_on}}}$"
