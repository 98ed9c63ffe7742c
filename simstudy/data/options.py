"""The keys that settle what a file leaves open, and the patterns of the key `columns`."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from simstudy.base.arrays import Flags
from simstudy.base.text import counted, some_of
from simstudy.errors import InputError, check_choice, check_integer, suggestion


@dataclass(frozen=True)
class Options:
    """The keys of `read_panel` that apply while parsing. None leaves the matter to the file."""

    sheet: str | int | None
    table: int | str | None
    field: str | None
    header: bool | int | None
    transpose: bool | None
    date_column: str | int | None
    series_column: str | int | None
    drop: tuple[str, ...]
    columns: tuple[str, ...]
    date_order: str | None
    decimal: str | None
    percent: bool
    delimiter: str | None
    encoding: str | None
    na_values: tuple[str, ...]
    duplicates: str

    def __post_init__(self) -> None:
        if not isinstance(self.table, str | None):
            check_integer("table", self.table, 1)
        if self.date_order is not None:
            check_choice("date_order", self.date_order, ("dmy", "mdy", "ymd"))
        if self.decimal is not None:
            check_choice("decimal", self.decimal, ("point", "comma", ".", ","))
        if not isinstance(self.header, int | None):
            raise InputError(f"header={self.header} is not allowed: give true, false or a row.")
        check_choice("duplicates", self.duplicates, ("error", "first", "last"))

    @property
    def decimal_mark(self) -> str | None:
        return {"point": ".", "comma": ","}.get(self.decimal or "", self.decimal)

    @property
    def header_row(self) -> int | None:
        return None if isinstance(self.header, bool) else self.header

    @property
    def leaves_cells_to_file(self) -> bool:
        """Whether no key bears on how cells are parsed, or on which columns are read."""
        on_text = self.decimal, self.percent, self.delimiter, self.encoding, self.na_values
        return not any((*on_text, self.field, self.drop, self.columns, self.transpose))


# The key `columns`, which keeps the series whose names match one of its patterns.

_NAMES_SUGGESTED = 200


def matching(
    names: Sequence[str], patterns: Sequence[str], notes: list[str], texts: Sequence[str] = ()
) -> Flags:
    """Flag the names to keep: all, without patterns. `texts` are the headings of other columns."""
    if not patterns:
        return np.ones(len(names), dtype=bool)
    is_kept = np.zeros(len(names), dtype=bool)
    for pattern in patterns:
        is_match = np.array([_matches(name, pattern) for name in names], dtype=bool)
        if not is_match.any():
            raise InputError(_about_no_match(pattern, names, texts))
        is_kept |= is_match
    kept = counted(int(is_kept.sum()), "series", "series")
    notes.append(f"Kept the {kept} of {len(names):,} that columns matches.")
    return is_kept


def _matches(name: str, pattern: str) -> bool:
    """A name with brackets in it matches itself too."""
    return name == pattern or fnmatchcase(name, pattern)


def _about_no_match(pattern: str, names: Sequence[str], texts: Sequence[str]) -> str:
    if others := [f"'{name}'" for name in texts if _matches(name, pattern)]:
        return (
            f"columns has '{pattern}', which matches only words or labels: {some_of(others)}. "
            "Replace worded answers by numbers, or leave that pattern out."
        )
    hint = suggestion(pattern, names[:_NAMES_SUGGESTED])
    return f"columns has '{pattern}', which matches no series. A * stands for any text. {hint}"
