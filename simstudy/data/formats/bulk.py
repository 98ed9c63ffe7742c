"""A shortcut for a large CSV file with one header row and nothing but numbers after its labels.

The general rules read its first columns, where dates and row numbers stand, and pandas' parser
reads the rest. Anything else in the file sends the whole of it down the general path.
"""

import csv
import itertools
import re
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.base.arrays import Floats
from simstudy.data.cells.grid import Grid
from simstudy.data.cells.numbers import GAPS
from simstudy.data.formats.delimited import grid_from_lines
from simstudy.data.formats.records import guess_delimiter
from simstudy.data.limits import check_cells
from simstudy.data.raw import RawPanel
from simstudy.data.rows.identity import ID_NAME
from simstudy.data.tables.columns import ROW_NUMBER_NAME

MIN_BYTES = 20 * 10**6
_OPENING_LINES = 3
_FIRST_COLUMNS = 16
_FIRST_CHARACTERS = 2000
# In a narrower file, reading the first columns twice would cost more than the shortcut saves.
_MIN_COLUMNS = 4 * _FIRST_COLUMNS
# pandas' parser may be off in the last digits.
_PARSERS_AGREE = 1e-14


def read_in_bulk(path: Path, read_table: Callable[[Grid], RawPanel]) -> RawPanel | None:
    """The panel, or None if the shortcut does not apply; the general path then names any fault."""
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.DtypeWarning):
            return _read(path, read_table) if path.stat().st_size >= MIN_BYTES else None
    except (ValueError, csv.Error, pd.errors.DtypeWarning):
        return None


def _read(path: Path, read_table: Callable[[Grid], RawPanel]) -> RawPanel | None:
    with path.open(encoding="utf-8-sig", buffering=2**20) as stream:
        opening = list(itertools.islice(stream, _OPENING_LINES))
        delimiter = guess_delimiter(opening)
        names = [name.strip() for name in next(csv.reader(opening, delimiter=delimiter))]
        if delimiter not in ",\t" or len(names) < _MIN_COLUMNS:
            return None
        starts = [
            delimiter.join(line[:_FIRST_CHARACTERS].split(delimiter, _FIRST_COLUMNS)[:-1])
            for line in itertools.chain(opening, stream)
        ]
    check_cells(len(starts), len(names))
    first = read_table(grid_from_lines(starts, delimiter))
    n_rows, n_series = first.frame.shape
    series = names[_FIRST_COLUMNS - n_series :]
    is_one_plain_table = (
        n_rows == len(starts) - 1
        and list(first.frame.columns) == series[:n_series]
        and len(set(series) - {""}) == len(series)
    )
    if not is_one_plain_table or first.row_numbers is None:
        return None

    values = _plain_values(path, delimiter, (n_rows, len(names)), series)
    if values is None:
        return None
    if not np.allclose(values[:, :n_series], first.frame, _PARSERS_AGREE, 0, equal_nan=True):
        return None
    frame = pd.DataFrame(values, first.frame.index, series, copy=False)
    row_numbers = np.broadcast_to(first.row_numbers[:, :1], frame.shape)
    return RawPanel(frame, row_numbers, has_time=first.has_time)


def _plain_values(
    path: Path, delimiter: str, shape: tuple[int, int], series: list[str]
) -> Floats | None:
    """The file's last columns as pandas reads them, or None if they are not plain series."""
    table = pd.read_csv(path, sep=delimiter, na_values=GAPS, keep_default_na=False)
    # With a field too many in its first row, pandas would make an index of the first column.
    is_aligned = table.shape == shape and table.index.equals(pd.RangeIndex(len(table)))
    rest = table.iloc[:, -len(series) :]
    if not is_aligned or any(dtype.kind not in "fi" for dtype in rest.dtypes):
        return None
    values = rest.to_numpy(dtype=float)
    if np.isinf(values).any():
        return None
    named_as_labels = [
        bool(re.fullmatch(ROW_NUMBER_NAME, name) or ID_NAME.fullmatch(name)) for name in series
    ]
    if not (values[:, named_as_labels] % 1 > 0).any(axis=0).all():
        return None
    return values
