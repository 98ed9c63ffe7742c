"""Long runs: the last quarter beside the second, for the parent's memory and the time to store."""

import time
from unittest.mock import patch

import numpy as np
import psutil

from benchmarks.measuring import show, show_ratio
from benchmarks.study import study_seconds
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
