"""Files of estimates as one table in long form, with the files' row numbers."""

import unicodedata
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import fields, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.base.arrays import Floats, Indices
from simstudy.config.schema import as_list
from simstudy.data.cells.grid import Grid, as_flags
from simstudy.data.cells.numbers import GAPS, NUMBER, matches, parse_numbers
from simstudy.data.formats.detecting import read_cells
from simstudy.data.options import Options
from simstudy.errors import InputError
from simstudy.measures.columns import Columns, text_among_numbers, with_index_as_columns
from simstudy.measures.labels import as_labels
from simstudy.measures.long_form import LongForm, joined, long_form, places_of_columns

FILE_COLUMN = "file"
NO_COLUMNS = Columns({}, {}, [], [], None, None)
_ROWS_SEARCHED = 100
_REMARK = r"^#|^```|\pL{3}.*[\s:]"
_INFINITE = r"(?i)^[+\-−]?(inf|infinity|∞)$"
# Stata and SAS have a missing value for each letter.
_LETTERED_GAPS = [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]


class EstimateFiles:
    """Reads files of estimates, and gathers what to warn of in `cautions`.

    `keys` are those of `read_panel` that apply to cells.
    """

    def __init__(self, files: Sequence[Path], na_values: Any = (), **keys: Any) -> None:
        self._files = files
        self._gaps = [str(gap) for gap in as_list("na_values", na_values, may_be_empty=True)]
        unset: dict[str, Any] = {field.name: None for field in fields(Options)}
        usual: dict[str, Any] = {
            "drop": (),
            "duplicates": "error",
            "na_values": (*self._gaps, *_LETTERED_GAPS),
        }
        self._options = Options(**unset | usual | keys)
        self._decimal = self._options.decimal_mark or "."
        self._text_columns: set[Hashable] = set()
        self.cautions: list[str] = []

    def read(self, columns: Columns) -> LongForm:
        parts = []
        for file, frame in self._frames(columns):
            try:
                parts.append(long_form(frame, columns))
            except InputError as error:
                raise type(error)(f"{file}: {error}") from None
        table = joined(parts)
        return replace(table, labels=self._with_labels(table.labels, table.columns))

    def read_every_column(self) -> pd.DataFrame:
        """With numbers wherever a column's texts are such, for keys to be fitted to."""
        frames = [
            frame.loc[:, ~frame.columns.duplicated()] for _, frame in self._frames(NO_COLUMNS)
        ]
        whole = pd.concat(frames)
        for name in self._text_columns:
            texts = whole[name].astype(object).mask(whole[name].isin([*GAPS, *self._gaps]))
            numbers = pd.to_numeric(texts.replace(",", ".", regex=True), errors="coerce")
            whole[name] = numbers if numbers.count() == texts.count() > 0 else whole[name]
        return whole

    def _frames(self, columns: Columns) -> Iterator[tuple[Path, pd.DataFrame]]:
        stems = [file.stem for file in self._files]
        if len(set(stems)) < len(stems):
            stems = [file.as_posix() for file in self._files]
        for file, stem in zip(self._files, stems, strict=True):
            notes: list[str] = []
            try:
                frames = list(self._of_file(file, columns, notes))
            except InputError as error:
                raise type(error)(f"{file}: {error}") from None
            is_alone = len(self._files) == 1
            self.cautions += notes if is_alone else [f"{file}: {note}" for note in notes]
            for frame in frames:
                if FILE_COLUMN not in frame:
                    frame[FILE_COLUMN] = stem
                if not is_alone:
                    frame.index = pd.MultiIndex.from_product([frame.index, [str(file)]])
                yield file, frame

    def _of_file(self, file: Path, columns: Columns, notes: list[str]) -> Iterator[pd.DataFrame]:
        """A frame for each set of columns that the file has."""
        cells = read_cells(file, self._options, notes)
        if isinstance(cells, Grid):
            parts = _parts(cells, columns, self._options, notes)
            frames = [self._of_grid(cells, header, rows, columns, notes) for header, rows in parts]
            if len(frames) > 1 and len({frozenset(frame.columns) for frame in frames}) == 1:
                frames = [pd.concat(frames).sort_index()]  # methods may be paired by their order
        else:
            frames = [_of_stored_frame(cells, columns)]
        codes = pd.to_numeric(pd.Series(self._gaps, dtype=object), errors="coerce").dropna()
        for frame in frames:
            for name in _number_columns(columns, list(frame.columns)) if self._gaps else ():
                frame[name] = frame[name].mask(frame[name].isin([*codes, *self._gaps]))
            yield frame

    def _of_grid(
        self, grid: Grid, header: list[str], rows: Indices, columns: Columns, notes: list[str]
    ) -> pd.DataFrame:
        with_numbers = sorted(header.index(str(n)) for n in _number_columns(columns, header))
        if grid.field_counts is not None:
            named = [header.index(name) for name in map(str, columns.labelling) if name in header]
            _check_lengths(grid, rows, len(header), max([0, *with_numbers, *named]), notes)
        found: dict[str, Any] = {}
        for place, name in enumerate(header):
            if place in with_numbers:
                found[name], mark = _numbers(grid, rows, place, name, with_numbers, self._options)
                self._decimal = mark if mark == "," else self._decimal
            elif name and header.count(name) == 1:
                found[name] = grid.take(rows, [place]).to_pandas().array
                self._text_columns.add(name)
        return pd.DataFrame(found, index=grid.row_numbers[rows])

    def _with_labels(self, labels: pd.DataFrame, columns: Columns) -> pd.DataFrame:
        """Only now, since 1.1 and 1.10 may stand in different files."""
        labels = labels.copy(deep=False)
        for name in self._text_columns.intersection(labels.columns):
            may_be_null = name not in (*columns.methods, columns.term)
            labels[name] = as_labels(labels[name], self._decimal, may_be_null)
        return labels


