"""One model for real panels: levels, unequal units, gaps, wild entries and wild rows."""

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, overload

import numpy as np
from numpy.typing import ArrayLike

from simstudy.base.arrays import Flags, Floats
from simstudy.errors import InputError, check_integer, check_non_negative
from simstudy.estimators.fitting.factor_fit import FactorFit, SetAside
from simstudy.estimators.fitting.iteration import Settling, Start, check_flag, given_loadings
from simstudy.estimators.fitting.observed import Observed
from simstudy.estimators.numerics.eigen import column_signs
from simstudy.estimators.numerics.panels import padded, rank_error, safely_scaled
from simstudy.estimators.numerics.scales import median, nonzero_scales, series_medians
from simstudy.estimators.robust.equations import equations
from simstudy.estimators.robust.model import CONSTANT_PULL_UP_TO, LOUD, Entries
from simstudy.estimators.robust.scoring import PosteriorScores
from simstudy.estimators.robust.start import TameRows, extended_start, robust_start
from simstudy.estimators.robust.steps import State, first_state, settle

if TYPE_CHECKING:
    from pandas import DataFrame

# A factor below this share of the strongest is rounding.
_WEAKEST_FACTOR = 1e-6


@overload
def robust_factors(
    panel: "DataFrame",
    n_factors: int,
    *,
    center_scores: bool = ...,
    same_units: bool = ...,
    start: Start = ...,
    tol: float = ...,
    max_iter: int = ...,
) -> FactorFit["DataFrame"]: ...
@overload
def robust_factors(
    panel: ArrayLike,
    n_factors: int,
    *,
    center_scores: bool = ...,
    same_units: bool = ...,
    start: Start = ...,
    tol: float = ...,
    max_iter: int = ...,
) -> FactorFit[Floats]: ...
def robust_factors(
    panel: ArrayLike,
    n_factors: int,
    *,
    center_scores: bool = True,
    same_units: bool = False,
    start: Start = None,
    tol: float = 3e-3,
    max_iter: int = 100,
) -> FactorFit:
    """Fit levels and factors to raw data, which may have any units, gaps and outliers.

    Parameters
    ----------
    panel : array or DataFrame of shape (n, p)
        Rows are time points and columns are series. NaN and masked entries are gaps.
    n_factors : int
        The number of factors, m.
    center_scores : bool, default True
        Centre the scores on 0, so that the levels are the series' centres. With False, the part of
        the levels that the loadings span goes into the scores, as suits a comparison with a model
        that has no levels. The fitted values are the same either way.
    same_units : bool, default False
        Assume that the series' errors are of about one size, unless the data say otherwise. That is
        more accurate where it is true, but makes the fit depend on the series' units.
    start : FactorFit or array of shape (p, k), optional
        Loadings to start from, with k ≤ m, in place of the robust search for a start.
    tol : float, default 3e-3
        Iterations end once the fit, over its scales, changes by less than this share.
    max_iter : int, default 100
        The most iterations from one start. If they run out, the fit's `converged` is False.

    Returns
    -------
    FactorFit
        Loadings (p × m), scores (n × m) and levels (p), with the labels of a pandas panel. Its
        `set_aside` marks the entries and the rows that were given little or no weight.

    Notes
    -----
    The model is

        y_ti = μ_i + l_i · f_t + r_t · s_i · e_ti,        f_t ~ N(0, r_t² · I),

    where r_t is the scale of row t, and s_i that of series i. It is fitted by the EM algorithm of
    factor analysis, in which each entry has Hampel's weight for `|e_ti|`: full up to 2, and none
    beyond 7. A series with only two values always has the full weight. Scores are posterior means,
    so a row with few entries stays near the levels. The loadings of a short series likewise stay
    near those of the others. The start is the subspace that lies closest to 65% of the rows. The
    estimator is this project's own, and has no theory.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> panel, loadings, _ = simstudy.paper_model(rng, 200, 50, 2, "gaussian", missing=0.1)
    >>> panel += 100
    >>> panel[7, 3] = 5000
    >>> fit = simstudy.robust_factors(panel, 2)
    >>> simstudy.subspace_distance(fit.loadings, loadings) < 0.15
    True
    >>> print(np.round(np.median(fit.levels)), fit.set_aside.entries[7, 3])
    100.0 True
    """
    check_flag("center_scores", center_scores)
    check_flag("same_units", same_units)
    settling = Settling(check_non_negative("tol", tol), check_integer("max_iter", max_iter, 1))
    observed = Observed(panel, n_factors, spare_rows=1, keeps_thin_rows=True)
    y, is_fitted = observed.y, observed.fitted_series()

    levels = series_medians(y)
    units, varies = _units(y - levels, n_factors, same_units)
    is_modelled = padded(varies, is_fitted, False)
    given = None
    if start is not None:
        given = given_loadings(start, panel, observed.n_series, n_factors, may_be_fewer=True)
        given = given[is_modelled] / units[:, None]

    entries = Entries.of(y - levels, varies, units)
    is_two_valued = _two_valued(y)[varies]
    is_moving = _moving_rows(entries, is_two_valued, n_factors)
    state, in_cluster = _fitted_state(
        entries.only(is_moving), is_two_valued, n_factors, given, settling
    )
    is_clustered = padded(in_cluster, is_moving, False)
    del entries  # as large as the panel
    levels[varies] += units * state.model.levels
    loadings = padded(units[:, None] * state.model.loadings, varies, 0.0)
    centre = np.zeros(n_factors) if center_scores else _part_along(loadings, levels)

    without_levels = replace(state.model, levels=np.zeros(len(units)))
    rule = PosteriorScores(without_levels, state.row_prior, units, is_modelled, is_fitted, centre)
    scored = rule.scored(Entries.of(y - levels, varies, units))
    # A lone wild row keeps a scale near the others', and shows in its residuals over that scale.
    sizes = state.model.suspect_sizes(scored.sizes)
    row_sizes = scored.scales * np.fmax(nonzero_scales(sizes), 1)
    set_aside = SetAside(
        entries=padded(sizes.T > CONSTANT_PULL_UP_TO, varies, False).T,
        rows=is_clustered | (row_sizes > LOUD * state.row_prior.typical),
    )
    fit = FactorFit(
        *_in_usual_rotation(loadings, scored.posterior.scores + centre),
        levels=levels - loadings @ centre,
        set_aside=set_aside,
        iterations=settling.count,
        converged=settling.converged,
        score_rule=rule,
        equations=partial(equations, rule, is_clustered | ~is_moving),
    )
    return observed.padded(fit)


