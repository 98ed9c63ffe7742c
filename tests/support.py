"""Paths, small studies and waiting, shared by the tests."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import simstudy

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "fixtures"
REAL_FILES = ROOT.parent / "shared" / "data"
SMALL = (
    "name=s",
    "replications=6",
    "sizes=[[40,30]]",
    "distributions=[gaussian,t1]",
    "n_jobs=1",
    "report.figures=[]",
    "recheck=false",  # it starts another process; the tests that look at it turn it on
)
needs_real_files = pytest.mark.skipif(not REAL_FILES.is_dir(), reason="no real data files")


def needs_program(name, *probe):
    """Skips unless the program is there and works: it may be only partly installed."""
    return pytest.mark.skipif(
        not _works(name, *probe or ["--version"]), reason=f"no working {name}"
    )


def needs_latex(*packages, document_class="article"):
    preamble = "".join(rf"\usepackage{{{name}}}" for name in ("booktabs", "graphicx", *packages))
    document = (
        rf"\documentclass{{{document_class}}}{preamble}\begin{{document}}\textless\textasciigrave"
    )
    document += r"\dag$t_1$\end{document}"
    return needs_program("pdflatex", "-interaction=nonstopmode", document)


@cache
def _works(*command):
    with tempfile.TemporaryDirectory() as folder, suppress(OSError, subprocess.TimeoutExpired):
        done = subprocess.run(
            command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=120
        )
        return done.returncode == 0
    return False


def assert_same(left, right):
    pd.testing.assert_frame_equal(left, right, check_exact=True)


def numbers(run, **options):
    """A run's results without what differs from run to run."""
    results = simstudy.load_results(run, **options).drop(columns="seconds")
    keys = ["distribution", "p", "n", "theta", "replication", "estimator", "rule"]
    return results.sort_values([key for key in keys if key in results], ignore_index=True)


def reference(name):
    panel = np.loadtxt(DATA / "reference" / f"{name}_panel.csv", delimiter=",")
    return panel, json.loads((DATA / "reference" / f"{name}_expected.json").read_text())


def factor_panel(n, p, m=3, seed=0, df=None):
    rng = np.random.default_rng(seed)
    panel = rng.standard_normal((n, m)) @ rng.standard_normal((m, p)) + rng.standard_normal((n, p))
    return panel if df is None else panel / np.sqrt(rng.chisquare(df, (n, 1)) / df)


def relative_error(ours, expected):
    return np.linalg.norm(ours - expected) / np.linalg.norm(expected)


def start(*arguments, **options):
    """`simstudy` in a process of its own."""
    command = [sys.executable, "-m", "simstudy", *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, encoding="utf-8", errors="replace", **pipes, **options)


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True
