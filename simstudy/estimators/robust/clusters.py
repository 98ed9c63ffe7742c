"""Rows that leave the factors' space together.

A loud row already counts for little. That is enough where loud rows point in all directions, as
under heavy tails. But the small pulls of rows that point in one direction add up, so these rows
get no weight at all.
"""

import math

import numpy as np

from simstudy.base.arrays import Flags, Floats
from simstudy.estimators.numerics.eigen import rough_directions, unit_rows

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
