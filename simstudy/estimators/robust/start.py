"""A first loading space that neither wild entries nor a cluster of rows can pull away.

Wild entries are left out, and every row counts by its direction alone. A cluster of rows can
still take one of the leading directions, so several subspaces compete by least trimmed squares
(Rousseeuw 1984): the best is the one that lies closest to its nearest rows.
"""

import math
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from simstudy.base.arrays import Floats, Indices
from simstudy.estimators.numerics.eigen import orthonormal_rows, rough_directions, unit_rows
from simstudy.estimators.numerics.regressions import outer_products
from simstudy.estimators.numerics.scales import nonzero_scales
from simstudy.estimators.robust.model import Entries

# The share of the rows that a subspace has to fit. The others may lie anywhere.
_KEPT_SHARE = 0.65
_CONCENTRATION_STEPS = 3
# Clusters may take so many of the leading directions.
_SPARE_DIRECTIONS = 2
# A rival replaces the leading directions only if its loss is below this share of theirs.
_CLEAR_GAIN = 0.85
# So many rows, evenly spaced, are enough to choose among the subspaces.
_ROWS_FOR_CHOOSING = 600
# This share of a typical squared loading keeps the regression of a thin row solvable.
_RIDGE = 1e-3


class Subspace(NamedTuple):
    """An orthonormal basis (p × m) and the point that it goes through (p)."""

    basis: Floats
    levels: Floats


class TameRows(NamedTuple):
    """A panel without its wild entries: `weights` are 1 or 0, and `values` are 0 where they are."""

    values: Floats
    weights: Floats

    @classmethod
    def of(cls, entries: Entries) -> Self:
        is_tame = entries.tame()
        return cls(entries.values * is_tame, is_tame.astype(float))

    def only(self, rows: Indices | slice) -> "TameRows":
        return TameRows(self.values[rows], self.weights[rows])

    def deviations(self, levels: Floats) -> Floats:
        return self.values - self.weights * levels

    def scores(self, subspace: Subspace) -> Floats:
        """By least squares."""
        return self._regressed(self.deviations(subspace.levels), subspace.basis)[0]

    def distances(self, subspace: Subspace) -> Floats:
        """Each row's residual variance; infinite for a row that is too thin to tell."""
        m, counts = subspace.basis.shape[1], self.weights.sum(axis=1)
        deviations = self.deviations(subspace.levels)
        scores, targets = self._regressed(deviations, subspace.basis)
        squares = np.einsum("ij,ij->i", deviations, deviations) - (scores * targets).sum(axis=1)
        enough = min(2 * m + 1, self.values.shape[1])
        return np.where(counts >= enough, squares / np.maximum(counts - m, 1), np.inf)

    def _regressed(self, deviations: Floats, basis: Floats) -> tuple[Floats, Floats]:
        p, m = basis.shape
        grams = (self.weights @ outer_products(basis, basis)).reshape(-1, m, m)
        targets = deviations @ basis
        scores = np.linalg.solve(grams + _RIDGE / p * np.eye(m), targets[:, :, None])[:, :, 0]
        return scores.astype(float, copy=False), targets


def robust_start(rows: TameRows, n_factors: int) -> Subspace:
    """The leading directions, unless a rival fits most rows clearly better."""
    p = rows.values.shape[1]
    origin = np.zeros(p)
    leading = rough_directions(unit_rows(rows.values), min(n_factors + _SPARE_DIRECTIONS, p))
    stride = math.ceil(len(rows.values) / _ROWS_FOR_CHOOSING)
    sample = rows.only(slice(None, None, stride))
    starts = [
        Subspace(leading[:, :n_factors], origin),
        _trimmed_within(sample, leading, n_factors),
        Subspace(_directions_of_quiet_half(sample, n_factors), origin),
    ]
    best = _best(sample, [_concentrated(sample, start) for start in starts])
    return best if stride == 1 else _concentrated(rows, best)


def extended_start(rows: TameRows, loadings: Floats, n_factors: int) -> Subspace:
    """The given loadings, and as many leading directions of their residuals as are missing."""
    subspace = Subspace(orthonormal_rows(loadings.T).T, np.zeros(len(loadings)))
    if missing := n_factors - loadings.shape[1]:
        residuals = rows.values - rows.weights * (rows.scores(subspace) @ subspace.basis.T)
        further = rough_directions(unit_rows(residuals), missing)
        basis = orthonormal_rows(np.hstack([subspace.basis, further]).T).T
        subspace = subspace._replace(basis=basis)
    return _concentrated(rows, subspace)


