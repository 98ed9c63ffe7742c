"""Gaps for an estimator of complete panels: fill them, fit, and fill them again from the fit."""

import copy
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.errors import InputError, check_integer, check_positive
from simstudy.estimators.fitting.factor_fit import FactorFit, checked_fit, least_squares_scores
from simstudy.estimators.fitting.observed import Observed
from simstudy.estimators.numerics.panels import as_matrix, has_gaps, safely_scaled, sum_of_squares
from simstudy.estimators.numerics.regressions import RegressionDesign, observed_counts, row_medians

Estimator = Callable[[Floats, int], FactorFit]

TOLERANCE = 1e-4
MAX_PASSES = 200
_REMEMBERED_PASSES = 5
# Extrapolation starts once the squared length of a step is below this.
_NEAR_THE_END = 1e-2


def with_gaps(
    estimator: Callable[..., Any], *, tol: float = TOLERANCE, max_iter: int = MAX_PASSES
) -> Callable[..., FactorFit]:
    """Make an estimator of complete panels take panels with gaps.

    Parameters
    ----------
    estimator : callable
        A function `(panel, n_factors, **params)` that returns a fit or `(loadings, scores)`.
    tol : float, default 1e-4
        The passes end once the loading space moves by less than this.
    max_iter : int, default 200
        The most passes.

    Returns
    -------
    callable
        A function with the same parameters, which returns a `FactorFit`.

    Notes
    -----
    Each pass fills the gaps from each series' level and the common component, fits the loadings,
    and regresses every row's observed entries on them. A complete panel goes to the estimator as
    it is.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> panel, loadings, _ = simstudy.paper_model(rng, 200, 50, 2, "gaussian", missing=0.2)
    >>> def by_svd(panel, n_factors):
    ...     loadings = np.linalg.svd(panel, full_matrices=False).Vh[:n_factors].T
    ...     return loadings, panel @ loadings
    >>> fit = simstudy.with_gaps(by_svd)(panel, 2)
    >>> simstudy.subspace_distance(fit.loadings, loadings) < 0.15
    True
    """
    check_positive("tol", tol)
    check_integer("max_iter", max_iter, 1)

    @wraps(estimator)
    def filling(panel: Any, n_factors: int, *arguments: Any, **params: Any) -> FactorFit:
        def fit(y: Floats, count: int) -> FactorFit:
            # Copies, so that every pass makes the same random draws.
            returned = estimator(
                y.copy(), count, *copy.deepcopy(arguments), **copy.deepcopy(params)
            )
            return checked_fit(returned, *y.shape)

        if not has_gaps(matrix := as_matrix(panel, gaps=True)):
            return fit(matrix, n_factors).labelled_like(panel)
        found = fit_panel(fit, panel, n_factors, tol=tol, max_iter=max_iter)
        return replace(found, score_rule=least_squares_scores, equations=None)

    return filling


def fit_panel(
    estimator: Estimator, panel: Any, n_factors: int, spare_rows: int = 0, **options: Any
) -> FactorFit:
    """A caller's panel, checked, with its gaps filled and its labels given back."""
    observed = Observed(panel, n_factors, spare_rows)
    if not observed.has_gaps:
        return observed.restored(estimator(observed.y, n_factors))
    fit = fit_by_filling(estimator, observed.y, n_factors, **options)
    if not fit.converged:
        warnings.warn(
            f"filling the gaps did not converge in {fit.iterations} passes. Try a robust "
            "estimator, fewer factors, or leaving out the series with the most gaps.",
            stacklevel=3,
        )
    return observed.restored(fit)


def fit_by_filling(
    estimator: Estimator,
    y: Floats,
    n_factors: int,
    *,
    has_levels: bool = True,
    tol: float = TOLERANCE,
    max_iter: int = MAX_PASSES,
) -> FactorFit:
    """Without `has_levels`, the fill is the common component alone, as suits uncentred PCA."""
    if not has_gaps(y):
        return estimator(y, n_factors)
    filler = Filler(y, has_levels)
    fit = estimator(filler.first_fill(), n_factors)
    basis, passes, change = np.linalg.qr(fit.loadings)[0], 1, math.inf
    extrapolate = _Extrapolation()
    while change > tol and passes < max_iter:
        fit = estimator(filler.fill(basis), n_factors)
        found = np.linalg.qr(fit.loadings)[0]
        if found.shape != basis.shape:
            raise InputError("to fill gaps, an estimator must keep to one number of factors.")
        left, _, right = np.linalg.svd(found.T @ basis)
        step = found @ (left @ right) - basis
        passes, change = passes + 1, math.sqrt(sum_of_squares(step) / basis.shape[1])
        basis = extrapolate(basis, step)
    scores = least_squares_scores(y, fit.loadings)
    return replace(fit, scores=scores, iterations=passes, converged=change <= tol and fit.converged)


