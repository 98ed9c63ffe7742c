"""A panel beside its fit: lined up by label, without what the fit left out."""

from typing import Any

import numpy as np

from simstudy.base.arrays import Flags, Floats, Labelled
from simstudy.base.frames import (
    column_labels,
    frame,
    is_frame,
    labelled_like,
    matching_order,
    row_labels,
)
from simstudy.base.text import label_text
from simstudy.errors import InputError
from simstudy.estimators.fitting.factor_fit import FactorFit, ShrinkingRule, least_squares_scores
from simstudy.estimators.numerics.panels import as_matrix, padded

_NOT_ITS_PANEL = (
    "the fit's scores are not this panel's. Give the very panel that was fitted, centred and "
    "scaled as it was then."
)
_LEAST_SLOPE, _MOST_SLOPE = 0.7, 1.4
_ROWS_TO_CHECK = 50
# How far a row's scores may differ from the fit's, and in what share of the rows they may differ
# more. An alternating estimator ends on its loadings, so its scores come out only nearly the same.
_FOR_LEAST_SQUARES = (1e-6, 0.05)
_FOR_OTHER_RULES = (0.1, 0.5)


class AlignedPanel:
    """Arrays in the fit's order. `y` is the panel less the levels, and it alone can have gaps."""

    def __init__(self, panel: Any, fit: FactorFit) -> None:
        if not isinstance(fit, FactorFit):
            raise InputError(
                f"give the panel and then its fit; got {type(fit).__name__} for the fit."
            )
        self._fit, self.score_rule = fit, fit.score_rule
        y = as_matrix(panel, gaps=True)
        loadings, scores = (np.asarray(part, dtype=float) for part in (fit.loadings, fit.scores))
        if y.shape != (len(scores), len(loadings)):
            raise InputError(
                f"the panel is {y.shape[0]} × {y.shape[1]}, and the fit is of {len(scores)} × "
                f"{len(loadings)}. Give the panel that was fitted."
            )
        y = y[matching_order(row_labels(panel), row_labels(fit.scores), "the panel", "the fit")]
        y = y[
            :,
            matching_order(column_labels(panel), row_labels(fit.loadings), "the panel", "the fit"),
        ]
        self.rows: Flags = ~np.isnan(scores).any(axis=1)
        self.series: Flags = ~np.isnan(loadings).any(axis=1)
        self.levels: Floats = np.asarray(fit.levels, dtype=float)[self.series]
        self.y = y[self.rows][:, self.series] - self.levels
        self.loadings, self.scores = loadings[self.series], scores[self.rows]
        labels = row_labels(fit.loadings) or column_labels(panel) or range(len(loadings))
        self.names = np.array([label_text(label) for label in labels])

    def check_is_in_its_units(self) -> None:
        """For any estimator, a row regressed on its own common component has a slope near 1."""
        if isinstance(self.score_rule, ShrinkingRule):  # unless its scores are shrunk
            self.check_is_its_fit()
            return
        common = np.where(np.isnan(self.y), 0, self.scores @ self.loadings.T)
        sizes = np.abs(common).max(axis=1, keepdims=True, initial=0)
        rows, common = (part[sizes[:, 0] > 0] / sizes[sizes[:, 0] > 0] for part in (self.y, common))
        slopes = np.nansum(rows * common, axis=1) / (common**2).sum(axis=1)
        if len(slopes) and not _LEAST_SLOPE < np.median(slopes) < _MOST_SLOPE:
            raise InputError(_NOT_ITS_PANEL)

    def check_is_its_fit(self) -> None:
        """Refuse another panel, such as the one before centring: it would give other scores."""
        stride = max(1, len(self.y) // _ROWS_TO_CHECK)
        some = np.flatnonzero(self.rows)[::stride]
        rows = np.full((len(some), len(self.series)), np.nan)
        rows[:, self.series] = self.y[::stride] + self.levels
        fitted_scores = np.asarray(self._fit.scores)[some]
        gaps = np.abs(np.asarray(self._fit.transform(rows)) - fitted_scores).max(axis=1)
        is_linear = self.score_rule is least_squares_scores
        tolerance, share_beyond = _FOR_LEAST_SQUARES if is_linear else _FOR_OTHER_RULES
        if (gaps > tolerance * np.abs(fitted_scores).max(axis=1)).mean() > share_beyond:
            raise InputError(_NOT_ITS_PANEL)

    def like_loadings(self, values: Floats) -> Labelled:
        return labelled_like(padded(values, self.series), self._fit.loadings)

    def like_scores(self, values: Floats) -> Labelled:
        return labelled_like(padded(values, self.rows), self._fit.scores)

    def like_panel(self, values: Floats) -> Labelled:
        whole, fit = padded(padded(values, self.rows).T, self.series).T, self._fit
        return frame(whole, fit.scores.index, fit.loadings.index) if is_frame(fit.scores) else whole
