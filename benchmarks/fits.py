"""Single fits of Gaussian panels with 3 factors: the time of one over that of the other."""

from functools import partial
from importlib.util import find_spec

import numpy as np

import simstudy
from benchmarks import peers
from benchmarks.measuring import PAPER_SIZES, gaussian_panel, seconds, show_ratio

_HDRFA = (
    ("rts", "RTS(X, 3)", (250, 200), 300),
    ("huber_pca", "HPCA(X, 3, 'P')", (250, 100), 10),
    ("huber_regression", "HPCA(X, 3, 'E')", (250, 100), 10),
    ("quantile_regression", "IQR(X, 3, 0.5)", (250, 100), 30),
)


def run() -> None:
    _against_hdrfa()
    _against_scikit_learn()
    panel = gaussian_panel(250, 200)
    times = seconds(partial(peers.pairwise_rts, panel, 3), partial(simstudy.rts, panel, 3))
    show_ratio("sum over pairs / rts, (250, 200)", *times)
    for size in PAPER_SIZES:
        panel = gaussian_panel(*size)
        times = seconds(partial(simstudy.rts_refined, panel, 3), partial(simstudy.rts, panel, 3))
        show_ratio(f"rts_refined / rts, {size}", *times, at_most=15)


def _against_hdrfa() -> None:
    if not peers.has_r_package("HDRFA"):
        print("  HDRFA is not installed in R, so it is left out.")
        return
    print(f"  With {peers.describe_hdrfa()}.")
    for name, call, size, target in _HDRFA:
        panel = gaussian_panel(*size)
        ours = partial(getattr(simstudy, name), panel, 3)
        pairs = [(peers.hdrfa_seconds(call, panel), *seconds(ours, rounds=9)) for _ in range(3)]
        show_ratio(f"HDRFA / {name}, {size}", *np.median(pairs, axis=0), at_least=target)


def _against_scikit_learn() -> None:
    if find_spec("sklearn") is None:
        print("  scikit-learn is not installed, so it is left out.")
        return
    from sklearn.decomposition import PCA

    for size in PAPER_SIZES:
        panel = gaussian_panel(*size)
        times = seconds(partial(PCA(3).fit_transform, panel), partial(simstudy.rts, panel, 3))
        show_ratio(f"scikit-learn's PCA / rts, {size}", *times, at_least=3)
