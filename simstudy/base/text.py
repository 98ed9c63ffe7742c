"""Wording shared by messages and reports, and text that is safe to show in a terminal."""

import codecs
import os
import re
import shlex
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TextIO

PLAIN_SPELLING = "simstudy-plain"
_PLAIN_ON_WINDOWS = re.compile(r"[\w=:./\\+*-]+")
_SPELLINGS = dict(zip("×−–—†‡√·±≤≥…", "x - - - + ++ sqrt * +- <= >= ...".split(), strict=True))


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def some_of(items: Iterable[object], limit: int = 5) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def short_number(value: object) -> str:
    """3 rather than 3.0, and every digit of anything else."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def byte_size(size: float) -> str:
    for unit in ("MB", "GB"):
        size /= 1e6 if unit == "MB" else 1e3
        if size < 1e3:
            return f"{size:.3g} {unit}"
    return f"{size / 1e3:,.1f} TB"


def label_text(label: object) -> str:
    """A row's or a series' label; a date without its midnight."""
    if isinstance(label, tuple):
        return " ".join(map(label_text, label))
    return str(label).removesuffix(" 00:00:00")


def with_setting(label: str, setting: Mapping[str, object]) -> str:
    values = ",".join(f"{name}={short_number(value)}" for name, value in setting.items())
    return f"{label}({values})" if values else label


def listed(items: Sequence[str]) -> str:
    """a, b and c."""
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


class ShownAsIs(str):
    """Text that a notebook or Python's prompt shows without quotes, and with its line breaks."""

    def __repr__(self) -> str:
        return str(self)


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
    with unless_closed(sys.stderr):
        print(printable("\n".join(lines), sys.stderr), file=sys.stderr, flush=True)


@contextmanager
def unless_closed(stream: TextIO) -> Iterator[None]:
    """Go on in silence once nobody reads the stream, as under `| head`."""
    try:
        yield
    except BrokenPipeError:
        silence(stream)


def silence(stream: TextIO) -> None:
    """Send all that is still written to the stream nowhere."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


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
