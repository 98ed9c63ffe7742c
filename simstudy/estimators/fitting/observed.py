"""The part of a panel with gaps that can be fitted, and a fit of it as a fit of the whole."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from simstudy.arrays import Flags
from simstudy.errors import InputError
from simstudy.estimators.fitting.factor_fit import FactorFit, determined_rows
from simstudy.estimators.numerics.panels import as_panel
from simstudy.estimators.numerics.regressions import row_medians
from simstudy.frames import column_labels, row_labels
from simstudy.text import label_text, some_of

# A fill is wild if it is so many times the largest entry of both its row and its series.
_WILD = 5


class ThinDataWarning(UserWarning):
    """Some series or rows have too few entries, and are NaN in the fit."""


def fittable(is_seen: Flags, n_factors: int) -> tuple[Flags, Flags]:
    """The rows and the series that have entries to spare: a row more than there are factors,
    and a series one more, for its level."""
    rows, series = np.asarray(is_seen.any(axis=1)), np.asarray(is_seen.any(axis=0))
    per_row, per_series = min(n_factors + 1, series.sum()), min(n_factors + 2, rows.sum())
    while True:
        kept_rows = rows & (is_seen[:, series].sum(axis=1) >= max(per_row, n_factors))
        kept_series = series & (is_seen[kept_rows].sum(axis=0) >= max(per_series, n_factors))
        if (kept_rows == rows).all() and (kept_series == series).all():
            return rows, series
        rows, series = kept_rows, kept_series


class Observed:
    """`y` is the panel without its thin rows and series. It may still have gaps."""

    def __init__(self, panel: Any, n_factors: int, spare_rows: int = 0) -> None:
        self._panel = panel
        self.y, self.has_gaps = as_panel(panel, n_factors, spare_rows)
        self.n_series = self.y.shape[1]
        self.series: Flags | slice = slice(None)
        self._rows: Flags | None = None
        if not self.has_gaps:
            return
        is_seen = ~np.isnan(self.y)
        self._rows, self.series = rows, series = fittable(is_seen, n_factors)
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

    def restored(self, fit: FactorFit) -> FactorFit:
        """A fit of `y` in the panel's shape and with its labels; NaN where it says nothing."""
        if self._rows is None:
            return fit.labelled_like(self._panel)
        n_factors = fit.loadings.shape[1]
        rows, series = self._rows.copy(), np.array(self.series)
        is_seen = ~np.isnan(self.y)
        # Enough entries may still tell nothing, as on days when no price moved.
        rows[self._rows] = determined_rows(is_seen, fit.loadings)
        series[self.series] = determined_rows(is_seen.T, fit.scores)
        loadings, scores = (np.full((len(side), n_factors), np.nan) for side in (series, rows))
        loadings[series], scores[rows] = (
            fit.loadings[series[self.series]],
            fit.scores[rows[self._rows]],
        )
        thin = [
            f"{kind} {_names(labels, np.flatnonzero(~kept))}"
            for kind, labels, kept in (
                ("series", column_labels(self._panel), series),
                ("row", row_labels(self._panel), rows),
            )
            if not kept.all()
        ]
        if thin:
            text = f"too few entries for n_factors={n_factors} in {' and in '.join(thin)}"
            warnings.warn(f"{text}; they are NaN in the fit.", ThinDataWarning, stacklevel=4)
        self._warn_of_wild_fills(fit, is_seen)
        self._warn_of_levels(fit)
        return replace(fit, loadings=loadings, scores=scores).labelled_like(self._panel)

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
        some = slice(None, None, -(-len(self.y) // 200))
        residuals = (self.y[some] - fit.scores[some] @ fit.loadings.T).T
        counts = (~np.isnan(residuals)).sum(axis=1, keepdims=True)
        residuals, counts = residuals[counts[:, 0] > 0], counts[counts[:, 0] > 0]
        levels = row_medians(residuals, counts)
        scales = row_medians(np.abs(residuals - levels), counts)
        if self.has_gaps and np.median(np.abs(levels) - 2 * scales) > 1e-4 * np.nanmax(
            np.abs(self.y[some])
        ):
            warnings.warn(
                "the panel has gaps and is not centred, so the series' levels disturb the scores. "
                "Subtract each series' median first.",
                stacklevel=5,
            )


def _linked_series(is_seen: Flags, n_factors: int) -> Flags:
    """Those that a typical row's series lead to, through rows and series that are pinned down."""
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