def _number_columns(columns: Columns, header: list[Any]) -> list[Hashable]:
    present = [name for name in header if name != ""]
    is_added = FILE_COLUMN in columns.labelling and FILE_COLUMN not in present
    roles = places_of_columns(columns, [*present, FILE_COLUMN] if is_added else present)
    names = (name for role in roles if role != "converged" for name in roles[role].values())
    return [name for name in dict.fromkeys(names) if name in present]


def _of_stored_frame(frame: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """With its rows counted from 1."""
    frame = with_index_as_columns(frame)
    names = _as_wanted(list(frame.columns), [str(name) for _, name in columns.by_key()])
    frame = frame.set_axis(names, axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1))
    for name in (*columns.grouping, columns.numbers.get("truth")):
        # Stata's usual floats are short, and a parameter of 0.1 is not 0.10000000149.
        if names.count(name) == 1 and frame[name].dtype == np.float32:
            frame[name] = frame[name].to_numpy().astype(str).astype(float)
    return frame


def _parts(
    grid: Grid, columns: Columns, options: Options, notes: list[str]
) -> Iterator[tuple[list[str], Indices]]:
    """Each different header, with its rows. Files that were pasted together have several."""
    wanted = [str(name) for _, name in columns.by_key()]
    top = _header_row(grid, wanted)
    rows = _filled_rows(grid, top)
    first = _aligned(grid, _as_wanted(grid.row(top), wanted), top, rows)
    places = [first.index(str(name)) for name in _number_columns(columns, first)]
    words = [_folded(name) for name in first if name not in GAPS and not name[:1].isdigit()]
    is_header = np.zeros(len(rows), bool)
    for place in (places or range(len(first))) if len(rows) else ():
        texts = pc.utf8_lower(grid.take(rows, [place]))
        is_header |= as_flags(pc.is_in(texts, pa.array(words, texts.type)))
    parts: dict[tuple[str, ...], list[Indices]] = {}
    header = first
    for number, below in enumerate(np.split(rows, np.flatnonzero(is_header))):
        if number and sum(_folded(x) in words for x in grid.row(below[0])) >= min(2, len(words)):
            at, below = below[0], below[1:]
            header = _aligned(grid, _as_wanted(grid.row(at), wanted), at, below)
        if len(below) > 1 and _is_of_units(grid, below, places, options):
            notes.append(f"{grid.place(below[0])} has no numbers, and is taken for units.")
            below = below[1:]
        if len(below):
            parts.setdefault(tuple(header), []).append(below)
    if not parts:
        raise InputError("there are no rows of estimates below its header.")
    return ((list(names), np.concatenate(pieces)) for names, pieces in parts.items())


