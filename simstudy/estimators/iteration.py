"""The frame of the iterative estimators: the starts, the stopping rule and the final rotation."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats
from simstudy.errors import InputError, check_choice, check_integer, check_non_negative
from simstudy.estimators.eigen import column_signs
from simstudy.estimators.fit import FactorFit
from simstudy.estimators.panels import as_matrix, as_panel, safely_scaled, sum_of_squares
from simstudy.estimators.pca import pca
from simstudy.estimators.rts import rts
from simstudy.frames import column_labels, matching_order, row_labels

Start = FactorFit | ArrayLike | str | None
ScoreRule = Callable[[Floats, Floats], Floats]

_STARTS: dict[str, Callable[[Floats, int], FactorFit]] = {"pca": pca, "rts": rts}


class Settling:
    """Counts the iterations from one start, until the common component stops changing."""

    def __init__(self, tol: float, max_iter: int) -> None:
        self._tol, self._max_iter = tol, max_iter
        self._common: Floats | None = None
        self.count = 0
        self.converged = False

    def goes_on(self, common: Floats) -> bool:
        """Whether to iterate again, given the latest common component (n × p)."""
        if self._common is not None:
            self.count += 1
            change = sum_of_squares(common - self._common)
            self.converged = change <= self._tol**2 * sum_of_squares(self._common)
        self._common = common
        return not self.converged and self.count < self._max_iter


class Solution(NamedTuple):
    """Where one start led: an orthonormal basis (p × m) and the scores on it (n × m)."""

    basis: Floats
    scores: Floats
    settling: Settling


class Problem:
    """One iterative fit. It works on `y`, the panel scaled so that squares are safe."""

    def __init__(self, panel: ArrayLike, n_factors: int, tol: float, max_iter: int) -> None:
        check_non_negative("tol", tol)
        check_integer("max_iter", max_iter, 1)
        self.settling = partial(Settling, tol, max_iter)
        self._panel = panel
        self._n_factors = n_factors
        self.y, self._exponent = safely_scaled(as_panel(panel, n_factors))

    def starts(self, start: Any, default: Sequence[str] = ("pca", "rts")) -> list[Floats]:
        """Orthonormal bases, p × m: of the loadings given, or of the fits that are named."""
        if start is not None and not isinstance(start, str):
            return [np.linalg.qr(self._given_loadings(start))[0]]
        bases = []
        for name in default if start is None else [check_choice("start", start, _STARTS)]:
            try:
                bases.append(np.linalg.qr(_STARTS[name](self.y, self._n_factors).loadings)[0])
            except InputError:  # RTS needs one more row and rank than PCA does
                if not bases:
                    raise
        return bases

    def alternate(self, basis: Floats, regress: ScoreRule) -> Solution:
        """Regress every row on the loadings, then every column on the scores, until they settle."""
        y, settling = self.y, self.settling()
        columns = np.ascontiguousarray(y.T)
        scores = y @ basis
        while settling.goes_on(scores @ basis.T):
            scores = regress(y, basis)
            basis, triangle = np.linalg.qr(regress(columns, scores))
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

    def finish(self, solution: Solution, score_rule: ScoreRule) -> FactorFit:
        """The fit, rotated to LᵀL/p = I and FᵀF diagonal and descending."""
        basis, scores, settling = solution
        rotation = np.linalg.svd(scores, full_matrices=False)[2].T
        rotation *= column_signs(basis @ rotation)
        root_p = math.sqrt(len(basis))
        return FactorFit(
            basis @ rotation * root_p,
            np.ldexp(scores @ rotation / root_p, self._exponent),
            iterations=settling.count,
            converged=settling.converged,
            score_rule=partial(_at_any_scale, score_rule),
        ).labelled_like(self._panel)

    def _given_loadings(self, start: Any) -> Floats:
        if isinstance(start, tuple) and len(start) == 2 and np.ndim(start[0]) == 2:
            start = start[0]
        given = getattr(start, "loadings", start)
        loadings = as_matrix(given, "start")
        shape = (self.y.shape[1], self._n_factors)
        if loadings.shape != shape or np.linalg.matrix_rank(loadings) < self._n_factors:
            raise InputError(
                f"start must be 'pca', 'rts', a fit, or loadings of shape {shape} with independent "
                f"columns; got shape {loadings.shape} and rank {np.linalg.matrix_rank(loadings)}."
            )
        series = column_labels(self._panel)
        return loadings[matching_order(row_labels(given), series, "start", "the panel")]


def _at_any_scale(rule: ScoreRule, rows: Floats, loadings: Floats) -> Floats:
    """A score rule applied to rows of any magnitude, each scaled on its own."""
    exponents = np.frexp(np.abs(rows).max(axis=1, keepdims=True))[1]
    return np.ldexp(rule(np.ldexp(rows, -exponents), loadings), exponents)
