"""One fit of a prepared panel, by any estimator and with any number of factors."""

from dataclasses import replace

import numpy as np
import pandas as pd

from simstudy.analysis.around_gaps import first_levels, with_levels, with_steady_scores
from simstudy.analysis.plugin_calls import fit_with
from simstudy.analysis.settings import Settings
from simstudy.estimators.fitting.factor_fit import FactorFit


def fit_factors(values: pd.DataFrame, n_factors: int, settings: Settings) -> FactorFit:
    """The estimator's own fit of a complete panel. Around gaps, it is given what it lacks."""
    n, p = values.shape
    if n_factors == 0:
        return FactorFit(np.empty((p, 0)), np.empty((n, 0))).labelled_like(values)
    y = values.to_numpy()
    if settings.is_robust_factors or not np.isnan(y).any():
        return fit_with(settings.estimator, values, n_factors, seed=settings.seed)

    first = first_levels(y, n_factors, settings.center) if settings.is_centred else np.zeros(p)
    fit = fit_with(settings.estimator, values - first, n_factors, seed=settings.seed)
    if not fit.loadings.shape[1]:
        return fit
    fit = _without_labels(fit)
    if fit.levels.any():
        fit = replace(fit, levels=fit.levels + first)
    elif settings.is_centred:
        fit = with_levels(y, fit, first, settings.center)
    return with_steady_scores(y, fit).labelled_like(values)


def _without_labels(fit: FactorFit) -> FactorFit:
    return replace(
        fit,
        loadings=np.asarray(fit.loadings),
        scores=np.asarray(fit.scores),
        levels=np.asarray(fit.levels),
    )
