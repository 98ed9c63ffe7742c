"""The frame of the iterative estimators: the starts, the stopping rule and the final rotation."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simstudy.base.arrays import Floats
from simstudy.base.frames import column_labels, order_if_related, row_labels
from simstudy.errors import InputError, check_choice, check_integer, check_non_negative
from simstudy.estimators.fitting.factor_fit import FactorFit, ScoreRule
from simstudy.estimators.fitting.filling import fit_by_filling
from simstudy.estimators.fitting.observed import Observed
from simstudy.estimators.numerics.eigen import column_signs
from simstudy.estimators.numerics.panels import as_matrix, safely_scaled, sum_of_squares
from simstudy.estimators.pca import components
from simstudy.estimators.rts import two_steps

Start = FactorFit | ArrayLike | str | None
Regress = Callable[[Floats, Floats, Floats], Floats]

_STARTS = ("pca", "rts")
# With gaps, a start need not have settled.
_TOLERANCE_OF_START = 1e-2
_PASSES_FOR_START = 20


class Settling:
    """Counts the iterations from one start, until the common component stops changing."""

    def __init__(self, tol: float, max_iter: int) -> None:
        self._tol, self._max_iter = tol, max_iter
        self._common: Floats | None = None
        self.count = 0
        self.converged = False

    def goes_on(self, common: Floats, at_least: int = 1) -> bool:
        """Whether to iterate again, given the latest common component (n × p)."""
        if self._common is not None:
            self.count += 1
            change = sum_of_squares(common - self._common)
            is_still = change <= self._tol**2 * sum_of_squares(self._common)
            self.converged = is_still and self.count >= at_least
        self._common = common
        return not self.converged and self.count < self._max_iter


class Solution(NamedTuple):
    """Where one start led: an orthonormal basis (p × m) and the scores on it (n × m)."""

    basis: Floats
    scores: Floats
    settling: Settling


class Problem:
    """One iterative fit. It works on `y`, the panel scaled so that squares are safe, and
    without the rows and series that are too thin."""

    def __init__(self, panel: ArrayLike, n_factors: int, tol: float, max_iter: int) -> None:
        check_non_negative("tol", tol)
        check_integer("max_iter", max_iter, 1)
        self.settling = partial(Settling, tol, max_iter)
        self._panel = panel
        self._n_factors = n_factors
        self._observed = Observed(panel, n_factors)
        self.series = self._observed.fitted_series()
        self.y, self.exponent = safely_scaled(self._observed.y)

    def starts(
        self,
        start: Any,
        default: Sequence[str] = _STARTS,
        units: Floats | None = None,
        block_size: int | None = None,
    ) -> list[Floats]:
        """Orthonormal bases, p × m: of the loadings given, or of the fits that are named.

        With `units`, they are for the panel whose series are divided by those.
        """
        units = np.ones(self.y.shape[1]) if units is None else units
        if start is not None and not isinstance(start, str):
            given = given_loadings(start, self._panel, len(self.series), self._n_factors)
            return [np.linalg.qr(given[self.series] / units[:, None])[0]]
        bases = []
        for name in default if start is None else [check_choice("start", start, _STARTS)]:
            estimator = partial(two_steps, block_size=block_size) if name == "rts" else components
            try:
                fit = fit_by_filling(
                    estimator,
                    self.y / units,
                    self._n_factors,
                    has_levels=name == "rts",
                    tol=_TOLERANCE_OF_START,
                    max_iter=_PASSES_FOR_START,
                )
                bases.append(np.linalg.qr(fit.loadings)[0])
            except InputError:  # RTS needs one more row and rank than PCA does
                if not bases:
                    raise
        return bases

    def alternate(self, basis: Floats, scores: Floats, regress: Regress) -> Solution:
        """Regress every row on the loadings, then every column on the scores, until they settle.

        `regress` takes the responses, the design and the coefficients so far.
        """
        y, settling = self.y, self.settling()
        columns = np.ascontiguousarray(y.T)
        while settling.goes_on(scores @ basis.T):
            scores = regress(y, basis, scores)
            basis, triangle = np.linalg.qr(regress(columns, scores, basis))
            scores = scores @ triangle.T
        return Solution(basis, scores, settling)

    def best(
        self, solutions: list[Solution], losses: Callable[[list[Floats]], list[float]]
    ) -> Solution:
        """`losses` gets all the residuals at once, so that it can put them on one scale."""
        if len(solutions) == 1:
            return solutions[0]
        residuals = [self.y - found.scores @ found.basis.T for found in solutions]
        return solutions[int(np.argmin(losses(residuals)))]

    def finish(self, solution: Solution, score_rule: ScoreRule, equations: Any = None) -> FactorFit:
        """The fit, rotated to LᵀL/p = I and FᵀF diagonal and descending."""
        basis, scores, settling = solution
        rotation = np.linalg.svd(scores, full_matrices=False)[2].T
        rotation *= column_signs(basis @ rotation)
        root_p = math.sqrt(len(basis))
        fit = FactorFit(
            basis @ rotation * root_p,
            np.ldexp(scores @ rotation / root_p, self.exponent),
            iterations=settling.count,
            converged=settling.converged,
            score_rule=partial(_at_any_scale, score_rule),
            equations=equations,
        )
        return self._observed.restored(fit)


def given_loadings(
    start: Any, panel: Any, n_series: int, n_factors: int, *, may_be_fewer: bool = False
) -> Floats:
    """The loadings of a `start`, in the order of the panel's series and with 0 for NaN."""
    allowed = "'pca', 'rts', a fit, or loadings of shape"
    if may_be_fewer:
        allowed = "a fit, or loadings of at most the shape"
    wanted = f"start must be {allowed} {(n_series, n_factors)} with independent columns"
    if isinstance(start, str):
        raise InputError(f"{wanted}; got {start!r}.")
    if isinstance(start, tuple) and len(start) == 2 and np.ndim(start[0]) == 2:
        start = start[0]
    given = getattr(start, "loadings", start)
    loadings = np.nan_to_num(as_matrix(given, "start", gaps=True))
    (p, m), rank = loadings.shape, np.linalg.matrix_rank(loadings)
    has_right_width = m <= n_factors if may_be_fewer else m == n_factors
    if p != n_series or not has_right_width or rank < m:
        raise InputError(f"{wanted}; got shape {loadings.shape} and rank {rank}.")
    return loadings[order_if_related(row_labels(given), column_labels(panel), "start", "the panel")]


def check_flag(key: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{key}={value!r} is not allowed: give true or false.")


def _at_any_scale(rule: ScoreRule, rows: Floats, loadings: Floats) -> Floats:
    """A score rule applied to rows of any magnitude, each scaled on its own."""
    exponents = np.frexp(np.fmax.reduce(np.abs(rows), axis=1, keepdims=True))[1]
    return np.ldexp(rule(np.ldexp(rows, -exponents), loadings), exponents)
