"""The equations that an estimator solves, and the sandwich formula for its standard errors."""

import math
from typing import NamedTuple

import numpy as np

from simstudy.base.arrays import Flags, Floats
from simstudy.estimators.numerics.eigen import unit_rows
from simstudy.estimators.numerics.regressions import outer_products

# An estimator as the equations that it solves, from which its standard errors follow.


class Prior(NamedTuple):
    """A prior, as further entries with a `design` (m × q) that all k regressions share.

    `pulls` (k) is the standard deviation of these entries' pull in each regression.
    """

    design: Floats
    pulls: Floats


class Equations(NamedTuple):
    """For each of k units, Σ_j instruments_j · pulls_j = 0 over its N entries.

    `instruments` and `regressors` are N × q, with the m coefficients of interest first. `pulls`
    (k × N) are the weighted residuals, and `slopes` their derivatives; both are 0 at gaps.
    `widening` (q × q) multiplies the coefficients' errors, to allow for correlated entries.
    With `allows_for_few`, the errors of a regression with few entries grow as Student's t does.
    """

    instruments: Floats
    regressors: Floats
    pulls: Floats
    slopes: Floats
    prior: Prior | None = None
    widening: Floats | None = None
    allows_for_few: bool = False


def linear_equations(instruments: Floats, regressors: Floats, residuals: Floats) -> Equations:
    is_gap = np.isnan(residuals)
    return Equations(instruments, regressors, np.where(is_gap, 0.0, residuals), 1.0 - is_gap)


def with_ones(columns: Floats) -> Floats:
    return np.column_stack([columns, np.ones(len(columns))])


# The sandwich formula for many small regressions at once.

# An entry that decides its own fit leaves no residual to judge by.
_MOST_LEVERAGE = 0.99
_SINGULAR_FROM = 1e14
# Andrews' (1991) constant for Bartlett's weights, and his bound on the autocorrelation.
_BARTLETT_CONSTANT = 1.1447
_MOST_AUTOCORRELATION = 0.97


class Sandwich:
    """To first order, a regression's error is B⁻¹ Σ_j z_j·pull_j, where B = Σ_j slope_j·z_j x_jᵀ.

    The z are the instruments and the x the regressors. All are scaled to at most 1 here, so that
    their products stay finite. Covariances are of the coefficients over `unit`.
    """

    def __init__(self, equations: Equations, unit: float = 1.0) -> None:
        z_sizes = np.abs(equations.instruments).max(axis=0)
        x_sizes = np.abs(equations.regressors).max(axis=0)
        pull_size = np.abs(equations.pulls).max() or unit
        self._z, self._x = equations.instruments / z_sizes, equations.regressors / x_sizes
        self._pulls, self._slopes = equations.pulls / pull_size, equations.slopes
        self._back = np.diag(pull_size / unit / x_sizes)
        if equations.widening is not None:
            self._back = equations.widening @ self._back

        q = len(x_sizes)
        breads = (self._slopes @ outer_products(self._z, self._x)).reshape(-1, q, q)
        self._meats_of_prior = np.zeros_like(breads)
        if (prior := equations.prior) is not None:
            z, x = prior.design / z_sizes, prior.design / x_sizes
            breads += z.T @ x
            self._meats_of_prior += (prior.pulls[:, None, None] / pull_size) ** 2 * (z.T @ z)
        is_singular = np.linalg.cond(breads) > _SINGULAR_FROM
        breads[is_singular] = np.eye(q)
        self._inverses = np.linalg.inv(breads)
        self._inverses[is_singular] = np.nan

    def leverages(self) -> Floats:
        """How far each entry decides its own fitted value, k × N."""
        inverses = np.nan_to_num(self._inverses).reshape(len(self._pulls), -1)
        leverages: Floats = self._slopes * (inverses @ outer_products(self._x, self._z).T)
        return np.clip(leverages, 0, _MOST_LEVERAGE)

    def covariances(self, inflation: Floats, lags: int, level_unit: float = 1.0) -> Floats:
        """Of each regression's coefficients, k × q × q. Lags have Bartlett's weights.

        Each pull is multiplied by its `inflation`, and the last coefficient is in `level_unit`.
        """
        pulls, z = self._pulls * inflation, self._z
        meats = (pulls**2 @ outer_products(z, z)).reshape(self._inverses.shape)
        meats += self._meats_of_prior
        for lag in range(1, lags + 1):
            crossed = (pulls[:, lag:] * pulls[:, :-lag]) @ outer_products(z[lag:], z[:-lag])
            crossed = crossed.reshape(meats.shape)
            meats += (1 - lag / (lags + 1)) * (crossed + crossed.transpose(0, 2, 1))
        inverses = self._back @ self._inverses
        inverses[:, -1] /= level_unit
        covariances: Floats = inverses @ meats @ inverses.transpose(0, 2, 1)
        return covariances

    def lags_needed(self, n_coefficients: int) -> int:
        """Andrews' (1991) rule for Bartlett's weights, from the terms' first autocorrelation.

        That is the mean over the series, for that of the first coefficients where it is largest.
        """
        pulls, z = self._pulls, self._z[:, :n_coefficients]
        lagged = (pulls[:, 1:] * pulls[:, :-1]) @ (z[1:] * z[:-1])
        correlations = (lagged / np.maximum(pulls**2 @ z**2, 1e-300)).mean(axis=0)
        rho, n = min(float(np.abs(correlations).max()), _MOST_AUTOCORRELATION), len(z)
        lags: float = _BARTLETT_CONSTANT * (4 * rho**2 / (1 - rho**2) ** 2 * n) ** (1 / 3)
        return min(round(lags), n // 4)


# How much less sure the scores are where the series' errors are correlated, as within sectors.

# The correlations of so many series with all the others are held at a time.
_SERIES_AT_A_TIME = 500
# In a wider panel only so many series, evenly spaced, are compared with all the others.
_MOST_SERIES = 3000


def widening(residuals: Floats, is_seen: Flags, design: Floats) -> Floats:
    """The matrix G (m × m) that turns the scores' covariance V into G·V·Gᵀ.

    A score that weighs the series by a has aᵀKa / aᵀa times the variance that it would have with
    independent errors, where K holds the errors' correlations. No variance is made smaller.
    The residuals (n × p) are clipped and 0 at gaps, and each row was regressed on `design`.
    """
    basis, triangle = np.linalg.qr(design)
    ratios, axes = np.linalg.eigh(_variance_ratios(unit_rows(residuals.T), is_seen, basis))
    root = (axes * np.sqrt(np.maximum(ratios, 1))) @ axes.T
    return np.linalg.solve(triangle, root @ triangle).astype(float)


def _variance_ratios(series: Floats, is_seen: Flags, basis: Floats) -> Floats:
    """QᵀKQ for the basis Q, without the correlations that chance explains (Bickel and Levina)."""
    p, m = basis.shape
    chance = np.sqrt(2 * math.log(p) / is_seen.sum(axis=0))
    compared = np.arange(0, p, math.ceil(p / _MOST_SERIES))
    excess = np.zeros((m, m))
    for block in np.array_split(compared, math.ceil(len(compared) / _SERIES_AT_A_TIME)):
        # Regressing on the basis has taken Q·Qᵀ from the correlations.
        correlations = series[block] @ series.T + basis[block] @ basis.T
        correlations[np.abs(correlations) < np.minimum(chance[block, None], chance)] = 0
        correlations[np.arange(len(block)), block] = 0
        excess += basis[block].T @ correlations @ basis
    return np.asarray(np.eye(m) + (excess + excess.T) / 2 * p / len(compared))
