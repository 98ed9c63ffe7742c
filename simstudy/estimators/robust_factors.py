"""One model for real panels: levels, unequal units, gaps, wild entries and wild rows."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats
from simstudy.errors import InputError, check_integer, check_non_negative
from simstudy.estimators.fitting.factor_fit import FactorFit, SetAside
from simstudy.estimators.fitting.iteration import Settling, Start, check_flag, given_loadings
from simstudy.estimators.fitting.observed import Observed
from simstudy.estimators.numerics.eigen import column_signs
from simstudy.estimators.numerics.medians import nonzero_scales, series_medians
from simstudy.estimators.numerics.panels import rank_error, safely_scaled
from simstudy.estimators.robust.equations import equations
from simstudy.estimators.robust.model import Entries
from simstudy.estimators.robust.scoring import PosteriorScores
from simstudy.estimators.robust.start import TameRows, extended_start, robust_start
from simstudy.estimators.robust.steps import State, first_state, settle
from simstudy.estimators.robust.weights import CONSTANT_PULL_UP_TO

# A row is reported as set aside if its scale is so many times the typical row's.
_LOUD_ROW = 2.5
# A factor below this share of the strongest is rounding.
_WEAKEST_FACTOR = 1e-6


def robust_factors(
    panel: ArrayLike,
    n_factors: int,
    *,
    center_scores: bool = True,
    start: Start = None,
    tol: float = 3e-3,
    max_iter: int = 100,
) -> FactorFit:
    """Fit factors to raw data, with any levels and units, gaps and outliers."""
    check_flag("center_scores", center_scores)
    settling = Settling(check_non_negative("tol", tol), check_integer("max_iter", max_iter, 1))
    observed = Observed(panel, n_factors, spare_rows=1, keeps_thin_rows=True)
    y = observed.y

    # Each series in units of its own spread. A constant one has nothing to model.
    levels = series_medians(y)
    units = nonzero_scales((y - levels).T)
    varies = ~np.isnan(units)
    _check_room(int(varies.sum()), n_factors)
    units = units[varies]
    is_fitted = observed.fitted_series()
    is_modelled = is_fitted.copy()
    is_modelled[is_fitted] = varies
    given = None
    if start is not None:
        given = given_loadings(start, panel, observed.n_series, n_factors, may_be_fewer=True)
        given = given[is_modelled] / units[:, None]

    state = _fitted_state(Entries.of((y - levels)[:, varies], units), n_factors, given, settling)
    model = state.model
    _check_rank(model.loadings)
    levels[varies] += units * model.levels
    rule = PosteriorScores(
        replace(model, levels=np.zeros(len(units))),
        state.row_prior,
        units,
        is_modelled,
        is_fitted,
        np.zeros(n_factors),
    )
    scored = rule.scored(Entries.of((y - levels)[:, varies], units))

    loadings = np.zeros((len(levels), n_factors))
    loadings[varies] = units[:, None] * model.loadings
    scores = scored.posterior.scores
    if not center_scores:
        centre = np.linalg.lstsq(loadings, levels, rcond=None)[0].astype(float)
        levels, scores = levels - loadings @ centre, scores + centre
        rule = replace(rule, centre=centre)
    is_far = np.zeros(y.shape, dtype=bool)
    is_far[:, varies] = scored.sizes > CONSTANT_PULL_UP_TO
    fit = FactorFit(
        *_in_usual_rotation(loadings, scores),
        levels=levels,
        set_aside=SetAside(is_far, scored.scales > _LOUD_ROW * state.row_prior.typical),
        iterations=settling.count,
        converged=settling.converged,
        score_rule=rule,
        equations=partial(equations, rule),
    )
    return observed.padded(fit)


def _fitted_state(
    entries: Entries, n_factors: int, given: Floats | None, settling: Settling
) -> State:
    tame = TameRows.of(entries, entries.tame())
    if given is None:
        start = robust_start(tame, n_factors)
    else:
        start = extended_start(tame, given, n_factors)
    return settle(entries, first_state(entries, tame, start), settling)


def _check_room(n_varying: int, n_factors: int) -> None:
    if n_varying < n_factors:
        raise InputError(
            f"n_factors={n_factors} is more than the {n_varying} series that vary. Ask for fewer "
            "factors."
        )


def _check_rank(loadings: Floats) -> None:
    strengths = np.linalg.svd(loadings, compute_uv=False)
    rank = int((strengths > _WEAKEST_FACTOR * strengths[0]).sum())
    if rank < len(strengths):
        raise rank_error(rank, len(strengths), "the panel, once centred,")


def _in_usual_rotation(loadings: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """The same common component, with LᵀL/p = I and FᵀF diagonal and descending."""
    loadings, exponent = safely_scaled(loadings)
    triangle = np.linalg.qr(loadings).R / math.sqrt(len(loadings))
    loadings, scores = loadings @ np.linalg.inv(triangle), scores @ triangle.T
    rotation = np.linalg.svd(scores, full_matrices=False)[2].T
    rotation *= column_signs(loadings @ rotation)
    return loadings @ rotation, np.ldexp(scores @ rotation, exponent)
