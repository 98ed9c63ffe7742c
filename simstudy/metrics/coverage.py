"""How often the intervals from `standard_errors` hold the truth."""

import numpy as np
from scipy.special import ndtri

from simstudy.base.arrays import Floats
from simstudy.errors import InputError, check_number
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.inference.standard_errors import standard_errors
from simstudy.metrics.truth import Truth


def coverage(
    fit: FactorFit, truth: Truth, level: float = 0.95, lags: int | None = None
) -> dict[str, float]:
    """The share of the intervals for loadings, scores and the common component that hold the truth.

    Loadings and scores are identified up to a rotation, so the truth is first rotated onto the fit.
    The truth has no levels, so the part of a fit's levels that its loadings span counts as scores.
    """
    check_number("level", level, lambda x: 0 < x < 1, "above 0 and below 1, as 0.95")
    if fit.loadings.shape != truth.loadings.shape:
        raise InputError("coverage needs a fit with the model's number of factors.")
    errors = standard_errors(truth.panel, fit, lags=lags)
    is_fitted = ~np.isnan(fit.loadings[:, 0])
    estimated, true = fit.loadings[is_fitted], truth.loadings[is_fitted]
    loadings = truth.loadings @ np.linalg.lstsq(true, estimated, rcond=None)[0]
    scores = truth.factors @ np.linalg.lstsq(estimated, true, rcond=None)[0].T
    centre = np.linalg.lstsq(estimated, fit.levels[is_fitted], rcond=None)[0]
    common = (fit.scores + centre) @ fit.loadings.T

    def share(misses: Floats, scales: Floats) -> float:
        is_known = ~np.isnan(scales)
        return float((np.abs(misses) <= ndtri((1 + level) / 2) * scales)[is_known].mean())

    return {
        "loadings": share(fit.loadings - loadings, errors.loadings),
        "scores": share(fit.scores + centre - scores, errors.scores),
        "common": share(common - truth.common_component, errors.common_component),
    }
