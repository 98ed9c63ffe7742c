"""Mathematics inside text, where a user asked for it.

All text in a report is plain. `marked` is called on captions and display names alone, and puts
two private characters around each formula. Every medium then sets what stands between them.
"""

import io
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from functools import cache

_START, _END = "\ue000", "\ue001"
_MARKED = re.compile(f"{_START}([^{_START}{_END}]*){_END}")
# As in Pandoc, "$5 and $6" holds no formula: one has no space at its ends, nor a digit after it.
_BETWEEN_DOLLARS = re.compile(r"(?<!\\)\$(?!\s)([^$\n]+)(?<![\s\\])\$(?!\d)")
# Mathtext accepts these, but LaTeX would obey them, or not know them.
_UNSAFE = re.compile(
    r"(?<!\\)[%#&]|\^\^|\\\\|\\text\s*\{[^}]*[\\^_{]|\\(mathdefault|mathregular|mathbfit|hspace)"
    r"|\\([cdktH]|DH|dh|guil[a-z]+|textascii[a-z]+)(?![A-Za-z])"
)
_LONGEST = 300


def marked(text: str) -> str:
    """The text with its formulas marked. What mathtext cannot parse stays as it was typed."""

    def mark(match: re.Match[str]) -> str:
        return f"{_START}{match[1]}{_END}" if _is_formula(match[1]) else match[0]

    return _BETWEEN_DOLLARS.sub(mark, text)


def unparsed(text: str) -> list[str]:
    """What stands between dollars like a formula, and is left as text."""
    return [match[0] for match in _BETWEEN_DOLLARS.finditer(text) if not _is_formula(match[1])]


def has_formula(text: str) -> bool:
    return _START in text


def formulas_in(text: str) -> list[str]:
    """The source of each formula that is set as one."""
    return list(filter(_is_formula, _MARKED.findall(text)))


def pieces_of(text: str) -> list[str]:
    """Its characters, but with each formula in one piece, marks and all."""
    return [match[0] for match in re.finditer(f"{_MARKED.pattern}|.", text, re.DOTALL)]


def typeset(text: str, plain: Callable[[str], str], formula: Callable[[str], str]) -> str:
    """The text with `formula` applied to each formula's source, and `plain` to the rest."""
    pieces = []
    for position, piece in enumerate(_MARKED.split(text)):
        is_between_marks = position % 2 == 1
        # A stored run could hold the marks too, so they are never taken on trust.
        pieces.append(formula(piece) if is_between_marks and _is_formula(piece) else plain(piece))
    return "".join(pieces)


def as_typed(text: str) -> str:
    """For a medium that sets no mathematics. A formula that is one letter becomes that letter."""

    def formula(source: str) -> str:
        if source.isalpha():
            return source
        if greek := re.fullmatch(r"\\([A-Za-z]+)", source):
            case = "CAPITAL" if greek[1].istitle() else "SMALL"
            name = greek[1].upper().replace("LAMBDA", "LAMDA")  # as Unicode spells it
            with suppress(KeyError):
                return unicodedata.lookup(f"GREEK {case} LETTER {name}")
        return f"${source}$"

    return typeset(text, str, formula)


def for_matplotlib(text: str) -> str:
    def plain(piece: str) -> str:
        escaped = piece.replace("$", r"\$")
        # A last backslash would escape the dollar that opens a formula.
        return escaped + " " if piece.endswith("\\") and has_formula(text) else escaped

    return typeset(text, plain, "${}$".format)


@cache
def formula_picture(source: str) -> tuple[bytes, float]:
    """The formula as SVG, and how many points of it lie below the baseline."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.mathtext import math_to_image

    stream = io.BytesIO()
    depth = math_to_image(f"${source}$", stream, FontProperties(size=10), format="svg")
    return stream.getvalue(), float(depth)


@cache
def _is_formula(source: str) -> bool:
    if len(source) > _LONGEST or "$" in source or _UNSAFE.search(source):
        return False
    from matplotlib.mathtext import MathTextParser  # slow to import, and most reports have none

    try:
        MathTextParser("path").parse(f"${source}$")
    except (ValueError, RecursionError):
        return False
    return True
