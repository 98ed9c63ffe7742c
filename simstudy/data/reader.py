"""`read_panel`: a user's file, parsed once, as a panel under any transform."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import pandas as pd

from simstudy.base.files import user_path
from simstudy.config.schema import as_list
from simstudy.data import gaps
from simstudy.data.formats.detecting import read_file
from simstudy.data.gaps import handle_gaps
from simstudy.data.options import Options
from simstudy.data.raw import RawPanel
from simstudy.data.remarks import Remarks
from simstudy.data.rows import has_time_axis
from simstudy.data.span import Span
from simstudy.data.transforms import TRANSFORMS, transform_panel
from simstudy.errors import InputError, check_choice

# A file that has been parsed, from which a panel can be made under any transform.


class GapsRefusedError(InputError):
    """The key `missing` refuses this panel. How it was read often explains its gaps."""

    panel: pd.DataFrame


@dataclass(frozen=True)
class Reading:
    """A file's values, what was said in parsing it, and the keys that apply after parsing."""

    raw: RawPanel
    remarks: Remarks
    file: Path | None = None
    span: Span = field(default_factory=Span)
    missing: str = "keep"

    def panel(self, transform: str) -> pd.DataFrame:
        """The panel under this transform, with the `attrs` that `read_panel` describes."""
        remarks = self.remarks.copy()
        if self.raw.codes and transform != "fred":
            remarks.notes.append(
                "The file has FRED's transform codes; transform=fred applies them."
            )
        try:
            with_gaps = transform_panel(self.raw, transform, self.span, remarks)
        except InputError as error:
            raise InputError(self._about_file(error)) from None
        try:
            panel = handle_gaps(with_gaps, self.missing, remarks.notes)
        except InputError as error:
            refusal = GapsRefusedError(self._about_file(error))
            refusal.panel = self._described(with_gaps, transform, remarks)
            raise refusal from None
        return self._described(panel, transform, remarks)

    def gave(self, panel: pd.DataFrame) -> bool:
        """Whether this is the untransformed panel, with nothing changed since."""
        return panel.equals(self.panel("none"))

    def _about_file(self, error: InputError) -> str:
        return f"{self.file}: {error}" if self.file else str(error)

    def _described(self, frame: pd.DataFrame, transform: str, remarks: Remarks) -> pd.DataFrame:
        panel = frame.copy(deep=False)
        panel.attrs = {
            "notes": remarks.notes,
            "warnings": remarks.warnings,
            "transform": transform,
            "has_time": self.raw.has_time,
            "has_fred_codes": bool(self.raw.codes),
        }
        if transform == "none" and self.file:
            panel.attrs["source"] = Source.of(self)
        return panel


class Source(str):
    """The file's name in a panel's `attrs`, which carries the reading along.

    It is a string because pandas compares `attrs` in `concat`, and writes them as JSON in
    `to_parquet`.
    """

    reading: Reading

    @classmethod
    def of(cls, reading: Reading) -> Self:
        source = cls(reading.file)
        source.reading = reading
        return source

    def __deepcopy__(self, memo: object) -> Self:
        """pandas copies `attrs` at every operation, which must not copy the file's values."""
        return self

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        """A pickled panel keeps only the name, so that it loads without this package."""
        return str, (str(self),)


# `read_panel`: a user's file as a panel.


class ReadingWarning(UserWarning):
    """The file was read, but perhaps not as its owner meant it."""


