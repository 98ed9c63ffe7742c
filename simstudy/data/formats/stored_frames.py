"""Files that hold a data frame (parquet, Stata, SAS and SPSS) as a grid."""

import importlib
import re
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from simstudy.data.cells.grid import Grid
from simstudy.data.formats.workbooks import cell_text
from simstudy.data.limits import check_cells
from simstudy.data.tables.table import DATE_NAME
from simstudy.errors import InputError

_SAS_EPOCH = "1960-01-01"
_SAS_TIMES = r"DATETIME|[BE]8601DT"
_SAS_DAYS = r"DATE|(DDMMYY|MMDDYY|YYMMDD|YYMM|YYQ)[BCDNPS]?|MONYY|YEAR|WORDDATE|[BE]8601DA"
# pandas reads the zero of a transport file as 16⁻⁶⁵, the smallest number of its IBM format.
_TRANSPORT_ZERO = 16.0**-65
_TRANSPORT_RECORD_BYTES = 80
# So many columns may name the series of a long table together, as country and sex do.
_MOST_KEYS = 2
_EXACT_BELOW = 2**53


def read_stored_frame(path: Path, format_name: str) -> Grid:
    """A panel's cells, with the numbers of Stata's labelled answers."""
    frame = stored_frame(path, format_name)
    if format_name == "Stata" and not (labelled := frame.select_dtypes("category")).empty:
        numbers = _stata(path, with_labels=False)
        frame = numbers.assign(**_labels_that_name(labelled, numbers))
    return as_grid(frame)


def stored_frame(path: Path, format_name: str) -> pd.DataFrame:
    """Read a file in one of `FRAME_FORMATS`. Its size is checked before its values are loaded."""
    try:
        return FRAME_FORMATS[format_name](path)
    except InputError:
        raise
    except (pa.ArrowException, OSError, LookupError, ValueError, struct.error) as error:
        raise InputError(
            f"it cannot be opened as {format_name} ({error}). Write it again, or save it as CSV."
        ) from None


def _parquet(path: Path) -> pd.DataFrame:
    with path.open("rb") as stream:
        file = pq.ParquetFile(stream)
        check_cells(file.metadata.num_rows, file.metadata.num_columns)
    # Through pandas, without which Arrow gives periods as their numbers since 1970.
    with path.open("rb") as stream:
        return pd.read_parquet(stream)


def _stata(path: Path, with_labels: bool = True) -> pd.DataFrame:
    reader: Any
    with path.open("rb") as stream, pd.read_stata(stream, iterator=True) as reader:
        n_columns = len(reader.variable_labels())  # this reads the header, and no more
        check_cells(reader._nobs, n_columns)  # pandas has no public count of the rows
        try:
            frame: pd.DataFrame = reader.read(convert_categoricals=with_labels)
        except ValueError:  # pandas refuses two values with one label
            if not with_labels:
                raise
            return _stata(path, with_labels=False)
    return frame


def _labels_that_name(labelled: pd.DataFrame, numbers: pd.DataFrame) -> "dict[str, pd.Series[Any]]":
    """The value labels that name a Stata file's rows, or the series of its long table.

    Any others stand for answers, and it is the numbers beneath them that are analysed.
    """
    times = [name for name in numbers.columns if numbers[name].dtype.kind == "M"]
    times = (times or list(filter(DATE_NAME.fullmatch, numbers.columns)))[:1]
    if times and numbers[times[0]].is_unique:
        return {}
    keys = [name for name in labelled.dropna(axis=1).columns if name not in times]
    for n_keys in range(1, min(len(keys), _MOST_KEYS if times else 1) + 1):
        if not numbers.duplicated([*times, *keys[:n_keys]]).any():
            return {name: labelled[name] for name in keys[:n_keys]}
    return {}


def _sas(path: Path) -> pd.DataFrame:
    with path.open("rb") as stream:
        reader: Any = pd.read_sas(stream, format="sas7bdat", encoding="infer", iterator=True)
        check_cells(reader.row_count, reader.column_count)
        frame: pd.DataFrame = reader.read()
    return frame


