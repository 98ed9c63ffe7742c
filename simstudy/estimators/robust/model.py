"""The model of `robust_factors`, and the posterior of a row's scores under it.

    z_ti = level_i + loadings_i · f_t + r_t · s_i · e_ti,        f_t ~ N(0, r_t² · I)

Here z is the panel with each series in units of its own spread, r_t is the scale of row t, and
s_i is the scale of series i.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from simstudy.base.arrays import Flags, Floats
from simstudy.estimators.numerics.medians import nonzero_scales
from simstudy.estimators.numerics.regressions import outer_products
from simstudy.estimators.robust.weights import INLIER_VARIANCE, hampel_weights, inlier_weights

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
