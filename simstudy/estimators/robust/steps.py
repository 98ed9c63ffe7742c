"""From the start to the fitted model, by EM steps in which far entries lose their weight."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simstudy.base.arrays import Flags, Floats
from simstudy.estimators.fitting.iteration import Settling
from simstudy.estimators.inference.equations import with_ones
from simstudy.estimators.numerics.regressions import nudged, outer_products
from simstudy.estimators.robust.model import Entries, Model, Posterior, clustered_rows
from simstudy.estimators.robust.scales import (
    RawScales,
    ScalePrior,
    first_series_scales,
    median_row_scales,
    next_row_scales,
    next_series_scales,
)
from simstudy.estimators.robust.start import Subspace, TameRows

# The scales are estimated in so many steps, and then stay. Estimated for ever, they would let a
# well-fitted row or series gain weight until it took over.
_STEPS_WITH_NEW_SCALES = 8
# The first steps may move little only because the scales have not yet left those of the start.
_LEAST_STEPS = 4
# No factor's variance falls below this share of the largest, so that none vanishes in rounding.
_LEAST_VARIANCE = 1e-14


class State(NamedTuple):
    """The model, the rows' scales (n) with their prior, and the entries' weights (n × p)."""

    model: Model
    row_scales: Floats
    row_prior: ScalePrior
    weights: Floats


def first_state(
    entries: Entries, tame: TameRows, start: Subspace, is_two_valued: Flags
) -> tuple[State, Flags]:
    """Scales and weights from the start's residuals, and the rows that lie in a cluster.

    The state is of the other rows.
    """
    values, is_seen = entries
    scores = tame.scores(start)
    residuals = (values - start.levels - scores @ start.basis.T) * is_seen
    series_scales = first_series_scales(residuals, is_seen.sum(axis=0))
    residuals /= series_scales
    raw = median_row_scales(residuals, is_seen.sum(axis=1))
    prior = _row_prior(raw, is_two_valued)
    row_scales = prior.shrink(*raw)
    model = Model(start.basis, start.levels, series_scales, is_two_valued)
    weights = tame.weights * model.weights(np.abs(residuals) / row_scales[:, None], is_seen)
    is_clustered = clustered_rows(
        weights * residuals, is_seen, row_scales / prior.typical, scores.shape[1]
    )

    kept = ~is_clustered
    standard = scores[kept] / row_scales[kept, None]
    loadings = start.basis @ _root(standard.T @ standard / len(standard))
    model = replace(model, loadings=loadings)
    return State(model, row_scales[kept], prior, weights[kept]), is_clustered


def settle(entries: Entries, state: State, settling: Settling) -> State:
    """Take steps until the fitted entries, each over its scale, stop changing."""
    step = 0
    while True:
        posterior = state.model.posterior(entries.values, state.weights)
        model = _regress_series(entries.values, state, posterior, has_prior=step > 0)
        sizes = model.residual_sizes(entries.values, posterior.scores, state.row_scales)
        state = state._replace(model=model, weights=model.weights(sizes, entries.is_seen))
        if step < _STEPS_WITH_NEW_SCALES:
            state = _with_new_scales(
                state, *model.expected_squares(sizes, entries.is_seen, posterior)
            )
        step += 1
        goes_on = settling.goes_on(_scaled_fit(entries, state, posterior), _LEAST_STEPS)
        state = state._replace(model=_standardised(state, posterior))
        if not goes_on:
            return state


def _regress_series(values: Floats, state: State, posterior: Posterior, has_prior: bool) -> Model:
    """Each series on the scores and a constant, allowing for the scores' own uncertainty."""
    model, row_scales, _, weights = state
    n, m = posterior.scores.shape
    design = with_ones(posterior.scores) / row_scales[:, None]
    moments = outer_products(design, design).reshape(n, m + 1, m + 1)
    moments[:, :m, :m] += posterior.covariances
    grams = (weights.T @ moments.reshape(n, -1)).reshape(-1, m + 1, m + 1)
    targets = (weights * values).T @ (design / row_scales[:, None])
    if has_prior:
        # The other series' loadings are a prior, which only a short series feels.
        strengths = model.series_scales[:, None] ** 2 / _variance_of_loadings(model, n)
        grams[:, range(m), range(m)] += strengths
        targets[:, :m] += strengths * model.loadings.mean(axis=0)
    solved = np.linalg.solve(nudged(grams), targets[:, :, None])[:, :, 0].astype(float, copy=False)
    return replace(model, loadings=solved[:, :m], levels=solved[:, m])


def _variance_of_loadings(model: Model, n_rows: int) -> float:
    """Of their prior: how much they vary among the series, and their own sampling variance.

    It is one number for all factors. With one for each, a weak factor would shrink its own prior,
    and be shrunk by it, until it vanished.
    """
    return float(model.loadings.var(axis=0).mean() + np.mean(model.series_scales**2) / n_rows)


def _with_new_scales(state: State, squares: Floats, inliers: Floats) -> State:
    old, m = state.model.series_scales, state.model.loadings.shape[1]
    new = next_series_scales(old, squares, inliers, m)
    raw = next_row_scales(
        state.row_scales,
        squares @ (old / new) ** 2,
        inliers.sum(axis=1),
        state.row_prior.typical,
        m,
    )
    prior = _row_prior(raw, state.model.is_two_valued)
    return State(replace(state.model, series_scales=new), prior.shrink(*raw), prior, state.weights)


def _row_prior(raw: RawScales, is_two_valued: Flags | bool) -> ScalePrior:
    """Among answers of yes or no, a row is no noisier for having the rarer ones."""
    prior = raw.row_prior()
    return prior._replace(spread=0.0) if np.all(is_two_valued) else prior


def _standardised(state: State, posterior: Posterior) -> Model:
    """The same fit, with the scores' centre moved into the levels and their covariance into the
    loadings. Plain EM would take many steps to get there (Liu, Rubin and Wu 1998)."""
    model, scales = state.model, state.row_scales
    centre = np.average(posterior.scores, axis=0, weights=scales**-2)
    standard = (posterior.scores - centre) / scales[:, None]
    covariance = standard.T @ standard / len(standard) + posterior.covariances.mean(axis=0)
    return replace(
        model,
        loadings=model.loadings @ _root(covariance),
        levels=model.levels + model.loadings @ centre,
    )


def _scaled_fit(entries: Entries, state: State, posterior: Posterior) -> Floats:
    model = state.model
    rows = with_ones(posterior.scores) / state.row_scales[:, None]
    series = np.column_stack([model.loadings, model.levels]) / model.series_scales[:, None]
    fitted: Floats = rows @ series.T
    fitted *= entries.is_seen
    return fitted


def _root(covariance: Floats) -> Floats:
    """The symmetric square root, which leaves the factors' rotation as it is."""
    values, vectors = np.linalg.eigh(covariance)
    root: Floats = (vectors * np.sqrt(np.maximum(values, _LEAST_VARIANCE * values[-1]))) @ vectors.T
    return root
