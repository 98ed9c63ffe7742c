"""One fit of a prepared panel, by any estimator and with any number of factors."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simstudy.analysis.plugin_calls import fit_with
from simstudy.analysis.settings import AnalysisSettings
from simstudy.base.arrays import Flags, Floats
from simstudy.errors import InputError
from simstudy.estimators.fitting.factor_fit import FactorFit, ScoreRule, ShrinkingRule
from simstudy.estimators.fitting.filling import with_gaps
from simstudy.estimators.inference.equations import Equations, with_ones
from simstudy.estimators.numerics.regressions import RegressionDesign
from simstudy.estimators.numerics.scales import nonzero_scales
from simstudy.estimators.robust_factors import robust_factors
from simstudy.estimators.rts import rts

FrameEstimator = Callable[[Any, int], FactorFit]

# Filling gaps takes about ten passes over the pairs of rows. In a panel longer than this, those
# passes compare the rows only within blocks of so many.
LONG_PANEL = 4096
QUICK_BLOCK_SIZE = 256
_TOLERANCE_IN_BLOCKS = 1e-3


def fit_factors(values: pd.DataFrame, n_factors: int, settings: AnalysisSettings) -> FactorFit:
    """The estimator's own fit of a complete panel. Around gaps, it is given what it lacks."""
    n, p = values.shape
    if n_factors == 0:
        return FactorFit(np.empty((p, 0)), np.empty((n, 0))).labelled_like(values)
    estimator: FrameEstimator = partial(fit_with, settings.estimator, seed=settings.seed)
    if settings.is_robust_factors or not values.isna().to_numpy().any():
        return estimator(values, n_factors)
    if fills_in_blocks(n, settings):
        estimator = partial(_rts_after_filling_in_blocks, estimator)
    fit = fit_around_gaps(
        values, n_factors, estimator, settings.center, needs_levels=not settings.is_rts
    )
    return fit.labelled_like(values)


def fills_in_blocks(n_rows: int, settings: AnalysisSettings) -> bool:
    return settings.is_rts and settings.block_size is None and n_rows > LONG_PANEL


def fit_around_gaps(
    values: pd.DataFrame | Floats,
    n_factors: int,
    estimator: FrameEstimator,
    center: str,
    rough_estimator: FrameEstimator = robust_factors,
    needs_levels: bool = False,
) -> FactorFit:
    """The fit with levels and steady scores.

    `rough_estimator` gives the levels their start. An estimator `needs_levels` if its loadings
    depend on them, as those of RTS do not. It is then called again, with better ones.
    """
    y = np.asarray(values)
    first = np.zeros(y.shape[1])
    if center != "none":
        first = first_levels(y, partial(rough_estimator, y, n_factors), center)
    fit = _without_labels(estimator(values - first, n_factors))
    if not fit.loadings.shape[1]:
        return fit
    if needs_levels and center != "none" and not fit.levels.any():
        first = second_levels(y, fit, first, center)
        fit = _without_labels(estimator(values - first, n_factors))
    if fit.levels.any():
        fit = replace(fit, levels=fit.levels + first)
    elif center != "none":
        fit = with_levels(y, fit, first, center)
    return with_steady_scores(y, fit)


def _rts_after_filling_in_blocks(
    estimator: FrameEstimator, values: pd.DataFrame, n_factors: int
) -> FactorFit:
    """The gaps are filled by RTS within blocks, and the loadings are then those of all pairs."""
    y = values.to_numpy()
    in_blocks = with_gaps(partial(rts, block_size=QUICK_BLOCK_SIZE), tol=_TOLERANCE_IN_BLOCKS)
    rough = _without_labels(in_blocks(values, n_factors))
    fills = with_levels(y, rough, np.zeros(y.shape[1]), "median").fitted
    rows, series = ~np.isnan(rough.scores[:, 0]), ~np.isnan(rough.loadings[:, 0])
    fit = estimator(np.where(np.isnan(y), fills, y)[np.ix_(rows, series)], n_factors)
    loadings = rough.loadings.copy()
    loadings[series] = fit.loadings
    fit = replace(rough, loadings=loadings, equations=fit.equations)
    return replace(fit, scores=fit.transform(y))


def _without_labels(fit: FactorFit) -> FactorFit:
    return replace(
        fit,
        loadings=np.asarray(fit.loadings),
        scores=np.asarray(fit.scores),
        levels=np.asarray(fit.levels),
    )


# Levels and steady scores around gaps, for an estimator that has neither of its own.
#
# A series that starts late has its centre in another period than the rest, and a row with few
# entries hardly determines its scores. A complete panel has neither fault and is left alone.

