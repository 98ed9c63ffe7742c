"""A file of estimates as a frame of the columns that matter, with the file's row numbers."""

import re
import unicodedata
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.base.arrays import Floats, Indices
from simstudy.config.schema import as_list
from simstudy.data.cells.grid import Grid, as_flags
from simstudy.data.cells.numbers import GAPS, matches, parse_numbers
from simstudy.data.formats.detecting import read_cells
from simstudy.data.options import Options
from simstudy.errors import InputError
from simstudy.measures.columns import (
    Columns,
    text_among_numbers,
    with_index_as_columns,
)

_ROWS_SEARCHED = 100
_REMARK = r"^#|^```|\pL{3}.*[\s:]"
_INFINITE = r"(?i)^[+\-−]?(inf|infinity|∞)$"
# Stata and SAS have a missing value for each letter.
_LETTERED_GAPS = [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]
_PLAIN_NUMBER = re.compile(r"[+-]?(0|[1-9]\d{0,14})?([.,]\d+)?([eE][+-]?\d{1,2})?")


def read_estimates(
    file: Path, columns: Columns, na_values: Any = (), **keys: Any
) -> tuple[pd.DataFrame, list[str]]:
    """The table, and what to warn of. `keys` are those of `read_panel` that apply to cells."""
    gaps = [str(own) for own in as_list("na_values", na_values, may_be_empty=True)]
    unset: dict[str, Any] = {own.name: None for own in fields(Options)}
    usual: dict[str, Any] = {
        "drop": (),
        "duplicates": "error",
        "na_values": (*gaps, *_LETTERED_GAPS),
    }
    options = Options(**unset | usual | keys)
    cautions: list[str] = []
    cells = read_cells(file, options, cautions)
    if isinstance(cells, Grid):
        frame = _of_grid(cells, columns, options, cautions)
    else:
        frame = _of_stored_frame(cells, columns)
    codes = pd.to_numeric(pd.Series(gaps, dtype=object), errors="coerce").dropna().tolist()
    for name in columns.numbers.values():
        if gaps and (frame.columns == name).sum() == 1:
            frame[name] = frame[name].mask(frame[name].isin([*codes, *gaps]))
    return frame, cautions


def _of_stored_frame(frame: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """With its rows counted from 1."""
    frame = with_index_as_columns(frame)
    names = _as_wanted(list(frame.columns), [str(name) for _, name in columns.by_key()])
    frame = frame.set_axis(names, axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1))
    columns.check_among(names)
    for name in (*columns.grouping, columns.numbers.get("truth")):
        # Stata's usual floats are short, and a parameter of 0.1 is not 0.10000000149.
        if name is not None and frame[name].dtype == np.float32:
            frame[name] = frame[name].to_numpy().astype(str).astype(float)
    return frame


def _of_grid(grid: Grid, columns: Columns, options: Options, cautions: list[str]) -> pd.DataFrame:
    wanted = [str(name) for _, name in columns.by_key()]
    top, header = _header(grid, wanted)
    columns.check_among([name for name in header if name])
    used = [header.index(name) for name in wanted]
    rows = _rows_of_values(grid, top, used)
    if grid.field_counts is not None:
        _check_lengths(grid, rows, len(header), max(used), cautions)
    with_numbers = sorted({header.index(str(name)) for name in columns.numbers.values()})
    found: dict[str, Any] = {}
    for place, name in enumerate(header):
        if place in with_numbers:
            found[name] = _numbers(grid, rows, place, name, with_numbers, options)
        elif name and header.count(name) == 1:
            found[name] = _labels(grid.take(rows, [place]))
    return pd.DataFrame(found, index=grid.row_numbers[rows])


def _header(grid: Grid, wanted: list[str]) -> tuple[int, list[str]]:
    """The first row with the most of the wanted names. Titles may stand above it."""
    if not grid.is_filled.any():
        raise InputError("it is empty.")
    rows = [_as_wanted(grid.row(at), wanted) for at in range(min(grid.n_rows, _ROWS_SEARCHED))]
    merits = [(len(set(wanted) & set(row)), sum(map(bool, row)) > 1) for row in rows]
    top = merits.index(max(merits))
    if grid.field_counts is None:
        return top, rows[top]
    length, lengths_below = grid.field_counts[top], grid.field_counts[top + 1 :]
    header = rows[top][:length]
    # R's write.table has no heading over the names of the rows.
    is_one_short = len(lengths_below) > 0 and np.median(lengths_below) == length + 1
    return top, ["", *header] if is_one_short and grid.is_filled[
        top + 1 :, length
    ].any() else header


