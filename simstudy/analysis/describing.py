"""Describing a fit: what it explains, what stands out from it, and a rotation that is easy to read.

Throughout, the panel is centred at its levels, so that the fit of it is the common component.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from simstudy.analysis.fitting import row_weights
from simstudy.analysis.settings import AnalysisSettings
from simstudy.base.arrays import Floats
from simstudy.errors import InputError
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.numerics.eigen import column_signs
from simstudy.estimators.numerics.regressions import MAD_OF_NORMAL

_LISTED = 10
_ROUNDING = 1e-12


class Shares:
    """The squares of the observed entries, split into a part for each factor and a residual one.

    An entry y with the fit c = Σ cⱼ and the residual r has y² − r² = Σ cⱼ·(y + r). Factor j gets
    its term of that sum, and so half of each cross term in which it stands. The parts then add up
    to what is explained in all, under any rotation and for any estimator.
    """

    def __init__(self, panel: pd.DataFrame, fit: FactorFit, settings: AnalysisSettings) -> None:
        self._panel, self._factors = panel, fit.loadings.columns
        self._loadings = np.nan_to_num(fit.loadings.to_numpy())
        self._scores = np.nan_to_num(fit.scores.to_numpy())
        residuals = (panel - fit.common_component).to_numpy()
        self._is_seen = ~np.isnan(residuals)
        self._series_centres = np.zeros(self._loadings.shape)
        if settings.is_centred:
            has_gaps = ~self._is_seen.all(axis=0)
            self._series_centres[has_gaps] = self._centres_of_scores()[has_gaps]
        offsets = (self._series_centres * self._loadings).sum(axis=1)
        self._y = np.where(self._is_seen, panel.to_numpy() - offsets, 0.0)
        self._residuals = np.nan_to_num(residuals)

        if self._is_seen.all() and not settings.is_robust_factors:
            self._by_row, self._row_squares = self._rows_as_fit_plus_residual()
        else:
            self._by_row, self._row_squares = self._rows_as_observed()

        # A fit that is worse than none counts as −100% of its row, however much worse it is.
        largest = np.maximum(self._row_squares, (self._residuals**2).sum(axis=1))
        self._moves = self._row_squares > 0
        self._row_weights = self._moves / np.where(self._moves, largest, 1.0)

    def by_factor(self) -> pd.DataFrame:
        """Each factor's `share` of a row, averaged over the rows, and of the whole `variance`."""
        table = {
            "share": self._row_weights @ self._by_row / self._moves.sum(),
            "variance": self._by_row.sum(axis=0) / self._row_squares.sum(),
        }
        return pd.DataFrame(table, self._factors)

    def by_series(self) -> pd.DataFrame:
        """The share of each series that each factor explains, with all rows at one length."""
        totals = self._row_weights @ self._y**2
        parts = np.zeros(self._loadings.shape)
        for factor, part in enumerate(self._parts()):
            parts[:, factor] = self._row_weights @ part
        shares = parts / np.where(totals > 0, totals, np.nan)[:, None]
        return pd.DataFrame(shares, self._panel.columns, self._factors)

    def largest_rows(self) -> pd.DataFrame:
        """The longest rows: their `size` over the median row's, and the share `explained`."""
        per_entry = self._row_squares / np.maximum(self._is_seen.sum(axis=1), 1)
        table = {
            "size": np.sqrt(per_entry / np.median(per_entry[self._moves])),
            "explained": self._by_row.sum(axis=1) * self._row_weights,
        }
        return pd.DataFrame(table, self._panel.index).nlargest(_LISTED, "size")

    def _rows_as_observed(self) -> tuple[Floats, Floats]:
        """Each factor's part of each row's sum of squares (n × m), and those sums."""
        parts = np.zeros(self._scores.shape)
        for factor, part in enumerate(self._parts()):
            parts[:, factor] = part.sum(axis=1)
        return parts, (self._y**2).sum(axis=1)

    def _rows_as_fit_plus_residual(self) -> tuple[Floats, Floats]:
        """The same for a complete panel, with a row's sum taken as its fit's plus its residual's.

        That is exact for least-squares scores, and keeps a row's share within 0 and 1 for others.
        """
        parts = self._scores * (self._scores @ (self._loadings.T @ self._loadings))
        return parts, parts.sum(axis=1) + (self._residuals**2).sum(axis=1)

    def _centres_of_scores(self) -> Floats:
        """For each series, the centre of the scores in the rows where it is observed.

        A series with gaps is measured from there. From its level, its distance to a period in which
        it was never observed would count as variance, and as explained.
        """
        weights = row_weights(self._panel.to_numpy())
        sums = self._is_seen.T @ (weights[:, None] * self._scores)
        totals = weights @ self._is_seen
        return np.asarray(sums / np.where(totals > 0, totals, 1.0)[:, None])

    def _parts(self) -> Iterator[Floats]:
        """Each factor's part of every entry's square, n × p, and 0 at the gaps."""
        both = self._y + self._residuals
        for factor in range(len(self._factors)):
            scores = self._scores[:, factor, None] - self._series_centres[:, factor]
            yield scores * self._loadings[:, factor] * both


