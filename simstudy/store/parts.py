"""The result files of a run: appended to by one process, and never changed in place."""

import hashlib
import io
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.base.arrays import Indices
from simstudy.base.files import replacing, visible_files
from simstudy.store.outcome import ResultRows, holds_text, joined

RESULTS = "results"
ROW_KEYS = ("cell", "method", "replication")
# The other columns are the metrics'. A file may lack any column but the rows' keys.
COLUMNS = {
    "cell": pa.string(),
    "method": pa.string(),
    "replication": pa.int64(),
    "factor_count": pa.int64(),
    "seconds": pa.float64(),
    "iterations": pa.int64(),
    "converged": pa.bool_(),
    "warnings": pa.int64(),
    "warning": pa.string(),
    "error": pa.string(),
    # Of a user's code: a digest that tells equal draws, and a checksum that bears rounding.
    "draw": pa.int64(),
    "draw_check": pa.float64(),
    "fit_check": pa.float64(),
    "skipped": pa.bool_(),
    "has_answer": pa.bool_(),
}
# What a method answered, as `answers` encodes it. They are read only when they are asked for.
ANSWER_COLUMNS = {"answer_layout": pa.string(), "answer": pa.list_(pa.float64())}
_TYPES = COLUMNS | ANSWER_COLUMNS
# A slow estimator fills a file with a few rows; such files are merged, this many at a time.
_FILES_PER_MERGE = 100
_SMALL_FILE_ROWS = 200
_DIGEST_LENGTH = 16
_PAUSES_BEFORE_READING_AGAIN = (0.05, 0.5)


def part_files(folder: Path) -> list[Path]:
    return visible_files(folder / RESULTS, "*.parquet")


def stored_tables(
    folder: Path, on_damage: Callable[[Path], None], with_answers: bool = False
) -> Iterator[pa.Table]:
    """Each file's rows, oldest first. A result can recur, after a retry or a crash in a merge."""
    seen: set[Path] = set()
    # A running study may merge files away, so look until there is no new one.
    while paths := [path for path in part_files(folder) if path not in seen]:
        seen.update(paths)
        for path in paths:
            try:
                table = read_part(path, with_answers)
            except FileNotFoundError:
                continue
            if table is None:
                on_damage(path)
            else:
                yield table


def read_part(path: Path, with_answers: bool = False) -> pa.Table | None:
    """None if the content is damaged. A network's passing errors are not damage."""
    for pause in (*_PAUSES_BEFORE_READING_AGAIN, None):
        try:
            with path.open("rb") as stream:
                content = stream.read()
            return _parsed(content, with_answers) if _fits_its_name(path, content) else None
        except OSError as error:
            if pause is None or isinstance(error, FileNotFoundError):
                error.filename = str(path)
                raise
            time.sleep(pause)
    raise AssertionError


def most_columns(folder: Path) -> int:
    """In the run's first and last files, which is enough to tell how much memory a result takes."""
    counts = [len(COLUMNS)]
    for path in part_files(folder)[:1] + part_files(folder)[-1:]:
        with suppress(OSError, pa.ArrowException, ValueError):
            counts.append(pq.read_metadata(path).num_columns)
    return max(counts)


def locate_rows(
    table: pa.Table, cells: dict[str, int], methods: dict[str, int], replications: int
) -> tuple[pa.Table, tuple[Indices, Indices, Indices]]:
    """A study's rows, and their numbers of cell, method and replication."""
    cell, method = _key_numbers(table["cell"], cells), _key_numbers(table["method"], methods)
    replication = table["replication"].to_numpy()
    wanted = (cell >= 0) & (method >= 0) & (replication >= 0) & (replication < replications)
    return table.filter(wanted), (cell[wanted], method[wanted], replication[wanted])


class ResultWriter:
    """Buffers rows and writes each buffer as a new file, at a cost that never grows."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / RESULTS
        self._folder.mkdir(exist_ok=True)
        self._buffer: list[ResultRows] = []
        self._small_files: dict[Path, pa.Table] = {}

    def add(self, rows: ResultRows) -> None:
        self._buffer.append(rows)

    def flush(self) -> None:
        if not self._buffer:
            return
        columns = joined(self._buffer)
        columns = dict.fromkeys(COLUMNS, [None] * len(columns["replication"])) | columns
        table = pa.table(columns, schema=_schema(columns))
        path = self._write(table)
        self._buffer = []
        if len(table) < _SMALL_FILE_ROWS:
            self._small_files[path] = table
        if len(self._small_files) >= _FILES_PER_MERGE:
            merged, self._small_files = self._small_files, {}
            self._write(
                pa.concat_tables(merged.values(), promote_options="default").combine_chunks()
            )
            for small_file in merged:
                small_file.unlink(missing_ok=True)

    def _write(self, table: pa.Table) -> Path:
        stream = io.BytesIO()
        pq.write_table(table, stream, write_page_checksum=True)
        path = self._folder / part_name(str(time.time_ns()), stream.getvalue())
        with replacing(path) as file:
            file.write(stream.getvalue())
        return path


def part_name(time_written: str, content: bytes) -> str:
    """With the content's size and digest: parquet's own checksums do not cover a file's footer."""
    digest = hashlib.sha256(content).hexdigest()[:_DIGEST_LENGTH]
    return f"{time_written}-{len(content)}-{digest}.parquet"


def _fits_its_name(path: Path, content: bytes) -> bool:
    """A file of another size is either no parquet any more, or was rewritten on purpose."""
    time_written, *others = path.stem.split("-")
    return others[:-1] != [str(len(content))] or path.name == part_name(time_written, content)


def _parsed(content: bytes, with_answers: bool) -> pa.Table | None:
    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        names = [
            name for name in file.schema_arrow.names if with_answers or name not in ANSWER_COLUMNS
        ]
        table = file.read(names, use_threads=False)
        if any(table[name].null_count for name in ROW_KEYS):
            return None
        # A later release's columns, of whatever type, are no damage.
        known = [f.name for f in table.schema if f.name in _TYPES or f.type == _type_of(f.name)]
        return table.select(known).cast(_schema(known))
    except (OSError, pa.ArrowException, KeyError, ValueError) as error:
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        return None


def _schema(names: Iterable[str]) -> pa.Schema:
    return pa.schema([(name, _type_of(name)) for name in names])


def _type_of(name: str) -> pa.DataType:
    return _TYPES.get(name, pa.string() if holds_text(name) else pa.float64())


def _key_numbers(keys: pa.ChunkedArray, numbers: dict[str, int]) -> Indices:
    """Each result key's number, or -1 for one of another study that was stored in the same run."""
    encoded = keys.combine_chunks().dictionary_encode()
    found = np.array([numbers.get(key, -1) for key in encoded.dictionary.to_pylist()], np.intp)
    numbered: Indices = found[encoded.indices.to_numpy()]
    return numbered
