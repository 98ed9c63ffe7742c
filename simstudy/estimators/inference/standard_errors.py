"""Standard errors of loadings, scores and fitted values, by the sandwich formula."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from simstudy.arrays import Floats, Labelled
from simstudy.errors import InputError, check_integer
from simstudy.estimators.fitting.equations import Equations, with_ones
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.inference.aligned_panel import AlignedPanel
from simstudy.estimators.inference.sandwich import Sandwich
from simstudy.estimators.numerics.regressions import outer_products
from simstudy.text import some_of

_ENTRIES_PER_COEFFICIENT = 5
# Under a normal design, a sandwich from k entries is as noisy as a plain variance from k/3.
_ENTRIES_PER_DEGREE_OF_FREEDOM = 3
# With fewer, Student's quantiles grow beyond all use, and a warning is given instead.
_LEAST_DEGREES_OF_FREEDOM = 5
_UPPER_TAIL = 0.975


@dataclass(frozen=True, eq=False)
class StandardErrors:
    """Shaped and labelled as the fit's. `lags` is how far serial correlation was allowed for."""

    loadings: Labelled
    scores: Labelled
    common_component: Labelled
    lags: int
    fitted: Labelled = None


def standard_errors(panel: Any, fit: FactorFit, *, lags: int | None = None) -> StandardErrors:
    """For a fit of this panel by `rts`, `pca` or `rts_refined`."""
    if not isinstance(fit, FactorFit) or fit.equations is None:
        raise InputError(
            "standard errors are known for fits by robust_factors, rts, pca and rts_refined only, "
            "and this fit is another estimator's. Use one of those, or a bootstrap."
        )
    aligned = AlignedPanel(panel, fit)
    _check(aligned)
    y, loadings, m = aligned.y, aligned.loadings, aligned.loadings.shape[1]
    # In units of the typical entry, so that squares neither overflow nor vanish.
    unit = np.nanmedian(np.abs(y)) or np.nanmax(np.abs(y))
    scores = aligned.scores / unit

    of_series, of_rows = fit.equations(y, loadings, aligned.scores)
    series, rows = Sandwich(of_series), Sandwich(of_rows, unit)
    # Residuals are smaller than errors, by what the fit took of them.
    inflation = 1 / np.sqrt((1 - series.leverages()) * (1 - rows.leverages().T))
    lags = series.lags_needed(m) if lags is None else check_integer("lags", lags, 0, len(y) - 1)
    has_level = of_series.regressors.shape[1] > m
    on_series = series.covariances(inflation, lags, unit if has_level else 1.0)
    on_series *= _allowance_for_few_entries(of_series)
    on_scores = rows.covariances(inflation.T, 0) * _allowance_for_few_entries(of_rows)

    on_loadings = on_series[:, :m, :m]
    from_scores = _variances(loadings, on_scores).T
    on_common = on_fitted = _variances(scores, on_loadings) + from_scores
    if has_level and aligned.levels.any():
        on_fitted = _variances(with_ones(scores), on_series) + from_scores
    return StandardErrors(
        loadings=aligned.like_loadings(np.sqrt(on_loadings.diagonal(axis1=1, axis2=2))),
        scores=aligned.like_scores(unit * np.sqrt(on_scores.diagonal(axis1=1, axis2=2))),
        common_component=aligned.like_panel(unit * np.sqrt(np.maximum(on_common, 0))),
        lags=lags,
        fitted=aligned.like_panel(unit * np.sqrt(np.maximum(on_fitted, 0))),
    )


def _check(aligned: AlignedPanel) -> None:
    m = aligned.loadings.shape[1]
    if min(aligned.y.shape) <= m + 1:
        raise InputError(f"{m} factors leave too few residuals in this panel. Ask for fewer.")
    aligned.check_is_its_fit()
    enough = _ENTRIES_PER_COEFFICIENT * (m + 1)
    is_short = (~np.isnan(aligned.y)).sum(axis=0) < enough
    if is_short.any():
        warnings.warn(
            f"series {some_of(aligned.names[aligned.series][is_short])}: with fewer than {enough} "
            "entries, the standard errors come out too small.",
            stacklevel=3,
        )


def _allowance_for_few_entries(equations: Equations) -> Floats:
    """What widens a normal 95% interval to Student's, as a factor of the variance: k × 1 × 1."""
    if not equations.allows_for_few:
        return np.ones((1, 1, 1))
    freedom = equations.slopes.sum(axis=1) / _ENTRIES_PER_DEGREE_OF_FREEDOM
    quantiles = stdtrit(np.maximum(freedom, _LEAST_DEGREES_OF_FREEDOM), _UPPER_TAIL)
    return np.asarray((quantiles / ndtri(_UPPER_TAIL)) ** 2, dtype=float)[:, None, None]


def _variances(vectors: Floats, covariances: Floats) -> Floats:
    """vᵀCv for each vector v (rows of the result) and each covariance C (its columns)."""
    return outer_products(vectors, vectors) @ covariances.reshape(len(covariances), -1).T