def r_squared(panel: pd.DataFrame, fit: FactorFit) -> "pd.Series[float]":
    """The ordinary R² of each series, over the observed entries that were not set aside."""
    residuals = panel - fit.common_component
    if fit.set_aside is not None:
        residuals = residuals.mask(fit.set_aside.entries)
    observed = panel.where(residuals.notna())
    totals = ((observed - observed.mean()) ** 2).sum().where(observed.max() > observed.min())
    shares: pd.Series[float] = 1 - (residuals**2).sum() / totals
    return shares


def outlying_entries(panel: pd.DataFrame, fitted: pd.DataFrame) -> pd.DataFrame:
    """The entries farthest from the fit; `distance` is in robust scales of a series' residuals."""
    residuals = panel - fitted
    sizes = residuals.abs()
    # The mean is for a series that mostly stands still, whose median residual is near 0.
    scales = np.asarray(np.maximum(sizes.median() / MAD_OF_NORMAL, 0.5 * sizes.mean()))
    has_scale = scales > _ROUNDING * panel.abs().median()
    distances = np.nan_to_num(residuals.to_numpy() / np.where(has_scale, scales, np.inf))
    count = min(_LISTED, distances.size)
    far = np.argpartition(-np.abs(distances), count - 1, axis=None)[:count]
    rows, series = np.unravel_index(far[np.argsort(-np.abs(distances.flat[far]))], distances.shape)
    return pd.DataFrame(
        {
            "row": panel.index.to_flat_index()[rows],
            "series": panel.columns.to_flat_index()[series],
            "value": panel.to_numpy()[rows, series],
            "fitted": fitted.to_numpy()[rows, series],
            "distance": distances[rows, series],
        }
    )


# Rotating a fit towards a few large loadings a factor. The common component stays as it is.

_MAX_SWEEPS = 1000
_SETTLED_ANGLE = 1e-10
# Promax aims at the varimax loadings raised to this power, as R does by default.
_PROMAX_POWER = 4


def rotation_matrix(panel: pd.DataFrame, fit: FactorFit, settings: AnalysisSettings) -> Floats:
    """The matrix by which the loadings are multiplied. The largest share then comes first."""
    loadings = fit.loadings.dropna().to_numpy()
    if settings.rotate == "none" or not loadings.shape[1]:
        return np.eye(loadings.shape[1])
    if settings.rotate == "varimax":
        rotation = varimax(loadings)
    else:
        root = _root_of_covariance(fit.scores.dropna().to_numpy())
        rotation = root @ promax(loadings @ root)
    shares = Shares(panel, rotated(fit, rotation), settings).by_factor()["share"]
    rotation = rotation[:, np.argsort(-shares.to_numpy())]
    return rotation * column_signs(loadings @ rotation)


def rotated(fit: FactorFit, rotation: Floats) -> FactorFit:
    factors = fit.loadings.columns
    return replace(
        fit,
        loadings=(fit.loadings @ rotation).set_axis(factors, axis=1),
        scores=(fit.scores @ np.linalg.inv(rotation).T).set_axis(factors, axis=1),
    )


def varimax(loadings: Floats) -> Floats:
    """Kaiser's orthogonal rotation, which maximises the variance of the squared loadings."""
    rotation = np.eye(loadings.shape[1])
    for _ in range(_MAX_SWEEPS):
        largest_angle = 0.0
        # Two factors at a time, by the angle that is best for them: that cannot stall on a saddle.
        for pair in itertools.combinations(range(len(rotation)), 2):
            first, second = (loadings @ rotation[:, pair]).T
            squares = (first + 1j * second) ** 2
            angle = np.angle(((squares - squares.mean()) ** 2).sum()) / 4
            rotation[:, pair] = rotation[:, pair] @ [
                [np.cos(angle), -np.sin(angle)],
                [np.sin(angle), np.cos(angle)],
            ]
            largest_angle = max(largest_angle, abs(angle))
        if largest_angle < _SETTLED_ANGLE:
            break
    return rotation


def promax(loadings: Floats) -> Floats:
    """Hendrickson and White's oblique rotation, for loadings on uncorrelated unit factors.

    It starts from the varimax rotation of the rows at length 1, and keeps the factors' variances.
    """
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    orthogonal = varimax(loadings / np.where(lengths > 0, lengths, 1.0))
    start = loadings @ orthogonal
    start /= np.abs(start).max()  # so that the powers neither overflow nor vanish
    target = np.sign(start) * np.abs(start) ** _PROMAX_POWER
    oblique = np.linalg.lstsq(start, target, rcond=None)[0]
    deviations = np.linalg.norm(np.linalg.inv(oblique), axis=1)
    return np.asarray(orthogonal @ (oblique * deviations))


def _root_of_covariance(scores: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.cholesky(np.atleast_2d(np.cov(scores.T))), dtype=float)
    except np.linalg.LinAlgError:
        raise InputError(
            "rotate=promax needs factors that each vary on their own, and these do not. Ask for "
            "fewer n_factors, or set rotate=varimax."
        ) from None
