"""Timing that survives a busy machine, and printing a result beside its target."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import simstudy
from simstudy.base.arrays import Floats
from simstudy.generator.distributions import gaussian
from simstudy.generator.model import Model, draw_sample

PAPER_SIZES = ((150, 100), (250, 100), (250, 150), (250, 200))


def gaussian_panel(p: int, n: int, seed: int = 0) -> Floats:
    """Scenario A's."""
    return draw_sample(Model(p, n), gaussian, np.random.default_rng(seed)).panel


def with_holes(panel: Floats, share: float, seed: int = 0) -> Floats:
    return np.where(np.random.default_rng(seed).random(panel.shape) < share, np.nan, panel)


def real_file(name: str) -> Path | None:
    """A real file, if it is in the folder that REAL_FILES names; these cannot be shipped."""
    path = Path(os.environ.get("REAL_FILES", "../shared/data"), name)
    if path.is_file():
        return path
    print(f"  {path} is not there, so it is left out. REAL_FILES names its folder.")
    return None


def real_panel(name: str, transform: str) -> Any:
    path = real_file(name)
    return None if path is None else simstudy.read_panel(path, transform)


def peak_bytes() -> int:
    if sys.platform == "linux":  # getrusage would report the parent's peak if that is higher
        status = Path("/proc/self/status").read_text().splitlines()
        return next(1024 * int(line.split()[1]) for line in status if "VmHWM" in line)
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def seconds(
    *works: Callable[[], object],
    rounds: int = 15,
    at_least: float = 0.03,
    clock: Callable[[], float] = time.perf_counter,
) -> list[float]:
    """Each work's median time. They take turns, so that a slow spell hits all alike."""
    times: list[list[float]] = [[] for _ in works]
    for work in works:
        work()
    for _ in range(rounds):
        for work, taken in zip(works, times, strict=True):
            start, calls = clock(), 0
            while not calls or clock() - start < at_least:
                work()
                calls += 1
            taken.append((clock() - start) / calls)
    return [float(np.median(taken)) for taken in times]


def python(*arguments: str) -> str:
    command = [sys.executable, *arguments]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout


def show(
    what: str,
    value: float,
    detail: str = "",
    *,
    at_least: float | None = None,
    at_most: float | None = None,
) -> None:
    target = ""
    if at_least is not None:
        target = f"≥ {at_least:g} {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        target = f"≤ {at_most:g} {'met' if value <= at_most else 'MISSED'}"
    print(f"  {what:<58} {value:>8.2f}  {target:<13} {detail}", flush=True)


def show_ratio(what: str, top: float, bottom: float, **target: float) -> None:
    show(what, top / bottom, f"{1e3 * top:.4g} ms / {1e3 * bottom:.4g} ms", **target)
