"""How wide text will be, and where to break it, without running LaTeX.

Widths are in points, for Computer Modern at 8 pt, and rounded up. Times and its like are narrower.
"""

import re
import unicodedata
from functools import lru_cache

from simstudy.render.latex.text import is_unknown
from simstudy.render.maths import pieces_of

_BY_WIDTH = {
    2.4: "ijl.,:;!'’‘|[]",
    2.85: " -\N{NO-BREAK SPACE}",
    3.35: "()frtsI",
    3.8: "cez†‡§₀₁₂₃₄₅₆₇₈₉",
    4.25: "0123456789ago/*$–",
    4.75: "bdhknpquvxyJS_",
    5.8: "BEFLPZ",
    6.65: "wACDGHKNOQRTUVXY=+−<>×±&≤≥",
    7.1: "m%#",
    8.8: "MW—∞→√",
}
_WIDTHS = {character: width for width, characters in _BY_WIDTH.items() for character in characters}
_OTHER = 7.0
_CODE_POINT = 48.0
_SYMBOL = 7.0
# An operator or a relation has space on both sides.
_SPACED_SYMBOL = 12.0
_SYMBOLS = re.compile(r"\\[A-Za-z]+|[^\s{}^_]")
_NAMED_OPERATORS = re.compile(
    r"[-+=<>]|\\(.*(arrow|eq|sim|times|approx|log|exp|max|min|sum)|to|in)"
)


@lru_cache(maxsize=2**14)
def width_of(text: str) -> float:
    return sum(
        _of_character(piece) if len(piece) == 1 else _of_formula(piece) for piece in pieces_of(text)
    )


@lru_cache(maxsize=2**12)
def wrapped(text: str, room: float) -> tuple[str, ...]:
    """The text in lines that fit. It is broken at spaces, or else anywhere outside a formula."""
    if width_of(text) <= room:
        return (text,)
    lines: list[list[str]] = [[]]
    for piece in pieces_of(text):
        line = lines[-1]
        if line and piece != " " and width_of("".join([*line, piece])) > room:
            end = len(line) - line[::-1].index(" ") if " " in line else len(line)
            lines[-1:] = [line[:end], line[end:]]
        lines[-1].append(piece)
    return tuple("".join(line).strip(" ") for line in lines)


def _of_character(character: str) -> float:
    if character in _WIDTHS:
        return _WIDTHS[character]
    if is_unknown(character):
        return _CODE_POINT
    return _WIDTHS.get(unicodedata.normalize("NFD", character)[0], _OTHER)


def _of_formula(marked: str) -> float:
    symbols = _SYMBOLS.findall(marked[1:-1])
    return sum(_SPACED_SYMBOL if _NAMED_OPERATORS.match(symbol) else _SYMBOL for symbol in symbols)