def _header_row(grid: Grid, wanted: list[str]) -> int:
    """The first row with the most of the wanted names. Titles may stand above it."""
    if not grid.is_filled.any():
        raise InputError("it is empty.")
    patterns = [_folded(name).replace("[", "[[]") for name in wanted]

    def merit(at: int) -> tuple[int, bool]:
        names = [_folded(name) for name in grid.row(at) if name]
        n_found = sum(any(fnmatchcase(name, key) for name in names) for key in patterns)
        return n_found, len(names) > 1

    best = (len(patterns), True)
    searched = range(min(grid.n_rows, _ROWS_SEARCHED))
    found = next((at for at in searched if merit(at) == best), None)
    return max(searched, key=merit) if found is None else found


def _aligned(grid: Grid, names: list[str], top: int, rows: Indices) -> list[str]:
    """R's write.table has no heading over the names of the rows."""
    if grid.field_counts is None:
        return names
    length = grid.field_counts[top]
    is_one_short = len(rows) > 0 and np.median(grid.field_counts[rows]) == length + 1
    has_row_names = is_one_short and grid.is_filled[rows, length].any()
    return ["", *names[:length]] if has_row_names else names[:length]


def _is_of_units(grid: Grid, rows: Indices, with_numbers: list[int], options: Options) -> bool:
    """Whether the first row has no number, and something that no later row has in its column.

    The row of a failed fit has only gaps for its numbers, and labels that recur.
    """
    texts = grid.row(rows[0])
    if matches(pa.array(texts), f"{NUMBER}|{_INFINITE}").any():
        return False
    gaps = {*GAPS, *options.na_values}
    recurs = {
        at: text in grid.column(rows[1:], at)
        for at, text in enumerate(texts)
        if at not in with_numbers or text not in gaps
    }
    has_label = any(recurs[at] for at in recurs if texts[at] not in gaps)
    return not has_label and not all(recurs.values())


def _as_wanted(names: list[Any], wanted: list[str]) -> list[Any]:
    """A heading that differs from a wanted name only by case stands for it: SAS writes capitals."""
    lacking = {_folded(name): name for name in wanted if name not in names}
    return [name if name in wanted else lacking.get(_folded(str(name)), name) for name in names]


def _folded(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()


def _filled_rows(grid: Grid, top: int) -> Indices:
    """Those below the header, without empty rows and footnotes."""
    rows = np.arange(top + 1, grid.n_rows)
    if not len(rows):
        return rows
    n_filled = grid.is_filled[rows].sum(axis=1)
    is_remark = (n_filled == 1) & matches(grid.take(rows, [0]), _REMARK) & (grid.n_columns > 1)
    return np.asarray(rows[(n_filled > 0) & ~is_remark])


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
) -> tuple[Floats, str]:
    """A column's numbers, and their decimal mark."""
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
        return parsed.values, parsed.decimal
    is_infinite = matches(texts, _INFINITE) | np.isinf(parsed.values)
    if len(bad := np.flatnonzero(parsed.is_bad & ~is_infinite)):
        text = texts[bad[0]].as_py()
        error = text_among_numbers(name, text, grid.place(rows[bad[0]]), len(bad))
        raise InputError(f"{error} If it always means that, give na_values=[{text[:40]}].")
    infinite = np.where(matches(texts, "^[-−]"), -np.inf, np.inf)
    return np.where(is_infinite, infinite, parsed.values), parsed.decimal
