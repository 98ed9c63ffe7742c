"""Whole commands: `make paper` beside its computing, and a reprint beside its imports."""

import re
import subprocess
import sys
import tempfile
import time
from functools import partial

from benchmarks.measuring import python, seconds, show_ratio

_LIBRARIES = (
    "import numpy, scipy.linalg, pandas, pyarrow.parquet, hydra, jinja2, joblib, rich.progress"
)


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:

        def simstudy(*arguments: str) -> str:
            command = [sys.executable, "-m", "simstudy", "run", *arguments]
            return subprocess.run(
                command, cwd=folder, capture_output=True, text=True, check=True
            ).stderr

        start = time.perf_counter()
        messages = simstudy("scenario=A,B,C,figure1")
        whole = time.perf_counter() - start
        computing = sum(map(float, re.findall(r"fits in ([\d.]+) s", messages)))
        show_ratio("make paper / its computing", whole, computing, at_most=1.1)
        times = seconds(
            partial(simstudy, "scenario=A"), partial(python, "-c", _LIBRARIES), rounds=5
        )
        show_ratio("Scenario A once more / importing its libraries", *times, at_most=3)
