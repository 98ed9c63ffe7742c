"""Long runs: the last quarter beside the second, for the parent's memory and the time to store."""

import json
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import psutil

from benchmarks.measuring import peak_bytes, python, show, show_ratio
from benchmarks.study import study_seconds
from simstudy.cli.main import main
from simstudy.store.parts import ResultWriter

_SMALL = "sizes=[30,20]", "n_jobs=2"
_STUDIES = {
    "6 cells × 10,000 replications": (*_SMALL, "replications=10000"),
    "2,000 cells × 30 replications": (
        *_SMALL,
        "replications=30",
        "distributions=t3",
        "model.theta=range(1,2001)",
    ),
}


def run() -> None:
    for name, arguments in _STUDIES.items():
        quarters = np.array_split(_flushes(arguments), 4)
        early, late = np.median(quarters[1], axis=0), np.median(quarters[3], axis=0)
        show(f"{name}: MB gained", late[1] - early[1], f"{early[1]:.0f} MB to {late[1]:.0f} MB")
        show_ratio(f"{name}: time to store", late[0], early[0])
    with tempfile.TemporaryDirectory() as folder:
        _store_ten_million(folder)
        peak, taken = map(float, python("-m", "benchmarks.limits", folder).split()[-2:])
    show("GB for a report on ten million results", peak / 1e9, f"{taken:.0f} s", at_most=1)


def _store_ten_million(folder: str) -> None:
    """24 cells of two estimators, with made-up errors, in files that each hold all the cells."""
    keys = "sizes=[[9,9],[9,10],[9,11],[9,12]]", "replications=1", "report.figures=[]"
    python("-m", "simstudy", "run", *keys, f"runs_dir={folder}", f"reports_dir={folder}/reports")
    path, rng = Path(folder, "A", "manifest.json"), np.random.default_rng(0)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"replications": 210_000}))
    one = pd.read_parquet(path.with_name("results"))
    for start in range(0, 210_000, 1000):
        rows = one.loc[one.index.repeat(1000)].assign(
            replication=np.tile(start + np.arange(1000), len(one))
        )
        rows[["cc_error", "loading_error", "score_error"]] = rng.random((len(rows), 3))
        rows.to_parquet(path.with_name("results") / f"{start}.parquet", index=False)


def _flushes(arguments: tuple[str, ...]) -> list[tuple[float, float]]:
    """The seconds that each write took, and the megabytes held after it."""
    records = []
    flush = ResultWriter.flush

    def timed_flush(writer: ResultWriter) -> None:
        start = time.perf_counter()
        flush(writer)
        records.append((time.perf_counter() - start, psutil.Process().memory_info().rss / 1e6))

    with patch.object(ResultWriter, "flush", timed_flush):
        study_seconds(*arguments)
    return records


if __name__ == "__main__":
    began = time.perf_counter()
    main(
        [
            "report",
            f"{sys.argv[1]}/A",
            f"reports_dir={sys.argv[1]}/reports",
            "report.figures=boxplots",
        ]
    )
    print(peak_bytes(), time.perf_counter() - began)
