"""One fit of a prepared panel, by any estimator and with any number of factors."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simstudy.analysis.around_gaps import (
    first_levels,
    second_levels,
    with_levels,
    with_steady_scores,
)
from simstudy.analysis.plugin_calls import fit_with
from simstudy.analysis.settings import Settings
from simstudy.base.arrays import Floats
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.fitting.filling import with_gaps
from simstudy.estimators.robust_factors import robust_factors
from simstudy.estimators.rts import rts

Estimator = Callable[[Any, int], FactorFit]

# Filling gaps takes about ten passes over the pairs of rows. In a panel longer than this, those
# passes compare the rows only within blocks of so many.
LONG_PANEL = 4096
QUICK_BLOCK_SIZE = 256
_TOLERANCE_IN_BLOCKS = 1e-3


def fit_factors(values: pd.DataFrame, n_factors: int, settings: Settings) -> FactorFit:
    """The estimator's own fit of a complete panel. Around gaps, it is given what it lacks."""
    n, p = values.shape
    if n_factors == 0:
        return FactorFit(np.empty((p, 0)), np.empty((n, 0))).labelled_like(values)
    estimator: Estimator = partial(fit_with, settings.estimator, seed=settings.seed)
    if settings.is_robust_factors or not values.isna().to_numpy().any():
        return estimator(values, n_factors)
    if fills_in_blocks(n, settings):
        estimator = partial(_rts_after_filling_in_blocks, estimator)
    fit = fit_around_gaps(
        values, n_factors, estimator, settings.center, needs_levels=not settings.is_rts
    )
    return fit.labelled_like(values)


def fills_in_blocks(n_rows: int, settings: Settings) -> bool:
    return settings.is_rts and settings.block_size is None and n_rows > LONG_PANEL


def fit_around_gaps(
    values: pd.DataFrame | Floats,
    n_factors: int,
    estimator: Estimator,
    center: str,
    rough_estimator: Estimator = robust_factors,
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
    estimator: Estimator, values: pd.DataFrame, n_factors: int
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
