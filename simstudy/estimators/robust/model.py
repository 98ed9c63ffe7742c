"""The model of `robust_factors`: its weights, and the posterior of a row's scores.

    z_ti = level_i + loadings_i · f_t + r_t · s_i · e_ti,        f_t ~ N(0, r_t² · I)

Here z is the panel with each series in units of its own spread, r_t is the scale of row t, and
s_i is the scale of series i.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from simstudy.base.arrays import Flags, Floats
from simstudy.estimators.numerics.eigen import rough_directions, unit_rows
from simstudy.estimators.numerics.regressions import outer_products
from simstudy.estimators.numerics.scales import nonzero_scales

# Before anything is fitted, an entry is wild if it is so many times the scale of both its series
# and its row.
_WILD_FROM = 3.0
# An entry further out than this counts for nothing anyway, and its square might overflow.
_FURTHEST = 1e100


class Entries(NamedTuple):
    """A panel in units of its series' spreads. `values` are 0 wherever `is_seen` is false."""

    values: Floats
    is_seen: Flags

    @classmethod
    def of(cls, deviations: Floats, is_modelled: Flags, units: Floats) -> Self:
        """The modelled series, from deviations from their centres that are NaN at gaps."""
        if not is_modelled.all():
            deviations = np.ascontiguousarray(deviations[:, is_modelled])
        is_gap = np.isnan(deviations)
        with np.errstate(over="ignore"):
            values = np.clip(deviations / units, -_FURTHEST, _FURTHEST)
        values[is_gap] = 0
        return cls(values, ~is_gap)

    def only(self, rows: Flags) -> "Entries":
        return self if rows.all() else Entries(self.values[rows], self.is_seen[rows])

    def tame(self) -> Flags:
        """The entries that are there, and are not wild for both their series and their row."""
        row_scales = np.fmax(nonzero_scales(self.values), 1)
        is_tame: Flags = np.abs(self.values) <= _WILD_FROM * row_scales[:, None]
        return is_tame & self.is_seen


class Posterior(NamedTuple):
    """Each row's expected scores (n × m), and their covariance over r_t² (n × m × m)."""

    scores: Floats
    covariances: Floats


@dataclass(frozen=True)
class Model:
    """What belongs to the series: loadings (p × m), levels (p) and scales (p).

    `is_two_valued` marks the series, such as answers of yes or no, that can have no outlier: their
    rarer value lies far from the fit, but it is all that they have to say.
    """

    loadings: Floats
    levels: Floats
    series_scales: Floats
    is_two_valued: Flags | bool = False

    def fitted(self, scores: Floats) -> Floats:
        """The levels plus the common component, n × p."""
        fitted: Floats = scores @ self.loadings.T
        fitted += self.levels
        return fitted

    def posterior(self, values: Floats, weights: Floats) -> Posterior:
        """The scores' posterior, where each entry counts as its weight says.

        A row's scale drops out of the mean, since it multiplies the factors and the errors alike.
        """
        m = self.loadings.shape[1]
        scaled = self.loadings / self.series_scales[:, None]
        precisions = (weights @ outer_products(scaled, scaled)).reshape(-1, m, m) + np.eye(m)
        covariances = np.linalg.inv(precisions).astype(float, copy=False)
        pulls = scaled / self.series_scales[:, None]
        targets = (weights * values) @ pulls - weights @ (self.levels[:, None] * pulls)
        return Posterior(np.einsum("tij,tj->ti", covariances, targets), covariances)

    def residual_sizes(self, values: Floats, scores: Floats, row_scales: Floats) -> Floats:
        """|e_ti|: the absolute residuals, each over its row's and its series' scale."""
        sizes = self.fitted(scores)
        sizes -= values
        np.abs(sizes, out=sizes)
        sizes *= 1 / row_scales[:, None]
        sizes *= 1 / self.series_scales
        return sizes

    def suspect_sizes(self, sizes: Floats) -> Floats:
        """The sizes by which entries are judged to be outliers, so 0 in a two-valued series."""
        return np.where(self.is_two_valued, 0.0, sizes) if np.any(self.is_two_valued) else sizes

    def weights(self, sizes: Floats, is_seen: Flags) -> Floats:
        """How much each entry counts."""
        weights = hampel_weights(self.suspect_sizes(sizes))
        weights *= is_seen
        return weights

    def expected_squares(
        self, sizes: Floats, is_seen: Flags, posterior: Posterior
    ) -> tuple[Floats, Floats]:
        """The inliers' expected e_ti², already weighted, and their weights.

        The scores' own uncertainty is added, as in EM for factor analysis. Without it, a series
        that a factor follows closely would seem ever quieter, until it was that factor.
        """
        weights = inlier_weights(self.suspect_sizes(sizes))
        weights *= is_seen
        scaled = self.loadings / self.series_scales[:, None]
        squares = sizes * sizes
        squares *= np.where(self.is_two_valued, 1.0, 1 / INLIER_VARIANCE)
        squares += posterior.covariances.reshape(len(sizes), -1) @ outer_products(scaled, scaled).T
        squares *= weights
        return squares, weights


