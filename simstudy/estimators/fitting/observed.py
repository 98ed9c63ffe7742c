"""The part of a panel with gaps that can be fitted, and a fit of it as a fit of the whole."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from simstudy.base.arrays import Flags
from simstudy.base.frames import column_labels, row_labels
from simstudy.base.text import label_text, some_of
from simstudy.errors import InputError
from simstudy.estimators.fitting.factor_fit import FactorFit, SetAside, determined_rows
from simstudy.estimators.numerics.panels import as_panel, padded
from simstudy.estimators.numerics.regressions import row_medians

# A fill is wild if it is so many times the largest entry of both its row and its series.
_WILD = 5
# So many rows tell whether a panel is centred. It is not if the typical series' residuals lie
# more than two of their scales from 0, and by more than rounding beside the largest entry.
_ROWS_FOR_LEVELS = 200
_UNCENTRED_FROM = 2
_NEGLIGIBLE_LEVEL = 1e-4


class ThinDataWarning(UserWarning):
    """Some series or rows have too few entries, and are NaN in the fit."""


def fittable(is_seen: Flags, n_factors: int, keeps_thin_rows: bool = False) -> tuple[Flags, Flags]:
    """The rows and the series that have entries to spare: a row more than there are factors,
    and a series one more, for its level. With `keeps_thin_rows`, one entry is enough for a row."""
    rows, series = np.asarray(is_seen.any(axis=1)), np.asarray(is_seen.any(axis=0))
    per_row, per_series = min(n_factors + 1, series.sum()), min(n_factors + 2, rows.sum())
    per_row = 1 if keeps_thin_rows else max(per_row, n_factors)
    while True:
        kept_rows = rows & (is_seen[:, series].sum(axis=1) >= per_row)
        kept_series = series & (is_seen[kept_rows].sum(axis=0) >= max(per_series, n_factors))
        if (kept_rows == rows).all() and (kept_series == series).all():
            return rows, series
        rows, series = kept_rows, kept_series


class Observed:
    """The part of a panel that can be fitted.

    `y` is the panel without its thin rows and series. It may still have gaps.
    """

    def __init__(
        self, panel: Any, n_factors: int, spare_rows: int = 0, *, keeps_thin_rows: bool = False
    ) -> None:
        self._panel = panel
        self.y, self.has_gaps = as_panel(panel, n_factors, spare_rows)
        self.n_series = self.y.shape[1]
        self.series: Flags | slice = slice(None)
        self._rows: Flags | None = None
        if not self.has_gaps:
            return
        is_seen = ~np.isnan(self.y)
        self._rows, self.series = rows, series = fittable(is_seen, n_factors, keeps_thin_rows)
        if rows.sum() < n_factors + spare_rows or series.sum() < n_factors:
            raise InputError(
                f"the panel has too few entries for n_factors={n_factors}: a row needs "
                f"{n_factors + 1} and a series {n_factors + 2}. Ask for fewer factors."
            )
        if not (rows.all() and series.all()):
            self.y, is_seen = self.y[np.ix_(rows, series)], is_seen[np.ix_(rows, series)]
            self.has_gaps = not is_seen.all()
        is_linked = _linked_series(is_seen, n_factors)
        if not is_linked.all():
            groups = (np.flatnonzero(series)[side] for side in (is_linked, ~is_linked))
            first, second = (_names(column_labels(panel), group) for group in groups)
            raise InputError(
                f"the series {first} overlap too little with {second} to share n_factors="
                f"{n_factors}: that takes as many common rows, or series that span both. Fit the "
                "groups apart."
            )

    def fitted_series(self) -> Flags:
        """Which of the panel's series are in `y`."""
        is_fitted = np.zeros(self.n_series, dtype=bool)
        is_fitted[self.series] = True
        return is_fitted

    def restored(self, fit: FactorFit) -> FactorFit:
        """A fit of `y` in the panel's shape and with its labels; NaN where it says nothing."""
        if self._rows is None:
            return fit.labelled_like(self._panel)
        is_seen = ~np.isnan(self.y)
        # Enough entries may still tell nothing, as on days when no price moved.
        has_scores = determined_rows(is_seen, fit.loadings)[:, None]
        has_loadings = determined_rows(is_seen.T, fit.scores)[:, None]
        whole = self.padded(
            replace(
                fit,
                loadings=np.where(has_loadings, fit.loadings, np.nan),
                scores=np.where(has_scores, fit.scores, np.nan),
            ),
            stacklevel=5,
        )
        self._warn_of_wild_fills(fit, is_seen)
        self._warn_of_levels(fit)
        return whole

    def padded(self, fit: FactorFit, stacklevel: int = 3) -> FactorFit:
        """The fit with the panel's labels, and NaN for the rows and series that `y` lacks."""
        if self._rows is None:
            return fit.labelled_like(self._panel)
        rows, series = self._rows, self.fitted_series()
        set_aside = fit.set_aside
        if set_aside is not None:
            entries = np.zeros((len(rows), len(series)), dtype=bool)
            entries[np.ix_(rows, series)] = set_aside.entries
            set_aside = SetAside(entries, padded(set_aside.rows, rows, False))
        whole = replace(
            fit,
            loadings=padded(fit.loadings, series),
            scores=padded(fit.scores, rows),
            levels=padded(fit.levels, series, np.nan if fit.levels.any() else 0.0),
            set_aside=set_aside,
        )
        self._warn_of_thin_data(whole, stacklevel + 1)
        return whole.labelled_like(self._panel)

    def _warn_of_thin_data(self, whole: FactorFit, stacklevel: int) -> None:
        thin = [
            f"{kind} {_names(labels, np.flatnonzero(is_thin))}"
            for kind, labels, is_thin in (
                ("series", column_labels(self._panel), np.isnan(whole.loadings).any(axis=1)),
                ("row", row_labels(self._panel), np.isnan(whole.scores).any(axis=1)),
            )
            if is_thin.any()
        ]
        if thin:
            warnings.warn(
                f"too few entries for n_factors={whole.loadings.shape[1]} in "
                f"{' and in '.join(thin)}; they are NaN in the fit.",
                ThinDataWarning,
                stacklevel=stacklevel,
            )

    def _warn_of_wild_fills(self, fit: FactorFit, is_seen: Flags) -> None:
        """Where a factor rests on one series or row, a gap in that leaves it undetermined."""
        sizes = np.abs(self.y)
        by_row, by_series = (np.fmax.reduce(sizes, axis) for axis in (1, 0))
        np.abs(np.matmul(fit.scores, fit.loadings.T, out=sizes), out=sizes)
        is_wild = ~is_seen & (sizes > _WILD * by_series) & (sizes > _WILD * by_row[:, None])
        if is_wild.any():
            series = np.arange(self.n_series)[self.series][is_wild.any(axis=0)]
            warnings.warn(
                f"some gaps of series {_names(column_labels(self._panel), series)} are filled with "
                "values far beyond the data. Try a robust estimator, fewer factors, or series "
                "on one scale.",
                stacklevel=5,
            )

    def _warn_of_levels(self, fit: FactorFit) -> None:
        """Each row meets the levels of other series, so that with gaps they act as noise."""
        some = slice(None, None, math.ceil(len(self.y) / _ROWS_FOR_LEVELS))
        residuals = (self.y[some] - fit.scores[some] @ fit.loadings.T).T
        counts = (~np.isnan(residuals)).sum(axis=1, keepdims=True)
        residuals, counts = residuals[counts[:, 0] > 0], counts[counts[:, 0] > 0]
        levels = row_medians(residuals, counts)
        scales = row_medians(np.abs(residuals - levels), counts)
        excess = np.median(np.abs(levels) - _UNCENTRED_FROM * scales)
        if self.has_gaps and excess > _NEGLIGIBLE_LEVEL * np.nanmax(np.abs(self.y[some])):
            warnings.warn(
                "the panel has gaps and is not centred, so the series' levels disturb the scores. "
                "Subtract each series' median first, or use robust_factors.",
                stacklevel=5,
            )


def _linked_series(is_seen: Flags, n_factors: int) -> Flags:
    """Those that a typical row's series lead to, through rows and series that are pinned down."""
    is_pinned = is_seen.sum(axis=1) >= n_factors
    if is_pinned.any():
        is_seen = is_seen[is_pinned]
    sizes = is_seen.sum(axis=1)
    typical = np.flatnonzero(sizes == np.sort(sizes)[(len(sizes) - 1) // 2])
    series: Flags = is_seen[typical[0]]
    while not series.all():
        rows = is_seen[:, series].sum(axis=1) >= n_factors
        wider = series | (is_seen[rows].sum(axis=0) >= n_factors)
        if (wider == series).all():
            break
        series = wider
    return series


def _names(labels: list[Any] | None, positions: Any) -> str:
    if labels is None:
        return f"{some_of(positions)} (counting from 0)"
    return some_of(label_text(labels[position]) for position in positions)