def read_panel(
    path: str | Path,
    transform: str = "none",
    *,
    missing: str = "keep",
    start: object = None,
    end: object = None,
    resample: str | None = None,
    sheet: str | int | None = None,
    table: int | str | None = None,
    field: str | None = None,
    header: bool | int | None = None,
    transpose: bool | None = None,
    date_column: str | int | None = None,
    series_column: str | int | None = None,
    drop: object = (),
    columns: object = (),
    date_order: str | None = None,
    decimal: str | None = None,
    percent: bool = False,
    delimiter: str | None = None,
    encoding: str | None = None,
    na_values: object = (),
    duplicates: str = "error",
) -> pd.DataFrame:
    """Read a file as a panel, with a row for each date and a column for each series.

    The file may be text, a workbook, parquet, R, Stata, SAS or SPSS, and its table may be wide or
    long. The keywords are the reading keys of `simstudy fit`. Those left at None are settled from
    the file itself.

    Parameters
    ----------
    path : str or Path
        The file, which may be packed as gz, bz2, xz or zip.
    transform : {"none", "log", "log1p", "log-returns", "simple-returns", "differences", "fred"}
        What is done to each series. "log1p" is for counts, and "fred" follows the file's own row
        of FRED codes.
    missing : {"keep", "error", "drop-series", "drop-rows"}
        What is done about gaps, after the transform.
    start, end : str, int or date, optional
        The first and last year, month or day to keep, as in 2018, "2018-03" or "2018-03-31".
        The first return is taken from the price before `start`.
    resample : {"daily", "weekly", "monthly", "quarterly", "yearly"}, optional
        Keep each series' last value in each period, before the transform.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.
    table : int or str, optional
        Which of several tables in the file to read, counted from 1. In an R file, its name will do.
    field : str, optional
        The price field, or the column of a long table, that holds the values. "all" keeps every
        field of a wide table.
    header : int or bool, optional
        The number of the row with the names; or whether the first row holds names.
    transpose : bool, optional
        Whether the series are the file's rows.
    date_column : str or int, optional
        The column of dates, by name or by number from 1; or "none".
    series_column : str or int, optional
        The column of a long table that says which series a row belongs to.
    drop : list of str or int
        Series or columns to leave out, by name or by column number.
    columns : list of str
        Keep only the series whose names match one of these shell-style patterns, such as "pss_*".
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in a date such as 01/02/03.
    decimal : {"point", "comma"}, optional
        The decimal mark.
    percent : bool
        Whether to divide all values by 100.
    delimiter : str, optional
        One character, or "tab", "semicolon", "pipe", "comma" or "space".
    encoding : str, optional
        The encoding of a text file, such as "cp1251".
    na_values : list of str or float
        Further words or numbers that stand for a gap.
    duplicates : {"error", "first", "last"}
        Whether a repeated date or name is refused, or which of its copies is kept.

    Returns
    -------
    pandas.DataFrame
        The panel, oldest row first, with NaN for gaps. Rows without dates have the file's own ids,
        or else their places below the header, from 0. In its `attrs`, "notes" lists what was
        skipped, dropped or transformed, "warnings" lists what may have been misread,
        "transform" is the transform applied, "has_time" says whether the rows are dates or
        periods, and "has_fred_codes" whether the file has a row of FRED codes.

    Raises
    ------
    ValueError
        If the file is damaged or ambiguous. The message names the place, and the keyword that
        settles the matter.

    Warns
    -----
    UserWarning
        For each sentence in ``attrs["warnings"]``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import simstudy
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "prices.csv")
    ...     _ = path.write_text("date,A,B\\n2024-01-02,10,50\\n2024-01-03,11,40\\n")
    ...     returns = simstudy.read_panel(path, transform="simple-returns")
    >>> returns.loc["2024-01-03"].round(2).to_dict()
    {'A': 0.1, 'B': -0.2}
    >>> returns.attrs["notes"]
    ['Transformed to simple-returns, which uses up 1 row.']
    """
    check_choice("transform", transform, TRANSFORMS)
    check_choice("missing", missing, gaps.CHOICES)
    options = Options(
        sheet=sheet,
        table=table,
        field=field,
        header=header,
        transpose=transpose,
        date_column=date_column,
        series_column=series_column,
        drop=_texts("drop", drop),
        columns=_texts("columns", columns),
        percent=percent,
        date_order=date_order,
        decimal=decimal,
        delimiter=delimiter,
        encoding=encoding,
        na_values=_texts("na_values", na_values),
        duplicates=duplicates,
    )
    file = user_path(path)
    remarks = Remarks()
    try:
        raw = read_file(file, options, remarks)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    reading = Reading(raw, remarks, file, Span(start, end, resample), missing)
    panel = reading.panel(transform)
    for sentence in panel.attrs["warnings"]:
        warnings.warn(f"{file}: {sentence}", ReadingWarning, stacklevel=2)
    return panel


def apply_transform(panel: pd.DataFrame, transform: str) -> pd.DataFrame:
    """Transform a panel that was read with transform="none", without reading its file again.

    The result, with its `attrs`, is that of `read_panel` with this transform and the same other
    keys. A panel that has been changed since, or that came from no file, is transformed as it
    stands. Warnings are only listed in the `attrs`, and not issued.
    """
    check_choice("transform", transform, TRANSFORMS)
    source = panel.attrs.get("source")
    if isinstance(source, Source) and source.reading.gave(panel):
        return source.reading.panel(transform)
    codes = source.reading.raw.codes if isinstance(source, Source) else {}
    remarks = Remarks(panel.attrs.get("notes", []), panel.attrs.get("warnings", []))
    raw = RawPanel(panel, codes=codes, has_time=has_time_axis(panel))
    return Reading(raw, remarks).panel(transform)


def _texts(key: str, values: object) -> tuple[str, ...]:
    return tuple(map(str, as_list(key, values, may_be_empty=True)))