def _as_wanted(names: list[Any], wanted: list[str]) -> list[Any]:
    """A heading that differs from a wanted name only by case stands for it: SAS writes capitals."""
    lacking = {_folded(name): name for name in wanted if name not in names}
    return [own if own in wanted else lacking.get(_folded(str(own)), own) for own in names]


def _folded(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()


def _rows_of_values(grid: Grid, top: int, used: list[int]) -> Indices:
    """Without empty rows, footnotes, and the headers of files that were joined end to end."""
    rows = np.arange(top + 1, grid.n_rows)
    if len(rows):
        n_filled = grid.is_filled[rows].sum(axis=1)
        is_remark = (n_filled == 1) & matches(grid.take(rows, [0]), _REMARK) & (grid.n_columns > 1)
        is_header = as_flags(pc.equal(grid.take(rows, used[:1]), grid.row(top)[used[0]]))
        rows = rows[(n_filled > 0) & ~is_remark & ~(is_header & grid.is_filled[rows, used[0]])]
    if not len(rows):
        raise InputError("there are no rows of estimates below its header.")
    return rows


def _check_lengths(
    grid: Grid, rows: Indices, n_headings: int, last_used: int, cautions: list[str]
) -> None:
    assert grid.field_counts is not None
    if len(long := rows[grid.is_filled[rows, n_headings:].any(axis=1)]):
        raise InputError(
            f"{grid.place(long[0])} has more fields than the header. Check its delimiters and "
            "quotes."
        )
    if len(short := rows[grid.field_counts[rows] <= last_used]):
        cautions.append(f"fields are lacking in {grid.places(short)}, and are taken as empty.")


def _numbers(
    grid: Grid, rows: Indices, place: int, name: str, with_numbers: list[int], options: Options
) -> Floats:
    parsed = parse_numbers(grid, rows, [place], options)
    texts = grid.take(rows, [place])
    if (at := parsed.ambiguous) is not None:  # the other columns may settle the decimal mark
        together = parse_numbers(grid, rows, with_numbers, options)
        if together.ambiguous is not None:
            raise InputError(
                f"'{texts[at]}' in {grid.place(rows[at])} could have a decimal mark or a mark of "
                "thousands. Give decimal=point or decimal=comma."
            )
        parsed = parse_numbers(grid, rows, [place], replace(options, decimal=together.decimal))
    if not parsed.is_bad.any():
        return parsed.values
    is_infinite = matches(texts, _INFINITE) | np.isinf(parsed.values)
    if len(bad := np.flatnonzero(parsed.is_bad & ~is_infinite)):
        text = texts[bad[0]].as_py()
        error = text_among_numbers(name, text, grid.place(rows[bad[0]]), len(bad))
        raise InputError(f"{error} If it always means that, give na_values=[{text[:40]}].")
    return np.where(is_infinite, np.inf, parsed.values)  # it does not count, whatever its sign


def _labels(texts: pa.Array) -> Any:
    """As numbers if all of them are, and otherwise as text. Only an empty cell is no label: a
    method may well be called None."""
    encoded = texts.dictionary_encode()
    levels: list[Any] = encoded.dictionary.to_pylist()
    plain = [text.replace("−", "-") for text in levels]
    given = [text for text in plain if text not in GAPS]
    if given and all(
        _PLAIN_NUMBER.fullmatch(text) and re.search(r"\d", text[:3]) for text in given
    ):
        numbers = [np.nan if text in GAPS else float(text.replace(",", ".")) for text in plain]
        levels = [int(own) if own.is_integer() else own for own in numbers]
    else:
        levels = [unicodedata.normalize("NFC", text) or None for text in levels]
    return pd.Series(levels).array.take(encoded.indices.to_numpy())
