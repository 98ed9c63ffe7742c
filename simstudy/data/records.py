"""Lines of delimited text to records: which delimiter it is, and what quotes enclose."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator

from simstudy.errors import InputError

# Stands for a delimiter inside quotes, until the record has been split.
HIDDEN_DELIMITER = "\x1f"
# Commas come late, as they may be decimal marks; spaces last, as names may hold them.
_DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_LETTER = re.compile(r"[^\W\d_]")
_MAX_LINES_IN_QUOTES = 20


def given_delimiter(given: str | None) -> str | None:
    delimiter = _DELIMITERS.get(given or "", "\t" if given == "\\t" else given)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError(
            f"delimiter={given} is not allowed: give one character, or {', '.join(_DELIMITERS)}."
        )
    return delimiter


def guess_delimiter(lines: list[str]) -> str:
    """The first that stands in most of the lines that hold numbers rather than prose."""
    with_digits = [line[:500] for line in lines if re.search(r"\d", line)]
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
        if "\0" in line or HIDDEN_DELIMITER in line:
            raise InputError("this is not text, a workbook, parquet or Stata. Save it as CSV.")
        if delimiter == " ":
            fields = [quoted or word for quoted, word in _WORD.findall(line)]
        elif '"' in line:
            # A quoted field may go on over a few lines. One that takes them all was never closed.
            further = (f" {text}" for _, text in itertools.islice(numbered, _MAX_LINES_IN_QUOTES))
            reader = csv.reader(
                itertools.chain([line], further, ["\0"]), delimiter=delimiter, skipinitialspace=True
            )
            try:
                fields = next(reader)
            except csv.Error:
                fields = ["\0"]
            if fields[-1].endswith("\0"):
                raise InputError(f"row {number} opens a quote that is not closed. Mend it.")
        else:
            yield number, line
            continue
        yield (
            number,
            "\0".join(fields).replace(delimiter, HIDDEN_DELIMITER).replace("\0", delimiter),
        )
