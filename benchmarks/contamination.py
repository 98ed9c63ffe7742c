"""Contamination: the median sine of the largest angle to the true loadings, and lost factors."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy.linalg import subspace_angles

import simstudy
from benchmarks import peers
from papers.contamination import contaminated
from simstudy.base.arrays import Floats

_PANELS = 20
_LOST_FROM = 0.7
_USUAL = {"sizes": [[50, 100]], "n_factors": 3}
# No constant was chosen on these. The later ones look for the point at which the fit breaks down.
_FURTHER = [
    {"label": "15% of cells, all +5 sd", "wild_cells": 0.15, "cell_size": 5, "one_sided": True},
    {"label": "20% of cells, 3 sd", "wild_cells": 0.2, "cell_size": 3},
    {"label": "two clusters, 24% of rows", "shifted_rows": 0.24, "shift": 4, "clusters": 2},
    {"label": "four clusters, 24% of rows", "shifted_rows": 0.24, "shift": 4, "clusters": 4},
    {"label": "wide, 20% of rows", "shifted_rows": 0.2, "shift": 4, "sizes": [[200, 40]]},
    {"label": "narrow, 20% of rows", "shifted_rows": 0.2, "shift": 4, "sizes": [[15, 300]]},
    {"label": "half gaps, 10% of cells", "wild_cells": 0.1, "missing": 0.5},
    {"label": "35% of cells", "wild_cells": 0.35},
    {"label": "45% of cells", "wild_cells": 0.45},
    {"label": "40% of rows, d = 3", "shifted_rows": 0.4, "shift": 3},
    {"label": "clean, 12 rows", "n_factors": 2, "sizes": [[50, 12]]},
    {"label": "clean, 8 series", "sizes": [[8, 100]]},
]
_ESTIMATORS = {
    "series scales": partial(simstudy.rts_refined, series_scales=True),
    "robust_factors": simstudy.robust_factors,
}


def run() -> None:
    has_peer = peers.has_r_package("cellWise")
    if not has_peer:
        print("  cellWise is not installed in R, so MacroPCA is left out.")
    print(f"  Of {_PANELS} panels, by {', '.join(_ESTIMATORS)} and any MacroPCA:")
    scenario = yaml.safe_load(Path("conf/scenario/contamination.yaml").read_text("utf-8"))
    for cell in (*scenario["cells"], *_FURTHER):
        _compare(_USUAL | cell, has_peer)


def _compare(design: dict[str, Any], has_peer: bool) -> None:
    label, ((p, n),), m = design.pop("label"), design.pop("sizes"), design["n_factors"]
    rng = np.random.default_rng(1)
    panels, truths, _ = zip(
        *(contaminated(rng, n, p, **design) for _ in range(_PANELS)), strict=True
    )
    with warnings.catch_warnings(action="ignore"):
        found = [[fit(panel, m).loadings for panel in panels] for fit in _ESTIMATORS.values()]
    if has_peer:
        found.append(peers.macro_pca(list(panels), m)[0])
    print(
        f"    {label:<30}",
        *(_summary(method_loadings, truths) for method_loadings in found),
        flush=True,
    )


def _summary(found: list[Floats | None], truths: tuple[Floats, ...]) -> str:
    if failures := sum(loadings is None for loadings in found):
        return f"no fit of {failures}"
    pairs = zip(found, truths, strict=True)
    sines = np.sin(
        [subspace_angles(np.nan_to_num(estimate), true).max() for estimate, true in pairs]
    )
    return f"{np.median(sines):6.2f} ({(sines > _LOST_FROM).sum():2})"
