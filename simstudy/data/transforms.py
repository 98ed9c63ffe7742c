"""Logarithms, returns and differences of a panel's series."""

import re
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from simstudy.base.text import counted, label_text, some_of
from simstudy.data.gaps import are_counts
from simstudy.data.raw import RawPanel
from simstudy.data.remarks import Remarks, list_key_text
from simstudy.data.span import Span, oldest_first, rows_in_span
from simstudy.errors import InputError


class _TransformRule(NamedTuple):
    """What is taken of a series, and how often that is then differenced.

    A "return" and a "growth" are both relative changes, but only a return needs values above zero.
    """

    base: Literal["level", "log", "log1p", "return", "growth"]
    n_differences: int

    @property
    def n_rows_lost(self) -> int:
        if self.base in ("return", "growth"):
            return self.n_differences + 1
        return self.n_differences


_RULES = {
    "none": _TransformRule("level", 0),
    "log": _TransformRule("log", 0),
    "log1p": _TransformRule("log1p", 0),
    "log-returns": _TransformRule("log", 1),
    "simple-returns": _TransformRule("return", 0),
    "differences": _TransformRule("level", 1),
}
_FRED_CODES = {
    "1": _TransformRule("level", 0),
    "2": _TransformRule("level", 1),
    "3": _TransformRule("level", 2),
    "4": _TransformRule("log", 0),
    "5": _TransformRule("log", 1),
    "6": _TransformRule("log", 2),
    "7": _TransformRule("growth", 1),
}
TRANSFORMS = (*_RULES, "fred")
# Those that take every series' change from one row to the next.
CHANGES = tuple(name for name, rule in _RULES.items() if rule.n_rows_lost)


def transform_panel(raw: RawPanel, transform: str, span: Span, remarks: Remarks) -> pd.DataFrame:
    """The rows of the span, with each series transformed."""
    if transform == "fred":
        rules = _fred_rules(raw, remarks)
    else:
        rules = dict.fromkeys(raw.frame.columns, _RULES[transform])
    n_lost = max(rule.n_rows_lost for rule in rules.values())
    frame = oldest_first(raw.frame, remarks.notes) if raw.has_time else raw.frame
    frame = rows_in_span(frame, span, transform, n_lost, remarks.notes)
    if transform != "none":
        frame = _by_rules(frame, rules, raw, transform).iloc[n_lost:]
        _remark_on(transform, n_lost, raw.has_time, remarks)
    if frame.empty:
        first, last = label_text(raw.frame.index.min()), label_text(raw.frame.index.max())
        raise InputError(
            f"no rows are left of the file's {len(raw.frame)}, which run from {first} to {last}. "
            "Check start, end and transform."
        )
    return frame


def _remark_on(transform: str, n_lost: int, has_time: bool, remarks: Remarks) -> None:
    what = "each series by its FRED code" if transform == "fred" else f"to {transform}"
    if not n_lost:
        remarks.notes.append(f"Transformed {what}.")
        return
    remarks.notes.append(f"Transformed {what}, which uses up {counted(n_lost, 'row')}.")
    if not has_time:
        remarks.warnings.append("without dates, the first row is taken to be the oldest.")


def _fred_rules(raw: RawPanel, remarks: Remarks) -> dict[str, _TransformRule]:
    """The rule of each series that has one of FRED's codes. The others are left out."""
    codes = {name: re.sub(r"[.,]0+$", "", raw.codes.get(name, "")) for name in raw.frame.columns}
    rules = {name: _FRED_CODES[code] for name, code in codes.items() if code in _FRED_CODES}
    if not rules:
        raise InputError(
            "transform=fred needs a row of codes from 1 to 7 under the header, starting with "
            "'Transform:' as in FRED-MD. For prices, set transform=log-returns."
        )
    if others := [name for name in codes if name not in rules]:
        named = some_of(f"{name} (code '{codes[name]}')" for name in others)
        remarks.warnings.append(
            f"left out {len(others):,} series whose transform code is not one of FRED's, 1 to 7: "
            f"{named}. To keep such a series, mend its code in the file."
        )
    return rules


def _by_rules(
    frame: pd.DataFrame, rules: dict[str, _TransformRule], raw: RawPanel, transform: str
) -> pd.DataFrame:
    pieces = []
    for rule in dict.fromkeys(rules.values()):
        piece = frame[[name for name, series_rule in rules.items() if series_rule == rule]]
        if rule.base != "level":
            is_bad = _is_out_of_range(piece, rule)
            if is_bad.to_numpy().any():
                raise InputError(_about_bad_value(piece, is_bad, raw, transform))
            piece = _base_of(piece, rule)
        for _ in range(rule.n_differences):
            piece = piece.diff()
        pieces.append(piece)
    return pd.concat(pieces, axis=1)[list(rules)]


def _is_out_of_range(piece: pd.DataFrame, rule: _TransformRule) -> pd.DataFrame:
    if rule.base == "growth":  # FRED's code for a series that does go negative
        return piece == 0
    return piece <= (-1 if rule.base == "log1p" else 0)


def _base_of(piece: pd.DataFrame, rule: _TransformRule) -> pd.DataFrame:
    if rule.base in ("log", "log1p"):
        logarithm = np.log if rule.base == "log" else np.log1p
        return pd.DataFrame(logarithm(piece.to_numpy()), piece.index, piece.columns)
    return piece / piece.shift() - 1


def _about_bad_value(
    piece: pd.DataFrame, is_bad: pd.DataFrame, raw: RawPanel, transform: str
) -> str:
    """The message for the first value that has no logarithm or return."""
    row, column = np.argwhere(is_bad.to_numpy())[0]
    date, name, value = piece.index[row], piece.columns[column], piece.to_numpy()[row, column]
    is_count = transform == "log" and are_counts(piece.to_numpy())
    if transform == "fred":
        ways = f"Leave the series out with {list_key_text('drop', [name])}"
    elif is_count:
        ways = "For counts, set transform=log1p"
    elif transform in ("log", "log1p"):
        ways = "To keep the values as they are, set transform=none"
    else:
        ways = "For rates or yields, set transform=differences; for returns, transform=none"
    if not is_count and is_bad.to_numpy().sum() == (piece == value).to_numpy().sum():
        ways += f"; to read the value as a gap, na_values=[{value:.15g}]"
    bound = "-1" if transform == "log1p" else "zero"
    return (
        f"{_place(raw, date, name)}: {value:g} is not above {bound}, as transform={transform} "
        f"needs. {ways}."
    )


def _place(raw: RawPanel, date: object, name: str) -> str:
    if raw.row_numbers is None:
        return f"row {label_text(date)}, column '{name}'"
    number = raw.row_numbers[raw.frame.index.get_loc(date), raw.frame.columns.get_loc(name)]
    along, across = ("column", "row") if raw.is_transposed else ("row", "column")
    return f"{along} {number} ({label_text(date)}), {across} '{name}'"
