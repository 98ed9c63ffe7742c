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

from simstudy.data.columns import ROW_NUMBER_NAME
from simstudy.data.delimited import grid_from_lines
from simstudy.data.grid import Grid, check_cells
from simstudy.data.numbers import GAPS, USUAL_GAP_CODES
from simstudy.data.raw import RawPanel
from simstudy.data.records import guess_delimiter

MIN_BYTES = 20 * 10**6
_FIRST_COLUMNS = 16


def read_in_bulk(path: Path, read_table: Callable[[Grid], RawPanel]) -> RawPanel | None:
    """The panel, or None if the shortcut does not apply; the general path then names any fault."""
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.DtypeWarning):
            return _read(path, read_table) if path.stat().st_size >= MIN_BYTES else None
    except (ValueError, csv.Error, pd.errors.DtypeWarning):
        return None


def _read(path: Path, read_table: Callable[[Grid], RawPanel]) -> RawPanel | None:
    with path.open(encoding="utf-8-sig", buffering=2**20) as stream:
        opening = list(itertools.islice(stream, 3))
        delimiter = guess_delimiter(opening)
        names = [name.strip() for name in next(csv.reader(opening, delimiter=delimiter))]
        if delimiter not in ",\t" or len(names) < 4 * _FIRST_COLUMNS:
            return None
        starts = [
            delimiter.join(line[:2000].split(delimiter, _FIRST_COLUMNS)[:-1])
            for line in itertools.chain(opening, stream)
        ]
    check_cells(len(starts), len(names))
    first = read_table(grid_from_lines(starts, delimiter))
    n_labels = _FIRST_COLUMNS - first.frame.shape[1]
    series = names[n_labels:]
    is_one_plain_table = (
        len(first.frame) == len(starts) - 1
        and list(first.frame.columns) == series[: first.frame.shape[1]]
        and len(set(series) - {""}) == len(series)
    )
    if not is_one_plain_table:
        return None

    table = pd.read_csv(path, sep=delimiter, na_values=GAPS, keep_default_na=False)
    rest = table.iloc[:, n_labels:]
    # With a field too many in its first row, pandas would make an index of the first column.
    is_aligned = table.index.equals(pd.RangeIndex(len(first.frame))) and table.shape[1] == len(
        names
    )
    if not is_aligned or any(dtype.kind not in "fi" for dtype in rest.dtypes):
        return None
    values = rest.to_numpy(dtype=float)
    extremes = values[~(np.abs(values) < -max(USUAL_GAP_CODES))]
    if np.isinf(extremes).any() or np.isin(extremes, USUAL_GAP_CODES).any():
        return None
    named_as_counters = [bool(re.fullmatch(ROW_NUMBER_NAME, name)) for name in series]
    if (values[:, named_as_counters] % 1 == 0).all(axis=0).any():
        return None
    # Both parsers must have read the first columns alike.
    if not np.allclose(values[:, : first.frame.shape[1]], first.frame, 1e-14, 0, equal_nan=True):
        return None
    frame = pd.DataFrame(values, first.frame.index, series, copy=False)
    assert first.row_numbers is not None
    return RawPanel(frame, np.broadcast_to(first.row_numbers[:, :1], frame.shape), {})
