"""Cells to numbers, and what kind of thing each holds: nothing, a gap, a number, a date or text."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from simstudy.base.arrays import Flags, Floats, Indices
from simstudy.data.cells.dates import DATE
from simstudy.data.cells.grid import Grid, as_flags
from simstudy.data.options import Options

_GAP_WORDS = [*"NA N/A #N/A #NA <NA> n.a. NaN Null None ND".split(), "#N/A N/A"]
_GAP_WORDS += "#DIV/0! #VALUE! #REF! #NUM! #NAME? #NULL!".split()  # as in a workbook
GAPS = (
    "",
    *". .. : - -- – —".split(),
    *_GAP_WORDS,
    *(word.lower() for word in _GAP_WORDS),
    *(word.upper() for word in _GAP_WORDS),
)
# Statistical offices' letters after a value, as p for provisional. Not k, m or bn, which scale it.
FLAGGED = r"^(:|-?\d[\d.,]*) (?:[bcdefnprsuz]|[bcdefprsuz][cdefprsuz]{1,2})$"

_CURRENCY = r"(?:(?:US|[RCA])?\p{Sc}|USD|EUR|GBP|CHF|JPY|CAD|AUD|CNY|kr|zł)"
_SPACE = r"[ \x{A0}\x{202F}\x{2009}]"
_DIGITS = r"(?:\d[\d.,'’ \x{A0}\x{202F}\x{2009}]*|[.,]\d+)(?:[eE][+\-−]?\d+)?"
NUMBER = rf"^[(+\-−–]?{_CURRENCY}?{_SPACE}*[(+\-−–]?{_DIGITS}{_SPACE}*(?:%|{_CURRENCY})?[)\-]?$"
_SAMPLE = 2000


@dataclass(frozen=True)
class ParsedNumbers:
    """Parsed cells, with NaN for gaps and bad cells.

    `ambiguous` is the position of a cell that both decimal marks would fit.
    """

    values: Floats
    is_bad: Flags
    decimal: str = "."
    is_percent: Flags | None = None
    has_currency: bool = False
    ambiguous: int | None = None


def matches(cells: pa.Array, pattern: str) -> Flags:
    """Flag the cells in which the pattern is found."""
    return as_flags(pc.match_substring_regex(cells, pattern))


def plainer(grid: Grid, notes: list[str]) -> Grid:
    """The grid with full-width digits as plain ones, and without flags after its values."""
    chunks, n_flagged = [], 0
    for cells in grid.chunks:
        unflagged, count = _without_flags(_with_plain_digits(cells))
        chunks.append(unflagged)
        n_flagged += count
    if n_flagged:
        notes.append(f"Dropped flags, as in '2.4 p', from {n_flagged:,} of the values.")
    return replace(grid, chunks=chunks)


def _with_plain_digits(cells: pa.Array) -> pa.Array:
    if pc.all(pc.string_is_ascii(cells)).as_py():
        return cells
    is_number = pc.match_substring_regex(cells, r"^[^\pL]*[０-９][\PL年月日]*$")
    return pc.if_else(is_number, pc.utf8_normalize(cells, "NFKC"), cells)


def _without_flags(cells: pa.Array) -> tuple[pa.Array, int]:
    """The cells, and how many of them had a flag. Letters after most values are units."""
    if not pc.any(pc.match_substring(cells, " ")).as_py():
        return cells, 0
    n_flagged = int(matches(cells, FLAGGED).sum())
    if not n_flagged or n_flagged >= matches(cells, r"^-?[\d.,]+$").sum():
        return cells, 0
    return pc.replace_substring_regex(cells, FLAGGED, r"\1"), n_flagged


def declared_gap_codes(texts: list[str]) -> list[float]:
    """Codes such as -99.99 from lines like "Missing data are indicated by -99.99 or -999."."""
    about_gaps = [
        text for text in texts if re.search(r"missing|no.?data|not available", text, re.I)
    ]
    codes = re.findall(
        r"(?<![\w.])(-\d+(?:\.\d+)?|9{3,}(?:\.9+)?)(?![\w-]|\.\d)", " ".join(about_gaps)
    )
    return list(dict.fromkeys(map(float, codes)))


def parse_numbers(grid: Grid, rows: Indices, columns: list[int], options: Options) -> ParsedNumbers:
    """Parse the cells of these rows and columns, row by row, into one flat array."""
    gaps = pa.array([*GAPS, *options.na_values], pa.large_string())
    mark = options.decimal_mark
    # Semicolons are a reason to doubt that 1.234 has a decimal point.
    point_is_usual = grid.delimiter != ";"
    is_native = grid.native(rows, columns)
    if is_native is None:
        some_rows = rows[:: max(1, len(rows) * len(columns) // _SAMPLE)]
        mark = mark or _evident_mark(_bare(grid.take(some_rows, columns)))
        if mark or point_is_usual:
            with suppress(pa.ArrowInvalid):
                plain = np.concatenate(
                    grid.map_cells(partial(_plain_numbers, gaps, mark), rows, columns)
                )
                return ParsedNumbers(plain, np.isinf(plain), mark or ".")
    cells = _gaps_to_nulls(grid.take(rows, columns), gaps)
    if is_native is None:
        return _parse_texts(cells, mark, point_is_usual)
    return _parse_mixed(cells, is_native, mark, point_is_usual)


def _parse_mixed(
    cells: pa.Array, is_native: Flags, mark: str | None, point_is_usual: bool
) -> ParsedNumbers:
    """Parse cells of which some are stored as numbers, and the others are written as text."""
    written = np.flatnonzero(~is_native)
    part = _parse_texts(cells.take(written), mark, point_is_usual)
    values = np.empty(len(cells))
    values[is_native], values[written] = _cast(cells.filter(pa.array(is_native))), part.values
    is_bad = np.isinf(values)
    is_bad[written] = part.is_bad
    ambiguous = None if part.ambiguous is None else int(written[part.ambiguous])
    is_percent = None if part.is_percent is None else matches(cells, "%")
    return replace(part, values=values, is_bad=is_bad, is_percent=is_percent, ambiguous=ambiguous)


def _gaps_to_nulls(cells: pa.Array, gaps: pa.Array) -> pa.Array:
    is_gap = pc.is_in(cells, gaps)
    return pc.if_else(is_gap, pa.scalar(None, cells.type), cells) if is_gap.true_count else cells


def _parse_texts(cells: pa.Array, mark: str | None, point_is_usual: bool) -> ParsedNumbers:
    bare = _bare(cells)
    mark = mark or _evident_mark(bare)
    ambiguous = None
    if mark is None:
        marks = "," if point_is_usual else ".,"
        doubtful = matches(bare, rf"^[+-]?[1-9]\d{{0,2}}[{marks}]\d{{3}}$")
        mark = "."
        ambiguous = int(doubtful.argmax()) if doubtful.any() else None
    is_valid = matches(bare, _valid_number(mark))
    digits = pc.replace_substring_regex(bare, "[_,]" if mark == "." else "[_.]", "")
    values = _cast(pc.if_else(is_valid, pc.replace_substring(digits, ",", "."), None))
    is_percent = matches(cells, "%")
    is_bad = ~np.isfinite(values) & as_flags(cells.is_valid())
    has_currency = bool(matches(cells, _CURRENCY)[is_valid].any())
    return ParsedNumbers(
        values, is_bad, mark, is_percent if is_percent.any() else None, has_currency, ambiguous
    )


def _plain_numbers(gaps: pa.Array, mark: str | None, cells: pa.Array) -> Floats:
    """The fast way, which fails on anything but digits, a sign and the decimal mark."""
    cells = _gaps_to_nulls(cells, gaps)
    if mark == ",":  # a point would set off thousands, so it must not pass
        cells = pc.replace_substring(pc.replace_substring(cells, ".", "_"), ",", ".")
    return _cast(cells)


def _cast(cells: pa.Array) -> Floats:
    values: Floats = pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False)
    return values


def _bare(cells: pa.Array) -> pa.Array:
    """The cells without units, with a plain minus in front, and with _ between groups of digits."""
    for pattern, replacement in (
        (rf"{_SPACE}*(?:%|{_CURRENCY}){_SPACE}*", ""),
        ("[−–]", "-"),
        (r"^\((.*)\)$|^(.*\d)-$", r"-\1\2"),
        (rf"{_SPACE}|['’]", "_"),
    ):
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return cells


def _valid_number(mark: str) -> str:
    group = "[_,]" if mark == "." else "[_.]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}})"
    return rf"^[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?$"


def _evident_mark(bare: pa.Array) -> str | None:
    """The mark that alone makes sense of more cells; 1,234 speaks for neither."""
    with_point, with_comma = (matches(bare, _valid_number(mark)) for mark in ".,")
    for_point, for_comma = (with_point & ~with_comma).sum(), (with_comma & ~with_point).sum()
    if for_point == for_comma == 0:
        return None
    return "." if for_point >= for_comma else ","


# What kind of thing each cell holds: nothing, a gap, a number, a date or text.

_LEADING_COLUMNS = 12
_TRAILING_COLUMNS = 2


class CellKind(IntEnum):
    """What a cell holds. The order counts: a kind above GAP means that it has content."""

    EMPTY = 0
    GAP = 1
    NUMBER = 2
    DATE = 3
    TEXT = 4


@dataclass(frozen=True)
class CellSurvey:
    """The kinds of the cells in a grid's first and last columns, which is where labels stand."""

    grid: Grid
    columns: list[int]
    kinds: NDArray[np.int8]

    def count(self, kind: CellKind) -> Indices:
        """For each row, the number of its surveyed cells that are of this kind."""
        counts: Indices = (self.kinds == kind).sum(axis=1)
        return counts

    def of(self, rows: Indices, column: int) -> NDArray[np.int8]:
        kinds: NDArray[np.int8] = self.kinds[rows, self.columns.index(column)]
        return kinds

    @cached_property
    def is_blank(self) -> Flags:
        return np.asarray(~self.grid.is_filled.any(axis=1))


