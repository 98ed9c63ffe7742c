"""What an estimator returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from simstudy.arrays import Floats, Labelled
from simstudy.errors import InputError
from simstudy.estimators.panels import as_matrix, owned_matrix
from simstudy.frames import (
    NamedRows,
    column_labels,
    frame,
    is_frame,
    is_series,
    matching_order,
    row_labels,
)


def least_squares_scores(panel: Floats, loadings: Floats) -> Floats:
    """Each row regressed on the loadings, n × m."""
    return panel @ np.linalg.pinv(loadings).T


@dataclass(frozen=True, eq=False)
class FactorFit:
    """Estimated loadings (p × m) and scores (n × m).

    `iterations` is None for an estimator that does not iterate. `score_rule` maps rows and
    loadings to scores, as the estimator itself does. `extras` is for a metric to read.
    """

    loadings: Labelled
    scores: Labelled
    iterations: int | None = field(default=None, kw_only=True)
    converged: bool = field(default=True, kw_only=True)
    extras: dict[str, Any] = field(default_factory=dict, kw_only=True, repr=False)
    score_rule: Callable[[Floats, Floats], Floats] = field(
        default=least_squares_scores, kw_only=True, repr=False
    )

    @property
    def common_component(self) -> Labelled:
        """The fitted panel, n × p."""
        return self.scores @ self.loadings.T

    def transform(self, rows: Any) -> Labelled:
        """The scores of new rows (k × p), k × m; or of one row, as a vector."""
        if is_series(rows):
            return self.transform(rows.to_frame().T).iloc[0]
        if np.ndim(rows) == 1:
            return self.transform(np.asanyarray(rows)[None])[0]
        order = matching_order(
            column_labels(rows), row_labels(self.loadings), "the rows", "the fit"
        )
        matrix = as_matrix(rows, "the rows")[:, order]
        if matrix.shape[1] != len(self.loadings):
            raise InputError(
                f"the rows have {matrix.shape[1]} series, and the fit has {len(self.loadings)}."
            )
        scores = self.score_rule(matrix, np.asarray(self.loadings))
        return frame(scores, rows.index, _factor_names(scores)) if is_frame(rows) else scores

    def labelled_like(self, panel: Any) -> Self:
        """This fit with the dates and series names of `panel`, if that is a data frame."""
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


def checked_fit(returned: Any, n: int, p: int) -> FactorFit:
    """A plugin's result, a fit or `(loadings, scores)`, as a fit of finite arrays."""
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
        loadings = owned_matrix(returned.loadings, "the loading matrix")
        scores = owned_matrix(returned.scores, "the score matrix")
    except InputError as error:
        raise InputError(f"expected finite {expected}, but {str(error).split(';')[0]}") from None
    iterations = getattr(returned, "iterations", None)
    return FactorFit(
        loadings,
        scores,
        iterations=None if iterations is None else int(iterations),
        converged=bool(getattr(returned, "converged", True)),
        extras=getattr(returned, "extras", {}),
        score_rule=returned.score_rule if isinstance(returned, FactorFit) else least_squares_scores,
    )


def _factor_names(scores: Floats) -> list[str]:
    return [f"factor_{number}" for number in range(1, scores.shape[1] + 1)]
