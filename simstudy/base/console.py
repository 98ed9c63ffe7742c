"""Text for a terminal: no control codes, and plain spellings of what it cannot show."""

import codecs
import re
import shlex
import sys
import unicodedata
from collections.abc import Iterable
from typing import TextIO

PLAIN_SPELLING = "simstudy-plain"
_PLAIN_ON_WINDOWS = re.compile(r"[\w=:./\\+*-]+")
_SPELLINGS = dict(zip("×−–—†‡√·±≤≥…", "x - - - + ++ sqrt * +- <= >= ...".split(), strict=True))


def without_controls(text: str, keep: str = "") -> str:
    """Control codes, which a terminal would obey, written out as \\x1b."""
    if text.isprintable():
        return text
    return "".join(
        ascii(sign)[1:-1] if _is_control(sign) and sign not in keep else sign for sign in text
    )


def printable(text: str, stream: TextIO | None = None) -> str:
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"
    return without_controls(text, "\n").encode(encoding, PLAIN_SPELLING).decode(encoding)


def command_line(words: Iterable[str]) -> str:
    """Quoted for this system's shell. Those of Windows know only double quotes."""
    if sys.platform != "win32":
        return shlex.join(words)
    quoted = (
        w if _PLAIN_ON_WINDOWS.fullmatch(w) else '"' + w.replace('"', '""') + '"' for w in words
    )
    return " ".join(quoted)


def is_visible_line(text: str) -> bool:
    """Whether it shows as one line. Spaces of any width are fine."""
    visible = "".join(sign for sign in text if unicodedata.category(sign) != "Zs")
    return bool(visible) and visible.isprintable()


def say(*lines: str) -> None:
    print(printable("\n".join(lines)), flush=True)


def note(*lines: str) -> None:
    print(printable("\n".join(lines), sys.stderr), file=sys.stderr, flush=True)


def _is_control(sign: str) -> bool:
    reorders = "\u202a" <= sign <= "\u202e" or "\u2066" <= sign <= "\u2069"
    return reorders or unicodedata.category(sign) in ("Cc", "Cs")


def _spell(sign: str) -> str:
    name = unicodedata.name(sign, "")
    if name.startswith("GREEK"):
        return name.split()[-1].lower()
    bare = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode()
    return _SPELLINGS.get(sign) or bare or ascii(sign)[1:-1]


def _spell_plainly(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spell, error.object[error.start : error.end])), error.end


codecs.register_error(PLAIN_SPELLING, _spell_plainly)
