"""A panel beside its fit: lined up by label, without what the fit left out."""

from typing import Any

import numpy as np

from simstudy.arrays import Flags, Floats, Labelled
from simstudy.errors import InputError
from simstudy.estimators.fitting.factor_fit import FactorFit, least_squares_scores
from simstudy.estimators.numerics.panels import as_matrix
from simstudy.frames import (
    column_labels,
    frame,
    is_frame,
    labelled_like,
    matching_order,
    row_labels,
)
from simstudy.text import label_text

_NOT_ITS_PANEL = (
    "the fit's scores are not this panel's. Give the very panel that was fitted, centred and "
    "scaled as it was then."
)


class AlignedPanel:
    """Arrays in the fit's order. `y` is the panel less the levels, and it alone can have gaps."""

    def __init__(self, panel: Any, fit: FactorFit) -> None:
        if not isinstance(fit, FactorFit):
            raise InputError(
                f"give the panel and then its fit; got {type(fit).__name__} for the fit."
            )
        self._fit = fit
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
        common = np.where(np.isnan(self.y), 0, self.scores @ self.loadings.T)
        sizes = np.abs(common).max(axis=1, keepdims=True, initial=0)
        rows, common = (part[sizes[:, 0] > 0] / sizes[sizes[:, 0] > 0] for part in (self.y, common))
        slopes = np.nansum(rows * common, axis=1) / (common**2).sum(axis=1)
        if len(slopes) and not 0.7 < np.median(slopes) < 1.4:
            raise InputError(_NOT_ITS_PANEL)

    def check_is_its_fit(self) -> None:
        """Refuse another panel, such as the one before centring: it would give other scores."""
        some = np.flatnonzero(self.rows)[:: max(1, len(self.y) // 50)]
        rows = np.full((len(some), len(self.series)), np.nan)
        rows[:, self.series] = self.y[:: max(1, len(self.y) // 50)] + self.levels
        theirs = np.asarray(self._fit.scores)[some]
        gaps = np.abs(np.asarray(self._fit.transform(rows)) - theirs).max(axis=1)
        is_linear = self._fit.score_rule is least_squares_scores
        allowed = (1e-6 if is_linear else 0.1) * np.abs(theirs).max(axis=1)
        if (gaps > allowed).mean() > (0.05 if is_linear else 0.5):
            raise InputError(_NOT_ITS_PANEL)

    def like_loadings(self, values: Floats) -> Labelled:
        return labelled_like(_padded(values, self.series), self._fit.loadings)

    def like_scores(self, values: Floats) -> Labelled:
        return labelled_like(_padded(values, self.rows), self._fit.scores)

    def like_panel(self, values: Floats) -> Labelled:
        whole, fit = _padded(_padded(values, self.rows).T, self.series).T, self._fit
        return frame(whole, fit.scores.index, fit.loadings.index) if is_frame(fit.scores) else whole


def _padded(values: Floats, is_there: Flags) -> Floats:
    whole = np.full((len(is_there), values.shape[1]), np.nan)
    whole[is_there] = values
    return whole
