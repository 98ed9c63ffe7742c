"""Rotating a fit towards a few large loadings a factor. The common component stays as it is."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from simstudy.analysis.describing import Shares
from simstudy.analysis.settings import Settings
from simstudy.base.arrays import Floats
from simstudy.errors import InputError
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.numerics.eigen import column_signs

_MAX_SWEEPS = 1000
_SETTLED_ANGLE = 1e-10
# Promax aims at the varimax loadings raised to this power, as R does by default.
_PROMAX_POWER = 4


def rotation_matrix(panel: pd.DataFrame, fit: FactorFit, settings: Settings) -> Floats:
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
