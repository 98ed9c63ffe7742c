"""What the reader has to say about a file, with keys written so that they can be pasted."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from simstudy.base.text import label_text, some_of


@dataclass(frozen=True)
class Remarks:
    """Sentences for the user. A note says what was done, and a warning what may be wrong."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def copy(self) -> "Remarks":
        return Remarks(list(self.notes), list(self.warnings))

    def clear(self) -> None:
        self.notes.clear()
        self.warnings.clear()


# Keys in messages, written so that they can be pasted into a command, and lists of rows.

# A note names so many of the rows without dates that were left out.
ROWS_NAMED = 50


def some_rows(labels: "pd.Index[Any]") -> str:
    """A few dates show what kind of day was left out, but a case has to be named to be found."""
    texts = map(label_text, labels)
    return some_of(texts) if isinstance(labels, pd.DatetimeIndex) else some_of(texts, ROWS_NAMED)


def key_text(key: str, value: str) -> str:
    """As in field=Close, or "field='Total return'"."""
    return _for_shell(f"{key}={_quoted(value)}")


def list_key_text(key: str, values: Iterable[str]) -> str:
    """As in na_values=[-200], or "drop=['New York',Ohio]"."""
    return _for_shell(f"{key}=[{','.join(map(_quoted, values))}]")


def _quoted(value: str) -> str:
    is_word = re.fullmatch(r"[A-Za-z_]\w*", value, re.ASCII)
    is_number = re.fullmatch(r"-?(0|[1-9]\d*)(\.\d*[1-9])?", value)
    # Without quotes, these would not stay the text that they are.
    is_reserved = value.lower() in ("true", "false", "null", "nan", "inf")
    if (is_word or is_number) and not is_reserved:
        return value
    escaped = value.replace("'", "\\'")
    return f"'{escaped}'"


def _for_shell(setting: str) -> str:
    if "'" not in setting:
        return setting
    escaped = re.sub(r'(["$`])', r"\\\1", setting)
    return f'"{escaped}"'