# How much an entry counts, by the size of its residual in units of its own scale.

# Hampel's three corners: an entry counts in full up to the first, has a constant pull up to the
# second, and counts for nothing beyond the third.
FULL_WEIGHT_UP_TO = 2.0
CONSTANT_PULL_UP_TO = 4.0
NO_WEIGHT_FROM = 7.0
_DESCENT = FULL_WEIGHT_UP_TO / (NO_WEIGHT_FROM - CONSTANT_PULL_UP_TO)
# An entry's part in the scales fades out over the last unit before this size. With Hampel's wider
# weights, moderate outliers would inflate the scales and so hide themselves.
_NO_PART_IN_SCALES_FROM = 3.25


def hampel_weights(sizes: Floats) -> Floats:
    """ψ(x)/x for Hampel's ψ, at the absolute residuals x."""
    sizes = np.maximum(sizes, FULL_WEIGHT_UP_TO)
    pulls = NO_WEIGHT_FROM - sizes
    pulls *= _DESCENT
    np.clip(pulls, 0, FULL_WEIGHT_UP_TO, out=pulls)
    pulls /= sizes
    return pulls


def inlier_weights(sizes: Floats) -> Floats:
    """An entry's part in the scales, from 1 down to 0."""
    weights = _NO_PART_IN_SCALES_FROM - sizes
    return np.clip(weights, 0, 1, out=weights)


def _variance_of_normal_inliers() -> float:
    sizes = np.abs(ndtri(np.linspace(0, 1, 20_001)[1:-1]))
    return float(np.average(sizes**2, weights=inlier_weights(sizes)))


# Dividing by this makes up for the tails that `inlier_weights` cuts off a normal law.
INLIER_VARIANCE = _variance_of_normal_inliers()


# Rows that leave the factors' space together.
#
# A loud row already counts for little. That is enough where loud rows point in all directions, as
# under heavy tails. But the small pulls of rows that point in one direction add up, so these rows
# get no weight at all.

# A row is loud if its scale is so many times the typical row's.
LOUD = 2.5
_MOST_CLUSTERS = 3
# A cluster's direction has an eigenvalue of so many times the largest that chance would give.
_BEYOND_CHANCE = 1.5
# A row belongs to the clusters if their directions hold this share of its squared residuals.
_SHARE_IN_CLUSTERS = 0.5


def clustered_rows(
    residuals: Floats, is_seen: Flags, relative_scales: Floats, n_factors: int
) -> Flags:
    """The loud rows whose residuals share a direction. The residuals are 0 at gaps."""
    is_clustered = np.zeros(len(residuals), dtype=bool)
    loud = np.flatnonzero(relative_scales > LOUD)
    dimensions = residuals.shape[1] - n_factors
    if not len(loud) or dimensions < 1:
        return is_clustered
    directions = unit_rows(residuals[loud])
    shares = (directions @ rough_directions(directions, _MOST_CLUSTERS)) ** 2
    # The upper edge of Marchenko and Pastur's law, for rows of length 1.
    by_chance = (1 + math.sqrt(len(loud) / dimensions)) ** 2
    is_cluster = shares.sum(axis=0) > _BEYOND_CHANCE * by_chance
    is_clustered[loud] = shares[:, is_cluster].sum(axis=1) > _SHARE_IN_CLUSTERS
    # A series must keep most of its entries. If those lie in the cluster, the cluster is no
    # accident but the period in which that series exists.
    would_starve = 2 * is_seen[is_clustered].sum(axis=0) > is_seen.sum(axis=0)
    is_needed: Flags = np.asarray(is_seen[:, would_starve].any(axis=1))
    return is_clustered & ~is_needed
