"""Gross entries and gaps in a finished panel, in place."""

import numpy as np

from simstudy.base.arrays import Floats

PATTERNS = ("random", "late")
MOST_LATE = 0.4
_MAD_OF_NORMAL = 0.6745


def add_outliers(panel: Floats, share: float, size: float, rng: np.random.Generator) -> None:
    """Each entry, with this probability, becomes ±size times the panel's robust scale."""
    gross = size * np.median(np.abs(panel)) / _MAD_OF_NORMAL
    is_hit = rng.random(panel.shape) < share
    panel[is_hit] = gross * rng.choice([-1.0, 1.0], is_hit.sum())


def add_gaps(panel: Floats, share: float, pattern: str, rng: np.random.Generator) -> None:
    """So large a share of the entries, on average, becomes NaN.

    Late series start at a uniform time in the first 70% of the rows. Past a share of 0.315,
    where nine series in ten are late, that span grows instead.
    """
    n, p = panel.shape
    if pattern == "random":
        panel[rng.random((n, p)) < share] = np.nan
        return
    late_share = min(share / 0.35, 0.9)
    late = rng.permutation(p)[: round(late_share * p)]
    starts = np.zeros(p)
    starts[late] = np.round(rng.uniform(0, 2 * n * share / late_share, len(late)))
    panel[np.arange(n)[:, None] < starts] = np.nan
