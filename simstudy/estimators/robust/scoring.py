"""A row's scores under a fitted model, from that row alone.

The fit's own scores come from here too, so that `transform` gives them again.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from simstudy.base.arrays import Flags, Floats
from simstudy.estimators.fitting.factor_fit import ShrinkingRule
from simstudy.estimators.numerics.panels import padded
from simstudy.estimators.numerics.regressions import outer_products
from simstudy.estimators.robust.model import LOUD, Entries, Model, Posterior
from simstudy.estimators.robust.scales import ScalePrior, median_row_scales, next_row_scales

_STEPS_WITH_MEDIAN_SCALES = 2
_STEPS_WITH_INLIER_SCALES = 2
_MAX_STEPS = 30
# A row is done once no entry's weight changes by more than this.
_SETTLED_WEIGHT = 0.02
# A series that decides its own fit leaves no residual to judge by.
_MOST_LEVERAGE = 0.99


class ScoredRows(NamedTuple):
    """The rows' posterior, their scales (n) and their absolute residuals in scales (n × p)."""

    posterior: Posterior
    scales: Floats
    sizes: Floats


@dataclass(frozen=True, eq=False)
class PosteriorScores(ShrinkingRule):
    """The score rule of `robust_factors`.

    The model is of the series that `is_modelled` marks, each divided by its entry in `units`.
    Its levels are 0, since a rule is given the rows less their levels. `is_fitted` marks the
    constant series too, and `centre` is added to all scores.
    """

    model: Model
    row_prior: ScalePrior
    units: Floats
    is_modelled: Flags
    is_fitted: Flags
    centre: Floats

    def __call__(self, rows: Floats, loadings: Floats) -> Floats:
        scores = self.scored(self.entries(rows)).posterior.scores
        return (scores + self.centre) @ self.to_rotation_of(loadings)

    def mean_covariance(self, rows: Floats, loadings: Floats) -> Floats:
        """The rows' mean posterior covariance (m × m), for the scores that go with the loadings."""
        scored, turn = self.scored(self.entries(rows)), self.to_rotation_of(loadings)
        # A row that is loud only in its errors must not pass for one with large factors.
        scales = np.minimum(scored.scales, LOUD * self.row_prior.typical)
        mean = np.einsum("t,tij->ij", scales**2, scored.posterior.covariances) / len(rows)
        return np.asarray(turn.T @ mean @ turn)

    def residual_shares(self, rows: Floats) -> Floats:
        """The share of each series' error variance that is left in its residuals (p).

        The rest goes into the scores, the more so the fewer and the noisier the other series are.
        """
        values, is_seen = self.entries(rows)
        covariances = self.model.posterior(values, is_seen.astype(float)).covariances
        scaled = self.model.loadings / self.model.series_scales[:, None]
        sums = is_seen.T @ covariances.reshape(len(rows), -1)
        leverages = (sums * outer_products(scaled, scaled)).sum(axis=1) / is_seen.sum(axis=0)
        return padded(1 - np.minimum(leverages, _MOST_LEVERAGE), self.is_modelled, 1.0)

    def of_fitted_series(self) -> Self:
        """The rule for rows that lack the series which were too thin to fit."""
        kept = self.is_fitted
        return replace(self, is_modelled=self.is_modelled[kept], is_fitted=kept[kept])

    def entries(self, rows: Floats) -> Entries:
        shift = padded(self.units * (self.model.loadings @ self.centre), self.is_modelled, 0.0)
        return Entries.of(rows - shift, self.is_modelled, self.units)

    def to_rotation_of(self, loadings: Floats) -> Floats:
        """The matrix that turns the model's scores into those that go with these loadings."""
        standard = loadings[self.is_modelled] / self.units[:, None]
        turn = np.linalg.lstsq(self.model.loadings, standard, rcond=None)[0]
        return np.asarray(np.linalg.inv(turn).T, dtype=float)

    def scored(self, entries: Entries) -> ScoredRows:
        """Alternate the posterior and the weights, from the entries that are not wild."""
        model, prior, (values, is_seen) = self.model, self.row_prior, entries
        m, counts = model.loadings.shape[1], is_seen.sum(axis=1)
        weights = entries.tame().astype(float)
        for _ in range(_STEPS_WITH_MEDIAN_SCALES):
            posterior = model.posterior(values, weights)
            sizes = model.residual_sizes(values, posterior.scores, np.ones(len(values))) * is_seen
            scales = prior.shrink(*median_row_scales(sizes, counts))
            weights = model.weights(sizes / scales[:, None], is_seen)
        for _ in range(_STEPS_WITH_INLIER_SCALES):
            posterior = model.posterior(values, weights)
            sizes = model.residual_sizes(values, posterior.scores, scales)
            squares, inliers = model.expected_squares(sizes, is_seen, posterior)
            weights = model.weights(sizes, is_seen)
            sums = squares.sum(axis=1), inliers.sum(axis=1)
            scales = prior.shrink(*next_row_scales(scales, *sums, prior.typical, m))
        return self._settled(entries, scales, weights)

    def _settled(self, entries: Entries, scales: Floats, weights: Floats) -> ScoredRows:
        """Each row stops on its own, so its scores do not depend on the rows beside it."""
        model, (values, is_seen) = self.model, entries
        whole = model.posterior(values, weights)
        all_sizes = sizes = model.residual_sizes(values, whole.scores, scales)
        active = np.arange(len(values))
        for _ in range(_MAX_STEPS):
            new = model.weights(sizes, is_seen[active])
            is_moving = np.abs(new - weights).max(axis=1) > _SETTLED_WEIGHT
            if not is_moving.any():
                break
            active, weights = active[is_moving], new[is_moving]
            posterior = model.posterior(values[active], weights)
            sizes = model.residual_sizes(values[active], posterior.scores, scales[active])
            whole.scores[active], whole.covariances[active] = posterior
            all_sizes[active] = sizes
        return ScoredRows(whole, scales, all_sizes * is_seen)
