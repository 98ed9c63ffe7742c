"""robust_factors: its processor time beside MacroPCA's and against n and p, and its memory."""

import time
from functools import partial

import simstudy
from benchmarks import peers
from benchmarks.large import peak_and_seconds
from benchmarks.measuring import gaussian_panel, seconds, show, show_ratio, with_holes

_SIZES = ((50, 100), (250, 200), (200, 1000))
_FIXED, _VARIED = 100, (2000, 8000, 32_000)


def run() -> None:
    _against_macro_pca()
    for varied, fixed in ("np", "pn"):
        panels = [gaussian_panel(**{varied: size, fixed: _FIXED}) for size in _VARIED]
        for panel, size, taken in zip(panels, _VARIED, _fit_seconds(*panels), strict=True):
            show(f"µs per entry, {varied} = {size:,}, {fixed} = {_FIXED}", 1e6 * taken / panel.size)
    peak, taken = peak_and_seconds("robust_factors", 3000, 2500, 0.33)
    show("GB at n = 2,500, p = 3,000, 33% missing", peak / 1e9, f"{taken:.1f} s", at_most=1.5)


def _against_macro_pca() -> None:
    if not peers.has_r_package("cellWise"):
        print("  cellWise is not installed in R, so MacroPCA is left out.")
        return
    for size in _SIZES:
        panel = with_holes(gaussian_panel(*size), 0.1)
        theirs = peers.macro_pca([panel] * 3, 3)[1]
        what = f"MacroPCA / robust_factors, {size}, 10% missing"
        show_ratio(what, theirs, *_fit_seconds(panel), at_least=5)


def _fit_seconds(*panels: object) -> list[float]:
    fits = [partial(simstudy.robust_factors, panel, 3) for panel in panels]
    return seconds(*fits, rounds=3, clock=time.process_time)