def _trimmed_within(rows: TameRows, leading: Floats, n_factors: int) -> Subspace:
    """If clusters have taken some leading directions, the factors lie among the others."""
    points = rows.scores(Subspace(leading, np.zeros(len(leading))))
    axes, centre = trimmed_flat(points, n_factors, _n_kept(rows, n_factors))
    return Subspace(leading @ axes, leading @ centre)


def _directions_of_quiet_half(rows: TameRows, n_factors: int) -> Floats:
    quietest_first = np.argsort(np.nan_to_num(nonzero_scales(rows.values), nan=np.inf))
    quiet_half = rows.values[quietest_first[: len(quietest_first) // 2]]
    return rough_directions(unit_rows(quiet_half), n_factors)


def _concentrated(rows: TameRows, subspace: Subspace) -> Subspace:
    """Move the subspace towards its nearest rows, find those anew, and repeat."""
    for _ in range(_CONCENTRATION_STEPS):
        nearest = rows.only(
            np.argsort(rows.distances(subspace))[: _n_kept(rows, subspace.basis.shape[1])]
        )
        levels = nearest.values.sum(axis=0) / np.maximum(nearest.weights.sum(axis=0), 1)
        directions = unit_rows(nearest.deviations(levels))
        subspace = Subspace(
            orthonormal_rows((directions @ subspace.basis).T @ directions).T, levels
        )
    return subspace


def _best(rows: TameRows, candidates: list[Subspace]) -> Subspace:
    """The one closest to its nearest rows, if the first is clearly worse on those very rows.

    Otherwise a rival would win by trading a factor that is seldom active for a bit of noise.
    """
    distances = np.array([rows.distances(candidate) for candidate in candidates])
    n_kept = min(_n_kept(rows, candidates[0].basis.shape[1]), np.isfinite(distances[0]).sum())
    nearest = np.argsort(distances, axis=1)[:, :n_kept]
    losses = np.take_along_axis(distances, nearest, axis=1).sum(axis=1)
    best = int(np.argmin(losses))
    is_clear = losses[best] < _CLEAR_GAIN * distances[0, nearest[best]].sum()
    return candidates[best] if is_clear else candidates[0]


def _n_kept(rows: TameRows, n_factors: int) -> int:
    return max(int(_KEPT_SHARE * len(rows.values)), n_factors + 1)


# The flat of m dimensions that lies closest to most of some points: least trimmed squares.
#
# The search is Rousseeuw and Van Driessen's (2006). Many small subsets each give a flat, which is
# then refitted to its nearest points a few times. One subset without outliers is enough.

_SUBSETS = 40
_REFITS = 3


def trimmed_flat(points: Floats, dimensions: int, n_kept: int) -> tuple[Floats, Floats]:
    """An orthonormal basis (k × dimensions) and a centre (k), for points that are n × k."""
    n, k = points.shape
    # Sorted, so that the subsets do not depend on the order of the rows.
    points = points[np.argsort(np.einsum("ij,ij->i", points, points))]
    products = outer_products(points, points)
    members = _subsets(n, dimensions + 1)
    for _ in range(1 + _REFITS):
        shares = members / members.sum(axis=1, keepdims=True)
        centres = shares @ points
        covariances = (shares @ products - outer_products(centres, centres)).reshape(-1, k, k)
        axes = np.linalg.eigh(covariances)[1]
        normals = axes[:, :, : k - dimensions].transpose(0, 2, 1)
        distances = ((normals @ points.T - normals @ centres[:, :, None]) ** 2).sum(axis=1)
        nearest = np.sort(distances, axis=1)[:, :n_kept]
        members = (distances <= nearest[:, -1:]).astype(float)
    best = np.argmin(nearest.sum(axis=1))
    return axes[best, :, k - dimensions :], centres[best]


@lru_cache(maxsize=8)
def _subsets(n: int, size: int) -> Floats:
    """One subset in each row, as 1 for its members. They are fixed, so that fits repeat."""
    draws = np.random.Generator(np.random.PCG64(0)).random((_SUBSETS, n))
    return (draws <= np.sort(draws, axis=1)[:, min(size, n) - 1, None]).astype(float)