def survey(grid: Grid, gaps: tuple[str, ...], also: Sequence[int] = ()) -> CellSurvey:
    """Find the kinds of the cells in the first and last columns in use, and in those of `also`."""
    used = np.flatnonzero(grid.is_filled.any(axis=0)).tolist()
    columns = sorted({*used[:_LEADING_COLUMNS], *used[-_TRAILING_COLUMNS:], *also})
    return CellSurvey(grid, columns, kinds_of(grid, np.arange(grid.n_rows), columns, gaps))


def kinds_of(
    grid: Grid, rows: Indices, columns: list[int], gaps: tuple[str, ...]
) -> NDArray[np.int8]:
    """The kind of each cell, as rows × columns. `gaps` are the user's own words for a gap."""
    encoded = grid.take(rows, columns).dictionary_encode()
    texts = encoded.dictionary
    kinds = np.full(len(texts), CellKind.TEXT, dtype=np.int8)
    kinds[matches(texts, NUMBER)] = CellKind.NUMBER
    kinds[matches(texts, DATE)] = CellKind.DATE
    kinds[as_flags(pc.is_in(texts, pa.array([*GAPS, *gaps], texts.type)))] = CellKind.GAP
    kinds[as_flags(pc.equal(texts, ""))] = CellKind.EMPTY
    return np.asarray(kinds[encoded.indices.to_numpy()]).reshape(len(rows), len(columns))
