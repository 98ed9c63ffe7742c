"""What an estimator returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from simstudy.arrays import Flags, Floats, Labelled
from simstudy.errors import InputError
from simstudy.estimators.numerics.panels import as_matrix, has_gaps, owned_matrix
from simstudy.estimators.numerics.regressions import Design, least_squares, orthonormalised
from simstudy.frames import (
    NamedRows,
    column_labels,
    frame,
    is_frame,
    is_series,
    matching_order,
    row_labels,
)

ScoreRule = Callable[[Floats, Floats], Floats]


def least_squares_scores(panel: Floats, loadings: Floats) -> Floats:
    """Each row's observed entries regressed on the loadings, n × m."""
    if not has_gaps(panel):
        return panel @ np.linalg.pinv(loadings).T
    basis, back = orthonormalised(loadings)
    return least_squares(panel, basis) @ back


def determined_rows(is_seen: Flags, design: Floats) -> Flags:
    """The rows whose observed entries determine all the coefficients of a regression."""
    if design.shape[1] == 0:
        return np.ones(len(is_seen), dtype=bool)
    # At length 1, so that one huge row of the design does not make the others look like nothing.
    sizes = np.abs(design).max(axis=1, keepdims=True)
    is_nothing = sizes <= 1e-12 * np.median(sizes)
    directions = np.where(is_nothing, 0, design / np.where(is_nothing, 1, sizes))
    grams = Design(np.linalg.qr(directions)[0]).weighted_grams(is_seen.astype(float))
    is_determined: Flags = np.linalg.eigvalsh(grams)[:, 0] > 1e-11
    return is_determined


@dataclass(frozen=True, eq=False)
class FactorFit:
    """Estimated loadings (p × m) and scores (n × m).

    `iterations` is None for an estimator that does not iterate. `score_rule` maps rows and
    loadings to scores, as the estimator itself does. `equations` are what it solves, for
    `standard_errors`. `extras` is for a metric to read.
    """

    loadings: Labelled
    scores: Labelled
    iterations: int | None = field(default=None, kw_only=True)
    converged: bool = field(default=True, kw_only=True)
    extras: dict[str, Any] = field(default_factory=dict, kw_only=True, repr=False)
    score_rule: ScoreRule = field(default=least_squares_scores, kw_only=True, repr=False)
    equations: Callable[[Floats, Floats, Floats], Any] | None = field(
        default=None, kw_only=True, repr=False
    )

    @property
    def common_component(self) -> Labelled:
        """The fitted panel, n × p."""
        return self.scores @ self.loadings.T

    def transform(self, rows: Any) -> Labelled:
        """The scores of new rows (k × p), k × m; or of one row, as a vector.

        A row with too few entries gets NaN.
        """
        if is_series(rows):
            return self.transform(rows.to_frame().T).iloc[0]
        if np.ndim(rows) == 1:
            return self.transform(np.asanyarray(rows)[None])[0]
        order = matching_order(
            column_labels(rows), row_labels(self.loadings), "the rows", "the fit"
        )
        matrix = as_matrix(rows, "the rows", gaps=True)[:, order]
        if matrix.shape[1] != len(self.loadings):
            raise InputError(
                f"the rows have {matrix.shape[1]} series, and the fit has {len(self.loadings)}."
            )
        scores = _scores(self.score_rule, matrix, np.asarray(self.loadings))
        return frame(scores, rows.index, _factor_names(scores)) if is_frame(rows) else scores

    def labelled_like(self, panel: Any) -> Self:
        """This fit with the dates and series names of `panel`, if that is a data frame."""
        if type(panel) is np.ndarray:
            return self
        if is_frame(panel):
            names = _factor_names(self.scores)
            return replace(
                self,
                loadings=frame(self.loadings, panel.columns, names),
                scores=frame(self.scores, panel.index, names),
            )
        if (series := column_labels(panel)) is None:
            return self
        loadings = self.loadings.view(NamedRows)
        loadings.names = series
        return replace(self, loadings=loadings)


def checked_fit(returned: Any, n: int, p: int, *, gaps: bool = False) -> FactorFit:
    """A plugin's result, a fit or `(loadings, scores)`, as a fit of finite arrays.

    The fit of a panel with `gaps` may have NaN for some rows and series.
    """
    expected = f"loadings of shape ({p}, m) and scores of shape ({n}, m)"
    if isinstance(returned, tuple | list) and not hasattr(returned, "loadings"):
        if len(returned) != 2:
            raise InputError(
                f"expected (loadings, scores), but got {len(returned)} items. Further results go "
                "in simstudy.FactorFit(loadings, scores, extras={...})."
            )
        returned = FactorFit(*returned)
    if not (hasattr(returned, "loadings") and hasattr(returned, "scores")):
        raise InputError(
            f"expected a fit or (loadings, scores), with {expected}; got {type(returned).__name__}."
        )
    shapes = np.shape(returned.loadings), np.shape(returned.scores)
    m = shapes[0][-1] if shapes[0] else None
    if shapes != ((p, m), (n, m)):
        raise InputError(f"expected {expected}; got {shapes[0]} and {shapes[1]}.")
    try:
        loadings = owned_matrix(returned.loadings, "the loading matrix", gaps=gaps)
        scores = owned_matrix(returned.scores, "the score matrix", gaps=gaps)
    except InputError as error:
        raise InputError(f"expected finite {expected}, but {str(error).split(';')[0]}") from None
    if m and (
        np.isnan(loadings).any(axis=1).mean() > 0.5 or np.isnan(scores).any(axis=1).mean() > 0.5
    ):
        raise InputError(
            "most of the fit is NaN. If the estimator cannot take gaps, wrap it in "
            "simstudy.with_gaps."
        )
    iterations = getattr(returned, "iterations", None)
    return replace(
        returned if isinstance(returned, FactorFit) else FactorFit(loadings, scores),
        loadings=loadings,
        scores=scores,
        iterations=None if iterations is None else int(iterations),
        converged=bool(getattr(returned, "converged", True)),
        extras=getattr(returned, "extras", {}),
    )


def _scores(rule: ScoreRule, rows: Floats, loadings: Floats) -> Floats:
    if not (has_gaps(rows) or has_gaps(loadings)):
        return rule(rows, loadings)
    is_fitted = ~np.isnan(loadings[:, 0])
    rows, loadings = np.where(is_fitted, rows, np.nan), np.nan_to_num(loadings)
    is_seen = ~np.isnan(rows)
    is_known = is_seen.sum(axis=1) >= min(loadings.shape[1] + 1, is_fitted.sum())
    is_known &= determined_rows(is_seen, loadings)
    scores = np.full((len(rows), loadings.shape[1]), np.nan)
    if is_known.any():
        scores[is_known] = rule(rows[is_known], loadings)
    return scores


def _factor_names(scores: Floats) -> list[str]:
    return [f"factor_{number}" for number in range(1, scores.shape[1] + 1)]