EquationsOfFit = Callable[[Floats, Floats, Floats], tuple[Equations, Equations]]

# In a level, a residual counts for at most so many scales of its series.
_HUBER_THRESHOLD = 2.0
# The levels have settled once none moves by more than this share of its series' residual scale.
_SETTLED = 1e-2
_MAX_LEVEL_STEPS = 50
_REWEIGHTINGS = 5
# With fewer entries, a series' own regression would be less sure than its first level.
_ENTRIES_PER_COEFFICIENT = 5


def first_levels(y: Floats, rough_fit: Callable[[], FactorFit], center: str) -> Floats:
    """For each series with gaps, the median or mean that it would have had without them.

    The estimator is then given a panel that is centred as a complete one would be.
    """
    is_gap = np.isnan(y)
    filled = y
    with suppress(InputError):  # the estimator itself will say what is wrong with the panel
        filled = np.where(is_gap, rough_fit().fitted, y)
    centres = np.nanmean(filled, axis=0) if center == "mean" else np.nanmedian(filled, axis=0)
    return np.where(is_gap.any(axis=0), np.nan_to_num(centres), 0.0)


def second_levels(y: Floats, fit: FactorFit, first: Floats, center: str) -> Floats:
    """For each series with gaps, its intercept on the scores of a fit of `y - first`.

    A late series' loadings make up for part of any error in its level, so that its residuals alone
    do not show that error.
    """
    rows, series = _fitted_part(fit)
    series &= np.isnan(y).any(axis=0)
    series &= (~np.isnan(y[rows])).sum(axis=0) >= _ENTRIES_PER_COEFFICIENT * (
        fit.scores.shape[1] + 1
    )
    if not series.any():
        return first
    scores = with_steady_scores(y - first, fit).scores[rows]
    targets = (y - first)[np.ix_(rows, series)].T
    is_seen = ~np.isnan(targets)
    basis, triangle = np.linalg.qr(with_ones(scores))
    design, residuals = RegressionDesign(basis), targets - fit.loadings[series] @ scores.T
    for _ in range(_REWEIGHTINGS):
        weights = is_seen.astype(float)
        if center != "mean":
            limits = _HUBER_THRESHOLD * np.nan_to_num(nonzero_scales(residuals), nan=1.0)[:, None]
            weights *= limits / np.fmax(np.abs(residuals), limits)
        coefficients = design.weighted_fit(np.nan_to_num(targets), weights)
        residuals = targets - design.fitted(coefficients)
    levels = first.copy()
    levels[series] += (coefficients @ np.linalg.pinv(triangle).T)[:, -1]
    return levels


def with_levels(y: Floats, fit: FactorFit, first: Floats, center: str) -> FactorFit:
    """From a fit of `y - first`, the fit of `y` in which every series' residuals centre on 0."""
    rows, series = _fitted_part(fit)
    loadings, scores, levels = fit.loadings[series], fit.scores.copy(), first.copy()
    residuals = (y - first - fit.common_component)[np.ix_(rows, series)]
    is_seen = ~np.isnan(residuals)
    inverses = np.linalg.inv(RegressionDesign(loadings).weighted_grams(is_seen.astype(float)))
    for _ in range(_MAX_LEVEL_STEPS):
        scales = np.nan_to_num(nonzero_scales(residuals.T))
        limits = np.inf if center == "mean" else _HUBER_THRESHOLD * scales
        step = np.nanmean(np.clip(residuals, -limits, limits), axis=0)
        # What the levels gain, each row's scores give up.
        given_up = (inverses @ (is_seen @ (step[:, None] * loadings))[:, :, None])[:, :, 0]
        residuals += given_up @ loadings.T - step
        levels[series] += step
        scores[rows] -= given_up
        if (np.abs(step) <= _SETTLED * scales).all():
            break
    equations = None
    if fit.equations is not None:
        equations = partial(_with_level_as_regressor, fit.equations)
    return replace(fit, scores=scores, levels=levels, equations=equations)


def with_steady_scores(y: Floats, fit: FactorFit) -> FactorFit:
    """The fit with each row's scores shrunk, as far as the row's gaps leave them in doubt."""
    if isinstance(fit.score_rule, ShrinkingRule):
        return fit
    rows, series = _fitted_part(fit)
    loadings = np.nan_to_num(fit.loadings)
    residuals = np.where(series, y - fit.fitted, np.nan)[rows]
    is_seen = ~np.isnan(residuals)
    weights = row_weights((y - fit.levels)[rows])
    variances = _residual_variances(residuals, weights, loadings.shape[1])
    doubts = _doubts_from_gaps(is_seen, loadings, variances)
    centre, covariance = _prior(fit.scores[rows], is_seen, loadings, weights)
    rule = _SteadyScores(fit.score_rule, loadings, variances, centre, covariance)
    scores = fit.scores.copy()
    scores[rows] = _shrunk(scores[rows], doubts, centre, covariance)
    return replace(fit, scores=scores, score_rule=rule)


