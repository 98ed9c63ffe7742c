"""The performance measures: against rsimsum, against the number of rows, and at a million."""

import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import simstudy
from benchmarks.measuring import python, seconds, show, show_ratio
from benchmarks.peers import has_r_package, rsimsum_seconds

_KEYS = {"se": "se", "truth": 0.5, "method": "method", "replication": "dataset"}
_PRINT_PEAK = "from benchmarks.measuring import peak_bytes; print(peak_bytes())"
_CELLS = 150
_MILLION = 10**6


def estimates(n_cells: int, n_methods: int, n_terms: int, n_replications: int) -> pd.DataFrame:
    shape = n_cells, n_methods, n_terms, n_replications
    cell, method, term, dataset = np.indices(shape, np.int32).reshape(len(shape), -1)
    rng = np.random.default_rng(0)
    columns = {
        "cell": cell,
        "method": pd.array([f"method {at}" for at in range(n_methods)], "str").take(method),
        "term": pd.array([f"term {at}" for at in range(n_terms)], "str").take(term),
        "dataset": dataset,
        "estimate": rng.normal(0.5, 0.1, len(cell)),
        "se": rng.uniform(0.08, 0.12, len(cell)),
    }
    return pd.DataFrame(columns)


def run() -> None:
    frames = [estimates(_CELLS, 2, 1, count).drop(columns="term") for count in (100, 1000)]
    works = [partial(simstudy.performance, frame, by="cell", **_KEYS) for frame in frames]
    small, large = seconds(*works, rounds=7, clock=time.process_time)
    if has_r_package("rsimsum"):
        what = "rsimsum / ours, 150 cells × 2 methods × 100 replications"
        show_ratio(what, rsimsum_seconds(frames[0]), small, at_least=5)
    else:
        print("  rsimsum is not installed in R, so it is left out.")
    show_ratio("time, 300,000 rows / 30,000", large, small, at_most=11)
    peaks = [_traced_peak(work) for work in works]
    show("memory, 300,000 rows / 30,000", peaks[1] / peaks[0], at_most=11)
    _show_million()


def _traced_peak(work: partial[pd.DataFrame]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _show_million() -> None:
    """Each in a process of its own, whose peak includes the table itself."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "estimates.parquet")
        estimates(1, 1, 5, _MILLION).to_parquet(file)
        for name in ("function", "command", "stored_run"):
            call = f"from benchmarks.performance import *; {name}(Path({str(file)!r}))"
            peak = int(python("-c", f"{call}; {_PRINT_PEAK}").split()[-1])
            show(f"GB for a million replications of five terms: {name}", peak / 1e9, at_most=2)


def function(file: Path) -> None:
    simstudy.performance(pd.read_parquet(file), term="term", **_KEYS)


def command(file: Path) -> None:
    from simstudy.cli.main import main

    keys = [f"{key}={value}" for key, value in _KEYS.items()]
    assert main(["performance", str(file), *keys, "term=term", f"out={file.parent / 'out'}"]) == 0


def stored_run(file: Path) -> None:
    """The whole study, with its report."""
    simstudy.run(
        name="million", replications=_MILLION, n_jobs=1,
        runs_dir=file.parent / "runs", reports_dir=file.parent / "reports",
        model=_model, estimators=[_method],
        performance={"estimate": "estimate", "se": "se", "truth": "truth"},
    )  # fmt: skip


def _model(rng: np.random.Generator) -> dict[str, object]:
    return {"x": rng.standard_normal(5), "truth": np.zeros(5)}


def _method(x: object) -> dict[str, object]:
    return {"estimate": x, "se": np.ones(5)}
