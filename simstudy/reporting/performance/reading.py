"""A file of estimates as a frame of the columns that matter, with the file's row numbers."""

import re
from dataclasses import fields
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
from simstudy.reporting.performance.columns import Columns, text_among_numbers

_ROWS_SEARCHED = 100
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
    frame = _of_grid(cells, columns, options, cautions) if isinstance(cells, Grid) else _own(cells)
    codes = pd.to_numeric(pd.Series(gaps, dtype=object), errors="coerce").dropna().tolist()
    for name in columns.numbers.values():
        if gaps and (frame.columns == name).sum() == 1:
            frame[name] = frame[name].mask(frame[name].isin([*codes, *gaps]))
    return frame, cautions


def _own(frame: pd.DataFrame) -> pd.DataFrame:
    """A stored frame, with its index as columns and its rows counted from 1."""
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(levels) if levels else frame
    for name in frame.columns[frame.dtypes == np.float32]:
        levels_of_it = frame[name].unique()
        if len(levels_of_it) < _ROWS_SEARCHED:  # a parameter of 0.1 is not 0.10000000149
            frame[name] = (
                frame[name].map({own: float(str(own)) for own in levels_of_it}).astype(float)
            )
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _of_grid(grid: Grid, columns: Columns, options: Options, cautions: list[str]) -> pd.DataFrame:
    wanted = [str(name) for _, name in columns.by_key()]
    top, header = _header(grid, wanted)
    columns.check_among([name for name in header if name])
    rows = _rows_of_values(grid, top, header, [header.index(name) for name in wanted], cautions)
    with_numbers = list(dict.fromkeys(header.index(str(name)) for name in columns.numbers.values()))
    numbers = _numbers(grid, rows, with_numbers, header, options)
    found: dict[str, Any] = {}
    for place, name in enumerate(header):
        if place in with_numbers:
            found[name] = numbers[:, with_numbers.index(place)]
        elif name and header.count(name) == 1:
            found[name] = _labels(grid.take(rows, [place]))
    return pd.DataFrame(found, index=grid.row_numbers[rows])


def _header(grid: Grid, wanted: list[str]) -> tuple[int, list[str]]:
    """The first row with the most of the wanted names. Titles may stand above it."""
    rows = [grid.row(at) for at in range(min(grid.n_rows, _ROWS_SEARCHED))]
    if not rows:
        raise InputError("it is empty.")
    top = max(
        range(len(rows)),
        key=lambda at: (len(set(wanted) & set(rows[at])), sum(map(bool, rows[at])) > 1),
    )
    header, counts = rows[top], grid.field_counts
    # R's write.table has no heading over the names of the rows.
    if (
        counts is not None
        and top + 1 < len(counts)
        and counts[top] + 1 == np.median(counts[top + 1 :])
    ):
        below = np.arange(top + 1, grid.n_rows)
        if grid.is_filled[below, counts[top]].any():
            header = ["", *header[:-1]]
    return top, header


def _rows_of_values(
    grid: Grid, top: int, header: list[str], used: list[int], cautions: list[str]
) -> Indices:
    """Without empty rows, footnotes, and the headers of files that were joined end to end."""
    rows = np.arange(top + 1, grid.n_rows)
    is_filled = grid.is_filled[rows]
    is_kept = np.asarray(is_filled.any(axis=1))
    if sum(map(bool, header)) > 1 and len(rows):
        is_remark = is_filled.sum(axis=1) == 1
        is_remark &= matches(grid.take(rows, [0]), r"^#|\pL{3}.*[\s:]")
        is_kept &= ~is_remark
    if len(rows):
        is_kept &= ~as_flags(pc.equal(grid.take(rows, used[:1]), header[used[0]]))
    rows = rows[is_kept]
    if not len(rows):
        raise InputError("there are no rows of estimates below its header.")
    width = max(place for place, name in enumerate(header) if name) + 1
    if grid.field_counts is not None:
        is_long = grid.is_filled[rows, max(width, grid.field_counts[top] + (not header[0])) :].any(
            axis=1
        )
        if is_long.any():
            raise InputError(
                f"{grid.place(rows[is_long][0])} has more fields than the header. Check its "
                "delimiters and quotes."
            )
        if len(short := rows[grid.field_counts[rows] <= max(used)]):
            cautions.append(
                f"there are too few fields in {grid.places(short)}; they are taken as empty."
            )
    return rows


def _numbers(
    grid: Grid, rows: Indices, places: list[int], header: list[str], options: Options
) -> Floats:
    """All in one go, so that they have one decimal mark."""
    parsed = parse_numbers(grid, rows, places, options)
    values, is_bad = parsed.values.copy(), parsed.is_bad.copy()
    if parsed.ambiguous is not None:
        row, column = divmod(parsed.ambiguous, len(places))
        text = grid.column(rows[row : row + 1], places[column])[0]
        raise InputError(
            f"'{text}' in {grid.place(rows[row])} could have a decimal mark or a mark of "
            "thousands. Give decimal=point or decimal=comma."
        )
    if is_bad.any():
        texts = grid.take(rows, places)
        is_infinite = matches(texts, _INFINITE) | np.isinf(values)
        values[is_infinite] = np.inf  # it does not count, whatever its sign
        is_text = (is_bad & ~is_infinite).reshape(len(rows), -1)
        for row, column in np.argwhere(is_text)[:1].tolist():
            text = texts[row * len(places) + column].as_py()
            count = int(is_text[:, column].sum())
            error = text_among_numbers(header[places[column]], text, grid.place(rows[row]), count)
            raise InputError(f"{error} If it always means that, give na_values=[{text[:40]}].")
    return values.reshape(len(rows), -1)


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
        levels = [text or None for text in levels]
    return pd.Series(levels).array.take(encoded.indices.to_numpy())
