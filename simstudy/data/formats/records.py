"""Lines of delimited text to records: which delimiter it is, and what quotes enclose."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

from simstudy.errors import InputError

# Stands for a delimiter inside quotes, until the record has been split.
HIDDEN_DELIMITER = "\x1f"
_NEVER_IN_TEXT = "\0"
# Commas come late, as they may be decimal marks; spaces last, as names may hold them.
_DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_LETTER = re.compile(r"[^\W\d_]")
_MAX_LINES_IN_QUOTES = 20
_CHARACTERS_SEARCHED = 500


def given_delimiter(given: str | None) -> str | None:
    """The character that the key `delimiter` stands for, or None if it is not set."""
    delimiter = _DELIMITERS.get(given or "", "\t" if given == "\\t" else given)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(
            f"delimiter={given} is not allowed: give one character, or {', '.join(_DELIMITERS)}."
        )
    return delimiter


def guess_delimiter(lines: list[str]) -> str:
    """The first delimiter that stands in most of the lines that hold numbers and not prose."""
    with_digits = [line[:_CHARACTERS_SEARCHED] for line in lines if re.search(r"\d", line)]
    numeric = [line for line in with_digits if len(_LETTER.findall(line)) < len(line) / 2]
    bare = [_QUOTED.sub("q", line).strip(" ") for line in numeric or with_digits]
    for delimiter in _DELIMITERS.values():
        if sum(delimiter in line for line in bare) > len(bare) / 2:
            return delimiter
    return ","


def records(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, str]]:
    """Each record's first line number, and its text unquoted, with the delimiters inside hidden."""
    numbered = enumerate(lines, start=1)
    for number, line in numbered:
        if _NEVER_IN_TEXT in line or HIDDEN_DELIMITER in line:
            raise InputError("this is neither text nor a known format of table. Save it as CSV.")
        if delimiter == " ":
            fields = [quoted or word for quoted, word in _WORD.findall(line)]
        elif '"' in line:
            fields = _quoted_fields(number, line, numbered, delimiter)
        else:
            yield number, line
            continue
        hidden = _NEVER_IN_TEXT.join(fields).replace(delimiter, HIDDEN_DELIMITER)
        yield number, hidden.replace(_NEVER_IN_TEXT, delimiter)


def _quoted_fields(
    number: int, line: str, following: Iterator[tuple[int, str]], delimiter: str
) -> list[str]:
    """A line's fields. One in quotes may go on over a few of the following lines."""
    further = (f" {text}" for _, text in itertools.islice(following, _MAX_LINES_IN_QUOTES))
    # A field that takes all of those lines, and the mark after them, was never closed.
    lines = itertools.chain([line], further, [_NEVER_IN_TEXT])
    with suppress(csv.Error):
        fields = next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        if not fields[-1].endswith(_NEVER_IN_TEXT):
            return fields
    raise InputError(f"row {number} opens a quote that is not closed. Mend it.")
