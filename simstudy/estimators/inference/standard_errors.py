"""Standard errors of loadings, scores and the common component, by the sandwich formula."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.arrays import Floats, Labelled
from simstudy.errors import InputError, check_integer
from simstudy.estimators.fitting.equations import Equations, with_ones
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.inference.aligned_panel import AlignedPanel
from simstudy.text import some_of

# An entry that decides its own fit leaves no residual to judge by.
_MOST_LEVERAGE = 0.99
_ENTRIES_PER_COEFFICIENT = 5


@dataclass(frozen=True, eq=False)
class StandardErrors:
    """Shaped and labelled as the fit's. `lags` is how far serial correlation was allowed for."""

    loadings: Labelled
    scores: Labelled
    common_component: Labelled
    lags: int
    fitted: Labelled = None


def standard_errors(panel: Any, fit: FactorFit, *, lags: int | None = None) -> StandardErrors:
    """For a fit of this panel by `rts`, `pca` or `rts_refined`.

    They allow for unequal variances, and for serial correlation up to `lags`, which by default
    is chosen from the residuals. Loadings and scores are identified only up to a rotation, and
    their errors are those within the fit's own.
    """
    if getattr(fit, "equations", None) is None:
        raise InputError(
            "standard errors are known for fits by rts, pca and rts_refined only, and this fit is "
            "another estimator's. Use one of those, or a bootstrap."
        )
    fitted = AlignedPanel(panel, fit)
    y, loadings, scores = fitted.y, fitted.loadings, fitted.scores
    if min(y.shape) <= loadings.shape[1] + 1:
        raise InputError(
            f"{loadings.shape[1]} factors leave too few residuals in this panel. Ask for fewer."
        )
    fitted.check_is_its_fit()
    counts, enough = (~np.isnan(y)).sum(axis=0), _ENTRIES_PER_COEFFICIENT * (loadings.shape[1] + 1)
    if (counts < enough).any():
        names = some_of(fitted.names[fitted.series][counts < enough])
        warnings.warn(
            f"series {names}: with fewer than {enough} entries, the standard errors come "
            "out too small.",
            stacklevel=2,
        )
    assert fit.equations is not None
    # In units of the typical entry, so that squares neither overflow nor vanish.
    unit = np.nanmedian(np.abs(y)) or np.nanmax(np.abs(y))
    m, scores = loadings.shape[1], scores / unit
    of_series, of_rows = fit.equations(y, loadings, fitted.scores)
    series, rows = _Sandwich(of_series), _Sandwich(of_rows._replace(pulls=of_rows.pulls / unit))
    # Residuals are smaller than errors, by what the fit took of them.
    inflation = 1 / np.sqrt((1 - series.leverages()) * (1 - rows.leverages().T))
    lags = series.lags_needed(m) if lags is None else check_integer("lags", lags, 0, len(y) - 1)
    on_loadings, on_scores = (
        series.covariances(inflation, lags, m),
        rows.covariances(inflation.T, 0, m),
    )
    on_common = (
        _products(scores, scores) @ on_loadings.T + on_scores @ _products(loadings, loadings).T
    )
    on_fitted = on_common
    if fitted.levels.any() and of_series.regressors.shape[1] > m:
        design = with_ones(fitted.scores) / unit
        on_fitted = _products(design, design) @ series.covariances(inflation, lags, m + 1).T
        on_fitted += on_scores @ _products(loadings, loadings).T
    return StandardErrors(
        fitted.like_loadings(np.sqrt(on_loadings[:, :: m + 1])),
        fitted.like_scores(unit * np.sqrt(on_scores[:, :: m + 1])),
        fitted.like_panel(unit * np.sqrt(np.maximum(on_common, 0))),
        lags,
        fitted.like_panel(unit * np.sqrt(np.maximum(on_fitted, 0))),
    )


class _Sandwich:
    """To first order, a unit's error is B⁻¹ Σ_j z_j·pull_j, where B = Σ_j slope_j·z_j x_jᵀ."""

    def __init__(self, equations: Equations) -> None:
        instruments, regressors, self._pulls, self._slopes = equations
        sizes = np.abs(regressors).max(axis=0)
        self._z, self._x = instruments / np.abs(instruments).max(axis=0), regressors / sizes
        self._size = np.abs(self._pulls).max() or 1.0
        self._pulls, self._units = self._pulls / self._size, self._size / sizes
        q = regressors.shape[1]
        breads = (self._slopes @ _products(self._z, self._x)).reshape(-1, q, q)
        is_singular = np.linalg.cond(breads) > 1e14
        breads[is_singular] = np.eye(q)
        self._inverses = np.linalg.inv(breads)
        self._inverses[is_singular] = np.nan

    def leverages(self) -> Floats:
        inverses = np.nan_to_num(self._inverses).reshape(len(self._pulls), -1)
        leverages: Floats = self._slopes * (inverses @ _products(self._x, self._z).T)
        return np.clip(leverages, 0, _MOST_LEVERAGE)

    def covariances(self, inflation: Floats, lags: int, m: int) -> Floats:
        """Of the first m coefficients, flattened: k × m². Lags have Bartlett's weights."""
        pulls, z = self._pulls * inflation, self._z
        meats = (pulls**2 @ _products(z, z)).reshape(self._inverses.shape)
        for lag in range(1, lags + 1):
            crossed = (pulls[:, lag:] * pulls[:, :-lag]) @ _products(z[lag:], z[:-lag])
            crossed = crossed.reshape(meats.shape)
            meats += (1 - lag / (lags + 1)) * (crossed + crossed.transpose(0, 2, 1))
        inverses = self._inverses[:, :m] * self._units[:m, None]
        covariances: Floats = inverses @ meats @ inverses.transpose(0, 2, 1)
        return covariances.reshape(len(pulls), -1)

    def lags_needed(self, m: int) -> int:
        """Andrews' (1991) rule for Bartlett's weights, from the terms' first autocorrelation.

        That is the mean over the series, for the factor where it is largest.
        """
        pulls, z = self._pulls, self._z[:, :m]
        lagged = (pulls[:, 1:] * pulls[:, :-1]) @ (z[1:] * z[:-1])
        correlations = (lagged / np.maximum(pulls**2 @ z**2, 1e-300)).mean(axis=0)
        rho, n = min(float(np.abs(correlations).max()), 0.97), len(z)
        return min(round(1.1447 * (4 * rho**2 / (1 - rho**2) ** 2 * n) ** (1 / 3)), n // 4)


def _products(left: Floats, right: Floats) -> Floats:
    """Each row's outer product, flattened."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
