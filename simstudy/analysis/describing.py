"""What a fit explains, and what stands out from it."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from simstudy.arrays import Floats
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.numerics.eigen import column_signs
from simstudy.estimators.numerics.regressions import MAD_OF_NORMAL

_LISTED = 10
_ROUNDING = 1e-12


def is_constant(panel: pd.DataFrame) -> "pd.Series[bool]":
    """The residuals of such a series are rounding errors, and ratios of them mean nothing."""
    return panel.max() == panel.min()


def explained(panel: pd.DataFrame, fit: FactorFit) -> pd.DataFrame:
    """By factor: its `share` of a row's squared length, averaged over the rows so that each
    counts once however wild; and its share of the `variance`, where long rows count for more."""
    parts, totals = _squared_lengths(panel, fit)
    is_moving = totals > 0
    shares = (parts[is_moving] / totals[is_moving, None]).mean(axis=0)
    return pd.DataFrame(
        {"share": shares, "variance": parts.sum(axis=0) / totals.sum()}, fit.loadings.columns
    )


def explained_by_series(panel: pd.DataFrame, fit: FactorFit) -> pd.DataFrame:
    """Series × factors: the share of a series that a factor explains, with rows at one length."""
    totals = _squared_lengths(panel, fit)[1]
    weights = panel.notna().to_numpy() / np.where(totals > 0, totals, np.inf)[:, None]
    parts = (weights.T @ np.nan_to_num(fit.scores.to_numpy()) ** 2) * fit.loadings.to_numpy() ** 2
    rest = (weights * np.nan_to_num((panel - fit.common_component).to_numpy()) ** 2).sum(axis=0)
    sums = np.where(is_constant(panel), 0, parts.sum(axis=1) + rest)
    return pd.DataFrame(
        parts / np.where(sums > 0, sums, np.nan)[:, None], panel.columns, fit.loadings.columns
    )


def r_squared(panel: pd.DataFrame, fit: FactorFit) -> "pd.Series[float]":
    """The ordinary one, over each series' observed entries."""
    residuals = panel - fit.common_component
    observed = panel.where(residuals.notna())
    totals = ((observed - observed.mean()) ** 2).sum()
    shares: pd.Series[float] = 1 - (residuals**2).sum() / totals.where(
        (totals > 0) & ~is_constant(panel)
    )
    return shares


def outlying_rows(panel: pd.DataFrame, fit: FactorFit) -> pd.DataFrame:
    """The longest rows: their `size` over the median row's, and the share `explained`."""
    parts, totals = _squared_lengths(panel, fit)
    typical = np.median(totals[totals > 0])
    table = {
        "size": np.sqrt(totals / typical),
        "explained": parts.sum(axis=1) / np.where(totals > 0, totals, np.nan),
    }
    return pd.DataFrame(table, panel.index).nlargest(_LISTED, "size")


def outlying_entries(panel: pd.DataFrame, fitted: pd.DataFrame) -> pd.DataFrame:
    """The entries farthest from the fit; `distance` is in robust scales of a series' residuals."""
    residuals = panel - fitted
    sizes = residuals.abs()
    scales = np.asarray(np.maximum(sizes.median() / MAD_OF_NORMAL, 0.5 * sizes.mean()))
    has_scale = (scales > _ROUNDING * panel.abs().median()) & ~is_constant(panel)
    distances = np.nan_to_num(residuals.to_numpy() / np.where(has_scale, scales, np.inf))
    count = min(_LISTED, distances.size)
    far = np.argpartition(-np.abs(distances), count - 1, axis=None)[:count]
    rows, series = np.unravel_index(far[np.argsort(-np.abs(distances.flat[far]))], distances.shape)
    return pd.DataFrame(
        {
            "row": panel.index[rows],
            "series": panel.columns[series],
            "value": panel.to_numpy()[rows, series],
            "fitted": fitted.to_numpy()[rows, series],
            "distance": distances[rows, series],
        }
    )


def varimax(panel: pd.DataFrame, fit: FactorFit) -> FactorFit:
    """Kaiser's rotation towards a few large loadings a factor, largest share first.

    The loadings stay orthogonal and the common component stays as it is; the scores correlate.
    """
    loadings = fit.loadings.dropna().to_numpy()
    rotation = np.eye(loadings.shape[1])
    for _ in range(1000):
        largest = 0.0
        # Two factors at a time, by the angle that is best for them: that cannot stall on a saddle.
        for pair in itertools.combinations(range(len(rotation)), 2):
            first, second = (loadings @ rotation[:, pair]).T
            squares = (first + 1j * second) ** 2
            angle = np.angle(((squares - squares.mean()) ** 2).sum()) / 4
            rotation[:, pair] = rotation[:, pair] @ [
                [np.cos(angle), -np.sin(angle)],
                [np.sin(angle), np.cos(angle)],
            ]
            largest = max(largest, abs(angle))
        if largest < 1e-10:
            break

    def rotated(by: Floats) -> FactorFit:
        own = (np.asarray(part) @ by for part in (fit.loadings, fit.scores))
        return replace(fit, loadings=next(own), scores=next(own)).labelled_like(panel)

    rotation = rotation[:, np.argsort(-explained(panel, rotated(rotation))["share"].to_numpy())]
    return rotated(rotation * column_signs(loadings @ rotation))


def _squared_lengths(panel: pd.DataFrame, fit: FactorFit) -> tuple[Floats, Floats]:
    """Of each row's part along each factor (n × m), and of the row, as if it were complete."""
    parts = np.nan_to_num(fit.scores.to_numpy()) ** 2 * (fit.loadings**2).sum().to_numpy()
    rest = ((panel - fit.common_component) ** 2).mean(axis=1).fillna(0).to_numpy() * panel.shape[1]
    return parts, parts.sum(axis=1) + rest