def row_weights(y: Floats) -> Floats:
    """Weights that sum to 1, under which no row counts for much more than a typical one."""
    is_seen = ~np.isnan(y)
    squares = np.nansum(y**2, axis=1) / np.maximum(is_seen.sum(axis=1), 1)
    weights: Floats = 1 / (squares + (np.median(squares) or squares.mean() or 1.0))
    return weights / float(weights.sum())


@dataclass(frozen=True, eq=False)
class _SteadyScores:
    """The estimator's own score rule, followed by the shrinking. All is in `loadings`' rotation."""

    unshrunk_rule: ScoreRule
    loadings: Floats
    residual_variances: Floats
    centre: Floats
    covariance: Floats

    def __call__(self, rows: Floats, loadings: Floats) -> Floats:
        doubts = _doubts_from_gaps(~np.isnan(rows), self.loadings, self.residual_variances)
        unshrunk = self.unshrunk_rule(rows, self.loadings)
        scores = _shrunk(unshrunk, doubts, self.centre, self.covariance)
        return np.asarray(scores @ np.linalg.lstsq(loadings, self.loadings, rcond=None)[0].T)


def _fitted_part(fit: FactorFit) -> tuple[Flags, Flags]:
    """The rows and the series for which the fit is not NaN."""
    return ~np.isnan(fit.scores[:, 0]), ~np.isnan(fit.loadings[:, 0])


def _with_level_as_regressor(
    equations: EquationsOfFit, y: Floats, loadings: Floats, scores: Floats
) -> tuple[Equations, Equations]:
    """The estimator's equations, such that the standard errors allow for the fitted levels."""
    of_series, of_rows = equations(y, loadings, scores)
    if of_series.regressors.shape[1] == scores.shape[1]:
        of_series = of_series._replace(
            instruments=with_ones(of_series.instruments), regressors=with_ones(of_series.regressors)
        )
    return of_series, of_rows


def _residual_variances(residuals: Floats, weights: Floats, n_factors: int) -> Floats:
    """Of each series, allowing for the part of each row that its scores have taken."""
    is_seen = ~np.isnan(residuals)
    counts = is_seen.sum(axis=1)
    freedom = (weights * np.maximum(counts - n_factors, 1) / counts) @ is_seen
    return np.asarray(weights @ np.nan_to_num(residuals) ** 2 / np.where(freedom > 0, freedom, 1))


def _doubts_from_gaps(is_seen: Flags, loadings: Floats, residual_variances: Floats) -> Floats:
    """The covariance that a row's gaps add to its least-squares scores, n × m × m."""
    design = RegressionDesign(loadings)
    with_gaps = np.linalg.inv(design.weighted_grams(is_seen.astype(float)))
    complete = np.linalg.inv(design.weighted_grams(np.ones((1, len(loadings)))))
    noise = (is_seen @ residual_variances) / is_seen.sum(axis=1)
    return np.asarray(noise[:, None, None] * (with_gaps - complete))


def _prior(
    scores: Floats, is_seen: Flags, loadings: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The scores' centre and covariance, chiefly from the rows that determine theirs well.

    Wild scores would otherwise widen the very prior that is meant to tame them.
    """
    basis = np.linalg.qr(loadings)[0]
    inverses = np.linalg.inv(RegressionDesign(basis).weighted_grams(is_seen.astype(float)))
    information = basis.shape[1] / np.trace(inverses, axis1=1, axis2=2)  # 1 for a complete row
    weights = weights * information**2
    covariance = np.atleast_2d(np.cov(scores.T, aweights=weights, bias=True))
    # A ridge of rounding size, for a factor that is constant in those rows.
    covariance += (1e-12 * np.trace(covariance) or 1.0) * np.eye(len(covariance))
    return np.average(scores, axis=0, weights=weights), covariance


def _shrunk(scores: Floats, doubts: Floats, centre: Floats, covariance: Floats) -> Floats:
    """The best linear prediction of the scores that each row would have had without its gaps."""
    pulls = np.linalg.solve(covariance + doubts, (scores - centre)[:, :, None])[:, :, 0]
    return np.asarray(centre + pulls @ covariance, dtype=float)
