"""How often edge and mker find the number of factors, in panels that are hard to count."""

import warnings

import numpy as np

import simstudy
from papers.contamination import contaminated
from simstudy.base.arrays import Floats
from simstudy.generator.model import add_gaps

_PANELS = 100
_RULES = ("edge", "mker")


def run() -> None:
    print(f"  Right in, of {_PANELS} panels, by {' and '.join(_RULES)}:")
    for label, (draw, n_factors) in DESIGNS.items():
        rng = np.random.default_rng(1)
        panels = [draw(rng) for _ in range(_PANELS)]
        with warnings.catch_warnings(action="ignore"):
            right = [
                sum(simstudy.select_n_factors(panel, rule) == n_factors for panel in panels)
                for rule in _RULES
            ]
        print(f"    {label:<45}", *(f"{n_right:4}" for n_right in right), flush=True)


def _normal(rng: np.random.Generator, sizes: list[float], n: int = 150, p: int = 70) -> Floats:
    """With loadings of these standard deviations."""
    common = rng.standard_normal((n, len(sizes))) * sizes @ rng.standard_normal((len(sizes), p))
    return common + rng.standard_normal((n, p))


def _market(rng: np.random.Generator, n: int = 150, p: int = 70) -> Floats:
    loadings = np.column_stack([rng.normal(1, 0.3, p), rng.normal(0, 0.35, (p, 2))])
    errors = rng.standard_t(3, (n, p)) / np.sqrt(3) * np.exp(rng.uniform(-0.7, 0.7, p))
    return rng.standard_normal((n, 3)) @ loadings.T + errors


def _with_gaps(rng: np.random.Generator, panel: Floats, share: float, pattern: str) -> Floats:
    add_gaps(panel, share, pattern, rng)
    return panel


_DOMINANT = [10, 1, 0.5]
DESIGNS = {
    "a market and two weak factors": (_market, 3),
    "the same, with late starts": (lambda rng: _with_gaps(rng, _market(rng), 0.2, "late"), 3),
    "loadings of sd 1, 1, 0.25": (lambda rng: _normal(rng, [1, 1, 0.25]), 3),
    "loadings of sd 10, 1, 0.5": (lambda rng: _normal(rng, _DOMINANT), 3),
    "the same, late starts": (lambda rng: _with_gaps(rng, _normal(rng, _DOMINANT), 0.2, "late"), 3),
    "the same, 3,000 × 20": (lambda rng: _normal(rng, _DOMINANT, 3000, 20), 3),
    "half missing": (lambda rng: _with_gaps(rng, _normal(rng, [1, 1, 1]), 0.5, "random"), 3),
    "5% wild cells": (lambda rng: contaminated(rng, 150, 70, 3, wild_cells=0.05)[0], 3),
    "sparse counts, 200 × 30": (lambda rng: contaminated(rng, 200, 30, 3, "counts")[0], 3),
    "sparse counts, no factor": (lambda rng: contaminated(rng, 200, 30, 0, "counts")[0], 0),
    "two factors, 200 × 8": (lambda rng: _normal(rng, [1, 1], 200, 8), 2),
    "one factor, 200 × 4": (lambda rng: _normal(rng, [1], 200, 4), 1),
}