def _sas_transport(path: Path) -> pd.DataFrame:
    if path.stat().st_size % _TRANSPORT_RECORD_BYTES:
        raise ValueError("it ends within a record")
    with path.open("rb") as stream:
        reader: Any = pd.read_sas(stream, format="xport", encoding="latin-1", iterator=True)
        check_cells(reader.nobs, len(reader.fields))
        if not reader.nobs:
            return pd.DataFrame()
        frame: pd.DataFrame = reader.read().replace(_TRANSPORT_ZERO, 0.0)
    # pandas leaves these dates as numbers, which would pass for Excel's and be 60 years off.
    for name, field in zip(frame.columns, reader.fields, strict=True):
        shown_as = field["nform"].decode("latin-1").upper()
        if re.fullmatch(_SAS_TIMES, shown_as):
            frame[name] = pd.to_datetime(frame[name], unit="s", origin=_SAS_EPOCH)
        elif re.fullmatch(_SAS_DAYS, shown_as):
            frame[name] = pd.to_datetime(frame[name], unit="D", origin=_SAS_EPOCH)
    return frame


def _spss(path: Path) -> pd.DataFrame:
    try:
        pyreadstat = importlib.import_module("pyreadstat")
    except ImportError:
        raise InputError(
            "it is an SPSS file, which needs one more package. Run `pip install pyreadstat`, or "
            "save it from SPSS as CSV."
        ) from None
    try:
        _, about = pyreadstat.read_sav(str(path), metadataonly=True)
        check_cells(about.number_rows or 0, about.number_columns)
        # A questionnaire's answers have labels, but it is their numbers that are analysed.
        return pd.read_spss(path, convert_categoricals=False)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        raise ValueError(error) from None


FRAME_FORMATS: dict[str, Callable[[Path], pd.DataFrame]] = {
    "parquet": _parquet,
    "Stata": _stata,
    "SAS": _sas,
    "SAS transport": _sas_transport,
    "SPSS": _spss,
}


def as_grid(frame: pd.DataFrame) -> Grid:
    """The frame's cells under its column names, with its index as the first columns."""
    n_levels = frame.columns.nlevels
    headers: list[Any] = [name if n_levels > 1 else (name,) for name in frame.columns]
    columns = [frame.iloc[:, position] for position in range(frame.shape[1])]
    index = frame.index
    if not index.equals(pd.RangeIndex(len(index))) or index.name is not None:
        headers[:0] = [(name or "",) + ("",) * (n_levels - 1) for name in index.names]
        columns[:0] = [index.get_level_values(i).to_series() for i in range(index.nlevels)]
    if not columns or not len(frame):
        raise InputError("it has no rows or no columns.")

    pieces = []
    for header, column in zip(headers, columns, strict=True):
        pieces += [pa.array(map(cell_text, header), pa.large_string()), _column_texts(column)]
    n_rows = len(frame) + n_levels
    by_row = np.arange(n_rows * len(columns)).reshape(len(columns), n_rows).T.ravel()
    return Grid(
        [pa.concat_arrays(pieces).take(by_row)],
        len(columns),
        np.arange(n_rows) + 1 - n_levels,
        is_native=np.tile([column.dtype.kind in "fiu" for column in columns], n_rows),
        n_header_rows=n_levels,
    )


def _are_whole(values: "pd.Series[float]") -> bool:
    return bool((values.abs() < _EXACT_BELOW).all() and (values % 1 == 0).all())


def _column_texts(column: "pd.Series[Any]") -> pa.Array:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    if column.dtype.kind in "fiu":
        # Through float64, so that a float32 keeps its value and not its shortest spelling.
        values = pa.array(column.astype(float) if column.dtype.kind == "f" else column)
        if column.dtype.kind == "f" and _are_whole(column.dropna()):
            values = pc.cast(values, pa.int64())  # a long id would get an exponent
        return pc.cast(values, pa.large_string()).fill_null("")
    codes, uniques = pd.factorize(column if column.dtype != object else column.map(str, "ignore"))
    texts = pa.array([*map(cell_text, uniques), ""], pa.large_string())
    return texts.take(np.where(codes < 0, len(uniques), codes))
