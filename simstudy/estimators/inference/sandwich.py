"""The sandwich formula for many small regressions at once."""

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.estimators.fitting.equations import Equations
from simstudy.estimators.numerics.regressions import outer_products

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