class Filler:
    """A panel's gaps, filled for given loadings. It returns the same array every time."""

    def __init__(self, y: Floats, has_levels: bool) -> None:
        self._is_gap = np.isnan(y)
        self._seen = 1.0 - self._is_gap
        self._has_levels = has_levels
        self._filled = y.copy()
        self._levels = (
            row_medians(y.T, observed_counts(y.T))[:, 0] if has_levels else np.zeros(y.shape[1])
        )
        # Scaled, so that the rows' weights are finite.
        self._centred, self._exponent = safely_scaled(np.where(self._is_gap, 0.0, y - self._levels))
        self._weights = self._row_weights() if has_levels else np.empty(0)
        self.shifts = np.zeros(y.shape[1])

    def first_fill(self) -> Floats:
        np.copyto(self._filled, self._levels, where=self._is_gap)
        return self._filled

    def fill(self, basis: Floats) -> Floats:
        """Each row keeps its own magnitude, so a robust estimator stays robust."""
        design = RegressionDesign(basis)
        grams = design.weighted_grams(self._seen)
        products = self._centred @ basis

        def scores_for(shifts: Floats) -> Floats:
            targets = products - self._seen @ (shifts[:, None] * basis)
            return np.linalg.solve(grams, targets[:, :, None])[:, :, 0].astype(float, copy=False)

        scores = scores_for(self.shifts)
        if self._has_levels:
            # A late series' median is that of its own rows, where the factors had other means.
            weights = self._weights
            sums = self._seen.T @ np.column_stack([weights[:, None] * scores, weights])
            explained, totals = (sums[:, :-1] * basis).sum(axis=1), sums[:, -1]
            self.shifts = (weights @ self._centred - explained) / totals
            scores = scores_for(self.shifts)
        else:
            # For least squares, each series' own regression is a shortcut to the same end.
            spanning = RegressionDesign(np.linalg.qr(scores)[0])
            basis = spanning.solve(spanning.weighted_grams(self._seen.T), self._centred.T)
            scores = spanning.columns
        left = np.column_stack([np.ldexp(scores, self._exponent), np.ones(len(scores))])
        right = np.column_stack([basis, self._levels + np.ldexp(self.shifts, self._exponent)])
        np.copyto(self._filled, left @ right.T, where=self._is_gap)
        return self._filled

    def _row_weights(self) -> Floats:
        """About a row's weight in Kendall's matrix, where a long row counts for little."""
        squares = np.einsum("ij,ij->i", self._centred, self._centred) / self._seen.sum(axis=1)
        weights: Floats = 1 / (squares + (np.median(squares) or squares.mean() or 1.0))
        return weights


class _Extrapolation:
    """Anderson's acceleration. Alone, a pass closes only a series' observed share of its error."""

    def __init__(self) -> None:
        self._ends: list[Floats] = []
        self._steps: list[Floats] = []

    def __call__(self, basis: Floats, step: Floats) -> Floats:
        size = sum_of_squares(step)
        # Far from the end, or after a setback, the past passes are no guide.
        if self._steps and (size > sum_of_squares(self._steps[-1]) or size > _NEAR_THE_END):
            self._ends, self._steps = [], []
        self._ends = [*self._ends, (basis + step).ravel()][-_REMEMBERED_PASSES:]
        self._steps = [*self._steps, step.ravel()][-_REMEMBERED_PASSES:]
        mix = np.linalg.lstsq(np.diff(self._steps, axis=0).T, self._steps[-1], rcond=1e-8)[0]
        ahead = (self._ends[-1] - mix @ np.diff(self._ends, axis=0)).reshape(basis.shape)
        left, _, right = np.linalg.svd(ahead, full_matrices=False)
        nearest: Floats = left @ right
        return nearest
