"""How often `explore` finds the number of factors, in panels with levels and units of their own."""

import warnings
from collections.abc import Callable

import numpy as np

import simstudy
from simstudy.base.arrays import Floats

_PANELS = 40
Rng = np.random.Generator


def run() -> None:
    print(f"  Right in, of {_PANELS} panels:")
    total = 0
    for number, (label, (draw, n_factors)) in enumerate(DESIGNS.items()):
        rng = np.random.default_rng([2, number])
        with warnings.catch_warnings(action="ignore"):
            counts = [len(simstudy.explore(draw(rng)).explained) for _ in range(_PANELS)]
        total += counts.count(n_factors)
        print(f"    {label:<64} {counts.count(n_factors):3}", flush=True)
    print(f"  In all, {total} of {_PANELS * len(DESIGNS)}.")


def _panel(rng: Rng, n: int, p: int, sizes: list[float], memory: float = 0.0) -> Floats:
    """Loadings of these standard deviations, noise of unequal size, and any levels and units."""
    shocks = rng.standard_normal((n, len(sizes) + p))
    for row in range(1, n):
        shocks[row] = memory * shocks[row - 1] + np.sqrt(1 - memory**2) * shocks[row]
    common = shocks[:, p:] * sizes @ rng.standard_normal((len(sizes), p))
    values = common + shocks[:, :p] * rng.uniform(0.6, 1.4, p)
    return (values + rng.normal(0, 5, p)) * np.exp(rng.normal(0, 1, p))


def _wild(rng: Rng, panel: Floats, share: float, signs: tuple[int, ...] = (-1, 1)) -> Floats:
    """Some entries move by 5 to 15 standard deviations."""
    moves = rng.choice(signs, panel.shape) * rng.uniform(5, 15, panel.shape) * panel.std(axis=0)
    return panel + moves * (rng.random(panel.shape) < share)


def _loud_rows(rng: Rng, panel: Floats, df: float) -> Floats:
    centres = panel.mean(axis=0)
    return centres + (panel - centres) / np.sqrt(rng.chisquare(df, (len(panel), 1)) / df)


def _late(rng: Rng, panel: Floats) -> Floats:
    """A third of the series start at some time in the first 60% of the rows."""
    n, p = panel.shape
    starts = rng.integers(0.6 * n, size=p) * (rng.random(p) < 1 / 3)
    return np.where(np.arange(n)[:, None] < starts, np.nan, panel)


def _holes(rng: Rng, panel: Floats, share: float) -> Floats:
    return np.where(rng.random(panel.shape) < share, np.nan, panel)


def _items(rng: Rng, n: int, scales: list[int], correlation: float, n_answers: int) -> Floats:
    """A questionnaire with so many items in each of its correlated scales."""
    m, p = len(scales), sum(scales)
    traits = rng.multivariate_normal(np.zeros(m), correlation + (1 - correlation) * np.eye(m), n)
    loadings = rng.uniform(0.55, 0.85, p) * rng.choice([-1, 1, 1], p)
    noise = np.sqrt(1 - loadings**2) * rng.standard_normal((n, p))
    leanings = np.repeat(traits, scales, axis=1) * loadings + noise + rng.uniform(-1, 1, p)
    cuts = np.linspace(-2, 2, n_answers + 1)[1:-1]
    return np.digitize(leanings, cuts).astype(float)


def _prices(rng: Rng, n: int, p: int) -> Floats:
    loadings = np.column_stack([rng.normal(1, 0.25, p), rng.normal(0, 0.45, (p, 2))])
    returns = rng.standard_t(4, (n, 3)) @ loadings.T + rng.standard_t(4, (n, p))
    return 40 * np.exp(returns.cumsum(axis=0) / 100)


DESIGNS: dict[str, tuple[Callable[[Rng], Floats], int]] = {
    "120 × 45, 4 factors": (lambda r: _panel(r, 120, 45, [1] * 4), 4),
    "40 × 160, 2 factors": (lambda r: _panel(r, 40, 160, [1, 0.7]), 2),
    "250 × 40, no factor": (lambda r: _panel(r, 250, 40, []), 0),
    "250 × 50, loadings of sd 4, 0.8 and 0.6": (lambda r: _panel(r, 250, 50, [4, 0.8, 0.6]), 3),
    "the same, with late starts": (lambda r: _late(r, _panel(r, 250, 50, [4, 0.8, 0.6])), 3),
    "300 × 35, 2 factors, autocorrelation 0.6": (lambda r: _panel(r, 300, 35, [1, 1], 0.6), 2),
    "260 × 40 prices, a market and 2 more, late starts": (
        lambda r: _late(r, _prices(r, 260, 40)),
        3,
    ),
    "180 × 40, 3 factors, t₂ rows": (lambda r: _loud_rows(r, _panel(r, 180, 40, [1] * 3), 2), 3),
    "160 × 25, 3 factors, 7% wild": (lambda r: _wild(r, _panel(r, 160, 25, [1] * 3), 0.07), 3),
    "240 × 36, 4 factors, 15% wild": (lambda r: _wild(r, _panel(r, 240, 36, [1] * 4), 0.15), 4),
    "200 × 40, 2 factors, 10% wild upwards, 20% gaps": (
        lambda r: _holes(r, _wild(r, _panel(r, 200, 40, [1, 0.7]), 0.1, (1,)), 0.2),
        2,
    ),
    "200 × 30, no factor, 10% wild": (lambda r: _wild(r, _panel(r, 200, 30, []), 0.1), 0),
    "400 × 11, 3 factors": (lambda r: _panel(r, 400, 11, [1] * 3), 3),
    "1,200 × 9, 3 factors": (lambda r: _panel(r, 1200, 9, [1] * 3), 3),
    "300 × 7, 2 factors, late starts": (lambda r: _late(r, _panel(r, 300, 7, [2, 1])), 2),
    "600 × 7, 2 factors, 6% wild": (lambda r: _wild(r, _panel(r, 600, 7, [1, 1]), 0.06), 2),
    "400 × 6, 1 factor, t₃ rows": (lambda r: _loud_rows(r, _panel(r, 400, 6, [1]), 3), 1),
    "500 × 8, 2 factors, autocorrelation 0.8": (lambda r: _panel(r, 500, 8, [1, 1], 0.8), 2),
    "80 × 5, 1 factor": (lambda r: _panel(r, 80, 5, [1]), 1),
    "300 × 7, no factor": (lambda r: _panel(r, 300, 7, []), 0),
    "700 × 24 binary items, 3 scales": (lambda r: _items(r, 700, [10, 8, 6], 0.25, 2), 3),
    "900 × 9 binary items, 2 scales": (lambda r: _items(r, 900, [5, 4], 0.2, 2), 2),
    "350 × 22 ratings, 4 scales, 5% gaps": (
        lambda r: _holes(r, _items(r, 350, [7, 6, 5, 4], 0.3, 5), 0.05),
        4,
    ),
    "250 × 18 ratings, 3 scales that correlate by 0.6": (
        lambda r: _items(r, 250, [8, 6, 4], 0.6, 5),
        3,
    ),
}
