"""Large panels. Memory is the peak of a whole process, the panel included."""

import sys
import time
from functools import partial

import numpy as np

import simstudy
from benchmarks.measuring import (
    gaussian_panel,
    peak_bytes,
    python,
    seconds,
    show,
    show_ratio,
    with_holes,
)


def run() -> None:
    panel = gaussian_panel(3000, 3000)
    times = seconds(partial(simstudy.rts, panel, 3), lambda: panel @ panel.T, rounds=7)
    show_ratio("rts / one Gram product, n = p = 3,000", *times, at_most=2)
    for p, n, missing in ((500, 20_000, 0), (100_000, 200, 0), (3000, 2500, 0.33)):
        peak, taken = peak_and_seconds("rts", p, n, missing)
        show(
            f"GB for rts, n = {n:,}, p = {p:,}, {missing:.0%} missing",
            peak / 1e9,
            f"{taken:.1f} s",
            at_most=1,
        )

    panel, loadings, _ = simstudy.paper_model(np.random.default_rng(0), 200_000, 500, 3, "t1")
    exact, blocks, long = (
        partial(simstudy.rts, panel[:n], 3, block_size=size)
        for n, size in ((20_000, None), (20_000, 256), (None, 256))
    )
    times = seconds(exact, blocks, long, rounds=2)
    show_ratio("all pairs / blocks of 256, 20,000 × 500, t1", *times[:2], at_least=25)
    errors = [simstudy.subspace_distance(fit().loadings, loadings) for fit in (blocks, exact)]
    show(
        "loading error of the blocks / that of all pairs, in %",
        100 * errors[0] / errors[1],
        at_most=102,
    )
    show_ratio("blocks, time per row at 200,000 rows / at 20,000", times[2] / 10, times[1])


def peak_and_seconds(estimator: str, p: int, n: int, missing: float) -> tuple[float, float]:
    """Of one fit in a process of its own: its bytes, and its processor time."""
    peak, taken = python("-m", "benchmarks.large", *map(str, (p, n, missing, estimator))).split()
    return float(peak), float(taken)


if __name__ == "__main__":
    large_panel = gaussian_panel(*map(int, sys.argv[1:3]))
    if share := float(sys.argv[3]):
        large_panel = with_holes(large_panel, share)
    start = time.process_time()
    getattr(simstudy, sys.argv[4])(large_panel, 3)
    print(peak_bytes(), time.process_time() - start)
