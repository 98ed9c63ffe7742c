"""Standard errors of loadings, scores and fitted values, by the sandwich formula."""

import warnings
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np
from scipy.special import ndtri, stdtrit

from simstudy.base.arrays import ArrayOrFrame, Floats
from simstudy.base.text import some_of
from simstudy.errors import InputError, check_integer
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.inference.aligned_panel import AlignedPanel
from simstudy.estimators.inference.equations import Equations, Sandwich, with_ones
from simstudy.estimators.numerics.regressions import outer_products

_ENTRIES_PER_COEFFICIENT = 5
# Under a normal design, a sandwich from k entries is as noisy as a plain variance from k/3.
_ENTRIES_PER_DEGREE_OF_FREEDOM = 3
# With fewer, Student's quantiles grow beyond all use, and a warning is given instead.
_LEAST_DEGREES_OF_FREEDOM = 5
_UPPER_TAIL = 0.975


@dataclass(frozen=True, eq=False)
class StandardErrors(Generic[ArrayOrFrame]):
    """The standard errors of a fit, each shaped and labelled as that part of the fit.

    Attributes
    ----------
    loadings : array or DataFrame of shape (p, m)
    scores : array or DataFrame of shape (n, m)
    common_component : array or DataFrame of shape (n, p)
    lags : int
        How many lags of serial correlation were allowed for.
    fitted : array or DataFrame of shape (n, p)
        Those of the levels plus the common component. They do not include an entry's own noise.
    """

    loadings: ArrayOrFrame
    scores: ArrayOrFrame
    common_component: ArrayOrFrame
    lags: int
    fitted: ArrayOrFrame


def standard_errors(
    panel: Any, fit: FactorFit[ArrayOrFrame], *, lags: int | None = None
) -> StandardErrors[ArrayOrFrame]:
    """Estimate the standard errors of a fit's loadings, scores and fitted values.

    Parameters
    ----------
    panel : array or DataFrame of shape (n, p)
        The very panel that was fitted, centred and scaled as it was then.
    fit : FactorFit
        Its fit by `robust_factors`, `rts`, `pca` or `rts_refined`.
    lags : int, optional
        How many lags of serial correlation to allow for. Andrews' (1991) rule chooses by default.

    Returns
    -------
    StandardErrors
        With the tables `loadings`, `scores`, `common_component` and `fitted`, and with `lags`.

    Notes
    -----
    Each series' loadings, and each row's scores, solve a regression. Their covariance is that
    regression's sandwich, B⁻¹ M B⁻ᵀ, where B is the derivative of its equations and M is their
    variance. The variance of the common component is f_tᵀ Var(l_i) f_t + l_iᵀ Var(f_t) l_i. For PCA
    this is Bai's (2003) formula; for the other estimators it rests on simulations. Only for
    `robust_factors` do the scores' errors allow for correlation between the series.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> panel, loadings, factors = simstudy.paper_model(rng, 200, 50, 2, "t3")
    >>> fit = simstudy.robust_factors(panel, 2)
    >>> errors = simstudy.standard_errors(panel, fit)
    >>> holds = np.abs(fit.fitted - factors @ loadings.T) < 1.96 * errors.fitted
    >>> bool(0.92 < holds.mean() < 0.98)
    True
    """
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
    has_level = of_series.regressors.shape[1] > m
    reports_level = has_level and bool(aligned.levels.any())
    if lags is None:
        # A level feels serially correlated errors even where the factors have no memory.
        lags = series.lags_needed(m + 1 if reports_level else m)
    lags = check_integer("lags", lags, 0, len(y) - 1)
    on_series = series.covariances(inflation, lags, unit if has_level else 1.0)
    on_series *= _allowance_for_few_entries(of_series)
    on_scores = rows.covariances(inflation.T, 0) * _allowance_for_few_entries(of_rows)

    on_loadings = on_series[:, :m, :m]
    from_scores = _variances(loadings, on_scores).T
    on_common = on_fitted = _variances(scores, on_loadings) + from_scores
    if reports_level:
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
