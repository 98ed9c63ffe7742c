"""Text as LaTeX that prints it as it was typed."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from simstudy.render.maths import formulas_in, typeset

# Those of mathtext's commands that LaTeX knows with amsmath and amssymb.
_KNOWN_COMMANDS = Path(__file__).with_name("known_commands.txt")
_PACKAGE_OF_COMMAND = {"mathscr": "mathrsfs"}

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
    "†": r"$\dagger$",
    "‡": r"$\ddagger$",
    "§": r"$\mathsection$",
    "\N{NO-BREAK SPACE}": "~",
    **dict.fromkeys("\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", r"\,"),
    "–": "--",
    "—": "---",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "≠": r"$\ne$",
    "≈": r"$\approx$",
    "∈": r"$\in$",
    "∞": r"$\infty$",
    "→": r"$\to$",
    "√": r"$\surd$",
    "ᵀ": r"$^\top$",
    **{character: character for character in "€£¥ßæÆøØłŁœŒ°±×·µ²³’‘“”"},
}
_DAGGER_AND_COUNT = re.compile(r"\$(\\d?dagger)\$(\d+)")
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


@lru_cache(maxsize=2**14)
def escape(text: str) -> str:
    """LaTeX that prints the text as typed. What pdflatex cannot set prints as its code point."""
    return typeset(text, _plain, _formula)


def opening_lines(texts: Iterable[str], *packages: str) -> str:
    """A comment with the packages that a file of these texts needs, if any.

    A symbol that none of them has is printed by its name, unless the manuscript defines it.
    """
    formulas = " ".join(formula for text in texts for formula in formulas_in(text))
    commands = set(re.findall(r"\\([A-Za-z]+)", formulas))
    needed = [*packages, *(("amsmath", "amssymb") if formulas else ())]
    needed += [package for name, package in _PACKAGE_OF_COMMAND.items() if name in commands]
    lines = [rf"% Needs \usepackage{{{','.join(needed)}}}."] if needed else []
    unknown = commands - {*_KNOWN_COMMANDS.read_text("ascii").split(), *_PACKAGE_OF_COMMAND}
    for name in sorted(unknown):
        lines.append(rf"\providecommand{{\{name}}}{{\mbox{{\textbackslash {name}}}}}")
    return "".join(f"{line}\n" for line in lines)


def _plain(text: str) -> str:
    text = re.sub(r"(?<=[-',])(?=[-',])", "\0", unicodedata.normalize("NFC", text))  # no ligatures
    latex = "".join("{}" if character == "\0" else _escape(character) for character in text)
    return _DAGGER_AND_COUNT.sub(r"$\\mathord\1 \2$", latex)


def _formula(source: str) -> str:
    characters = (
        character if character.isascii() else rf"\mbox{{{_escape(character)}}}"
        for character in source
    )
    return f"${''.join(characters)}$"


def _escape(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    if character.isascii():
        return character if character.isprintable() else " "
    if character.isspace():
        return " "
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


def is_unknown(character: str) -> bool:
    """Whether it is printed as its code point."""
    return "U+" in _escape(character)
