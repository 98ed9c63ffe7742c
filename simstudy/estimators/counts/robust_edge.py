"""The rule `edge`: Onatski's rule on Kendall's matrix of a panel whose noise is of one size.

Onatski's rule compares a gap between eigenvalues with the gaps among those of the noise, so a
dominant factor does not hide the others. It needs noise that is alike in all series and has no
outliers, and `EvenPanel` prepares such a panel.
"""

import math
from typing import NamedTuple

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.estimators.counts.rules import SLOPE_MULTIPLE, count_above_edge
from simstudy.estimators.inference.equations import with_ones
from simstudy.estimators.numerics.eigen import rough_directions
from simstudy.estimators.numerics.kendall import kendall_eigenvalues
from simstudy.estimators.numerics.regressions import RegressionDesign
from simstudy.estimators.numerics.scales import (
    WILD_FROM,
    in_robust_units,
    median,
    nonzero_scales,
    without_wild,
)

# No row or series counts as quieter than this share of the typical one.
_QUIETEST = 0.3
_MOST_LEVERAGE = 0.9
_FILLING_STEPS = 6
# Beside the 1 of a complete row, this keeps the regression of a thin row solvable.
_RIDGE = 1e-3
# A longer panel is dealt into blocks, so that the time is linear in its rows.
_ALL_PAIRS_UP_TO = 1024
_BLOCK_SIZE = 256
# A count is firm if it stays the same when a gap must be this multiple of the slope.
_STRICT_MULTIPLE = 2.5
# Noise that neighbours share can have an eigenvalue of nearly so many times that of chance.
_BEYOND_SHARED_NOISE = 3
# Factors that fade out are counted at least until they hold this share of what is beyond chance.
_MOST = 2 / 3


class EdgeCount(NamedTuple):
    """The count, and the count by the stricter threshold."""

    value: int
    strict: int


class _RoughFit(NamedTuple):
    """The fitted entries (n × p), and how far each series decides its own (p)."""

    fitted: Floats
    leverages: Floats


class EvenPanel:
    """The series that vary, less their medians, over their robust scales, without wild entries."""

    def __init__(self, panel: Floats, block_size: int | None) -> None:
        z = in_robust_units(panel)
        # In a row that is loud as a whole, as in a crisis, large entries show the factors.
        self._limits = WILD_FROM * np.fmax(nonzero_scales(z), 1)[:, None]
        self.z = without_wild(z, self._limits)
        self._is_gap = np.isnan(self.z)
        self._had_gaps = bool(np.isnan(z).any())
        is_long = len(z) > _ALL_PAIRS_UP_TO
        self._block_size = _BLOCK_SIZE if block_size is None and is_long else block_size
        without_factors = _rough_fit(self.z, 0)
        self.first_eigenvalues = self._eigenvalues(
            without_factors, _noise_scales(self.z, without_factors)
        )

    def count(self, cap: int) -> EdgeCount:
        """Count, put the series on the scale of their residuals from that fit, and count again."""
        count = self._counted(self.first_eigenvalues, cap)
        if count.value == 0:
            return count
        fit = _rough_fit(self.z, count.value)
        scales = _noise_scales(self.z, fit)
        count = self._counted(self._eigenvalues(fit, scales), cap)
        # The pattern of late starts looks like further factors, which a fill from as many then
        # sustains. So the count goes down for as long as a fill from fewer finds no more.
        while self._had_gaps and count.value > 1:
            fewer = count.value - 1
            recount = self._counted(self._eigenvalues(_rough_fit(self.z, fewer), scales), cap)
            if recount.value > fewer:
                break
            count = EdgeCount(fewer, recount.strict)
        return count

    def count_if_fading(self, count: int, cap: int) -> int | None:
        """A larger count, if the eigenvalues after `count` exceed chance by more than those before.

        Factors that fade out gradually leave no clear gap, so Onatski's rule takes them for noise.
        They are counted to the steepest fall among the counts that hold most of that excess.
        """
        eigenvalues = self.first_eigenvalues
        if len(eigenvalues) <= cap:
            return None
        by_chance = _by_chance(eigenvalues, cap + 1, *self.z.shape)
        excess = np.maximum(eigenvalues[:cap] - by_chance, 0)
        has_factors = count > 0 or eigenvalues[0] > _BEYOND_SHARED_NOISE * by_chance
        if not has_factors or excess[count:].sum() <= excess[:count].sum():
            return None
        if count == 0 and eigenvalues[cap] > _BEYOND_SHARED_NOISE * by_chance:
            return cap  # the gap lies beyond it
        holds_most = np.cumsum(excess) >= _MOST * excess.sum()
        return 1 + int(np.argmax(holds_most * eigenvalues[:cap] / eigenvalues[1 : cap + 1]))

    def _eigenvalues(self, fit: _RoughFit, scales: Floats) -> Floats:
        fills = np.clip(fit.fitted, -self._limits, self._limits)
        return kendall_eigenvalues(np.where(self._is_gap, fills, self.z) / scales, self._block_size)

    def _counted(self, eigenvalues: Floats, cap: int) -> EdgeCount:
        if len(eigenvalues) <= cap:  # the fill has shown that there is no noise
            return EdgeCount(len(eigenvalues), len(eigenvalues))
        counts = []
        for multiple in (SLOPE_MULTIPLE, _STRICT_MULTIPLE):
            count = count_above_edge(eigenvalues, cap, multiple)
            # In a narrow panel the slope rests on few eigenvalues, and may be tiny by chance.
            while count and eigenvalues[count - 1] <= _by_chance(eigenvalues, count, *self.z.shape):
                count = count_above_edge(eigenvalues, count - 1, multiple)
            counts.append(count)
        return EdgeCount(*counts)


