"""The key `columns`, which keeps the series whose names match one of its patterns."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np

from simstudy.base.arrays import Flags
from simstudy.base.text import counted, some_of
from simstudy.errors import InputError, suggestion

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