def _units(deviations: Floats, n_factors: int, same_units: bool) -> tuple[Floats, Flags]:
    """The spreads of the series that vary, and which those are. The others get loadings of 0."""
    spreads = nonzero_scales(deviations.T)
    varies = ~np.isnan(spreads)
    if varies.sum() < n_factors:
        raise InputError(
            f"n_factors={n_factors} is more than the {varies.sum()} series that vary. Ask for "
            "fewer factors, or give more series."
        )
    units = spreads[varies]
    return np.full(len(units), median(units)) if same_units else units, varies


def _two_valued(y: Floats) -> Flags:
    lowest, highest = np.fmin.reduce(y, axis=0), np.fmax.reduce(y, axis=0)
    is_between: Flags = (lowest < y) & (y < highest)
    return np.asarray(~is_between.any(axis=0))


def _moving_rows(entries: Entries, is_two_valued: Flags, n_factors: int) -> Flags:
    """All but those that lie exactly at the medians, as holidays do in a panel of returns.

    Any loadings fit such rows perfectly. If they were many, all others would look like outliers.
    But to give the usual answer to each question of yes or no is an answer like any other.
    """
    is_moving: Flags = np.asarray(entries.values.any(axis=1) | is_two_valued.all())
    return is_moving if is_moving.sum() > n_factors + 1 else np.ones_like(is_moving)


def _fitted_state(
    entries: Entries, is_two_valued: Flags, n_factors: int, given: Floats | None, settling: Settling
) -> tuple[State, Flags]:
    """The settled model, and the rows that were left out of it as a cluster."""
    tame = TameRows.of(entries)
    if given is None:
        start = robust_start(tame, n_factors)
    else:
        start = extended_start(tame, given, n_factors)
    state, is_clustered = first_state(entries, tame, start, is_two_valued)
    del tame  # as large as two panels
    state = settle(entries.only(~is_clustered), state, settling)

    strengths = np.linalg.svd(state.model.loadings, compute_uv=False)
    rank = int((strengths > _WEAKEST_FACTOR * strengths[0]).sum())
    if rank < n_factors:
        raise rank_error(rank, n_factors, "the panel, once centred,")
    return state, is_clustered


def _part_along(loadings: Floats, levels: Floats) -> Floats:
    """The scores whose common component comes closest to the levels."""
    return np.linalg.lstsq(loadings, levels, rcond=None)[0].astype(float)


def _in_usual_rotation(loadings: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """The same common component, with LᵀL/p = I and FᵀF diagonal and descending."""
    loadings, exponent = safely_scaled(loadings)
    triangle = np.linalg.qr(loadings).R / math.sqrt(len(loadings))
    loadings, scores = loadings @ np.linalg.inv(triangle), scores @ triangle.T
    rotation = np.linalg.svd(scores, full_matrices=False)[2].T
    rotation *= column_signs(loadings @ rotation)
    return loadings @ rotation, np.ldexp(scores @ rotation, exponent)