def _by_chance(eigenvalues: Floats, number: int, n: int, p: int) -> float:
    """What that eigenvalue would be if it were the largest of noise (Marchenko and Pastur)."""
    n_left = p - number + 1
    noise = eigenvalues[number - 1 :].sum() / n_left
    return float(noise * (1 + math.sqrt(n_left / max(n - number, 1))) ** 2)


def _noise_scales(z: Floats, fit: _RoughFit) -> Floats:
    """Each series' clipped root mean square residual, over 1 − its leverage."""
    residuals = z - fit.fitted
    row_scales = np.nan_to_num(nonzero_scales(residuals))
    row_scales = np.maximum(row_scales, _QUIETEST * median(row_scales) or 1.0)
    sizes = np.minimum(np.abs(residuals) / row_scales[:, None], WILD_FROM)
    scales = np.sqrt(np.nanmean(sizes**2, axis=0)) / (1 - np.minimum(fit.leverages, _MOST_LEVERAGE))
    floored: Floats = np.maximum(scales, _QUIETEST * median(scales) or 1.0)
    return floored


def _rough_fit(z: Floats, n_factors: int) -> _RoughFit:
    """Levels and factors by alternating least squares, in which loud rows count for less."""
    seen, values = 1.0 - np.isnan(z), np.nan_to_num(z)
    squares = (values**2).sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
    row_weights = 1 / (squares + (median(squares) or 1.0))
    levels = (row_weights @ values) / (row_weights @ seen)
    if n_factors == 0:
        return _RoughFit(levels[None], np.zeros(len(levels)))
    weighted = seen * (values - levels) * np.sqrt(row_weights)[:, None]
    loadings = rough_directions(weighted, n_factors)
    for _ in range(1 if seen.all() else _FILLING_STEPS):
        on_basis = RegressionDesign(np.linalg.qr(loadings).Q)
        grams = on_basis.weighted_grams(seen) + _RIDGE * np.eye(n_factors)
        on_scores = RegressionDesign(with_ones(on_basis.solve(grams, seen * (values - levels))))
        coefficients = on_scores.weighted_fit(values.T, seen.T * row_weights)
        loadings, levels = coefficients[:, :-1], coefficients[:, -1]
    return _RoughFit(on_scores.fitted(coefficients).T, (on_basis.columns**2).sum(axis=1))
