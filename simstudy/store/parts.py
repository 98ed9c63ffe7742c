"""The result files of a run: appended to by one process, and never changed in place."""

import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import filelock
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.arrays import Indices
from simstudy.errors import InputError
from simstudy.files import UNFINISHED_SUFFIX, replacing
from simstudy.store.manifest import CONFIG, MANIFEST
from simstudy.store.outcome import Outcome

SCHEMA = pa.schema(
    [
        ("cell", pa.string()),
        ("method", pa.string()),
        ("replication", pa.int64()),
        ("cc_error", pa.float64()),
        ("loading_error", pa.float64()),
        ("score_error", pa.float64()),
        ("factor_count", pa.int64()),
        ("seconds", pa.float64()),
        ("iterations", pa.int64()),
        ("converged", pa.bool_()),
        ("warnings", pa.int64()),
        ("warning", pa.string()),
        ("error", pa.string()),
    ]
)
_RESULTS = "results"
_LOCK = ".lock"
# A slow estimator fills a file with a few rows; such files are merged, this many at a time.
_FILES_PER_MERGE = 100
_SMALL_FILE_ROWS = 200


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The sole right to write to a run. The system takes it back if the process dies."""
    names = {path.name for path in folder.glob("[!.]*")}
    if names and MANIFEST not in names and not names <= {CONFIG, _RESULTS}:
        raise InputError(f"{folder} holds other files than a run's. Give another name or runs_dir.")
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(
            f"another simstudy process is running {folder}. Wait for it, or give another name."
        ) from None
    try:
        for leftover in folder.rglob(f".*{UNFINISHED_SUFFIX}"):
            leftover.unlink()
        yield
    finally:
        lock.release()


def stored_tables(folder: Path, on_damage: Callable[[Path], None]) -> Iterator[pa.Table]:
    """Each file's rows, oldest first. A result can recur, after a retry or a crash in a merge."""
    seen: set[Path] = set()
    # A running study may merge files away, so look until there is no new one.
    while paths := sorted(set((folder / _RESULTS).glob("*.parquet")) - seen):
        seen.update(paths)
        for path in paths:
            try:
                table = _read(path)
            except FileNotFoundError:
                continue
            except (PermissionError, MemoryError):
                raise
            except (OSError, pa.ArrowException, KeyError, ValueError):
                on_damage(path)
            else:
                yield table


def key_numbers(keys: pa.ChunkedArray, numbers: dict[str, int]) -> Indices:
    """Each key's number, or -1 for a key of some other study that was stored in the same run."""
    encoded = keys.combine_chunks().dictionary_encode()
    found = np.array([numbers.get(key, -1) for key in encoded.dictionary.to_pylist()], np.intp)
    numbered: Indices = found[encoded.indices.to_numpy()]
    return numbered


class ResultWriter:
    """Buffers outcomes and writes each lot as a new file, at a cost that never grows."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / _RESULTS
        self._folder.mkdir(exist_ok=True)
        self._buffer: list[Outcome] = []
        self._small_files: dict[Path, pa.Table] = {}

    def add(self, outcomes: Sequence[Outcome]) -> None:
        self._buffer += outcomes

    def flush(self) -> None:
        if not self._buffer:
            return
        columns = dict(zip(Outcome._fields, zip(*self._buffer, strict=True), strict=True))
        table = pa.table(columns, schema=SCHEMA)
        path = self._write(table)
        self._buffer = []
        if len(table) < _SMALL_FILE_ROWS:
            self._small_files[path] = table
        if len(self._small_files) >= _FILES_PER_MERGE:
            merged, self._small_files = self._small_files, {}
            self._write(pa.concat_tables(merged.values()).combine_chunks())
            for small_file in merged:
                small_file.unlink(missing_ok=True)

    def _write(self, table: pa.Table) -> Path:
        path = self._folder / f"{time.time_ns()}-{uuid.uuid4().hex[:8]}.parquet"
        with replacing(path) as stream:
            pq.write_table(table, stream, write_page_checksum=True)
        return path


def _read(path: Path) -> pa.Table:
    with path.open("rb") as stream:
        table = pq.ParquetFile(stream, page_checksum_verification=True).read(use_threads=False)
    return table.select(SCHEMA.names).cast(SCHEMA)
