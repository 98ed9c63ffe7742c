"""The flat of m dimensions that lies closest to most of some points: least trimmed squares.

The search is Rousseeuw and Van Driessen's (2006). Many small subsets each give a flat, which is
then refitted to its nearest points a few times. One subset without outliers is enough.
"""

from functools import lru_cache

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.estimators.numerics.regressions import outer_products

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
