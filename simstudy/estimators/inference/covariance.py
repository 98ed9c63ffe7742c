"""The covariance matrix of a factor model, as in the paper's Section 5."""

import warnings
from typing import Any

import numpy as np

from simstudy.arrays import Floats, Labelled
from simstudy.errors import InputError, check_positive
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.inference.aligned_panel import AlignedPanel
from simstudy.estimators.numerics.regressions import MAD_OF_NORMAL
from simstudy.frames import frame, is_frame
from simstudy.text import some_of

# The least residual variance, as a share of the series' own, that keeps the matrix invertible.
_FLOOR = 1e-8
_LENT_ENTRIES = 5


def factor_covariance(panel: Any, fit: FactorFit, *, clip: float | None = None) -> Labelled:
    """χᵀχ/n for the common component χ, plus the residual variances: p × p, positive definite.

    The panel must be the centred one that was fitted, and may have gaps. With `clip`, residuals
    are first cut back to so many robust scales of their series; 4 suits daily returns.
    """
    fitted = AlignedPanel(panel, fit)
    names = fitted.names
    if not fitted.series.all():
        raise InputError(
            f"the fit has no loadings for {some_of(names[~fitted.series])}, which have too few "
            "entries. Leave them out of the panel."
        )
    fitted.check_is_in_its_units()
    squares = np.nanmean(fitted.y**2, axis=0)
    if np.median(np.nanmean(fitted.y, axis=0) ** 2 - 0.25 * squares) > 0:
        warnings.warn(
            "the panel is not centred, so this is a matrix of second moments. Subtract each "
            "series' mean or median before fitting.",
            stacklevel=2,
        )
    exposures, variances = covariance_parts(fitted, clip)
    floors = _FLOOR * np.where(squares > 0, squares, squares.mean())
    if (is_low := variances < floors).any():
        warnings.warn(
            f"{some_of(names[is_low])} has no variance beyond the factors, and gets a tiny one. A "
            "minimum-variance portfolio would lean on it.",
            stacklevel=2,
        )
    covariance = exposures @ exposures.T + np.diag(np.maximum(variances, floors))
    return (
        frame(covariance, fit.loadings.index, fit.loadings.index)
        if is_frame(fit.loadings)
        else covariance
    )


def covariance_parts(fitted: AlignedPanel, clip: float | None = None) -> tuple[Floats, Floats]:
    """B (p × m) and d (p), such that the covariance is B·Bᵀ + diag(d)."""
    exposures = fitted.loadings @ np.linalg.qr(fitted.scores).R.T / np.sqrt(len(fitted.scores))
    sizes = np.abs(fitted.y - fitted.scores @ fitted.loadings.T)
    if clip is not None:
        # The second term is for a series that mostly stands still.
        scales = np.maximum(
            np.nanmedian(sizes, axis=0) / MAD_OF_NORMAL, 0.5 * np.nanmean(sizes, axis=0)
        )
        sizes = np.minimum(sizes, check_positive("clip", clip) * scales)
    sums, counts = np.nansum(sizes**2, axis=0), (~np.isnan(sizes)).sum(axis=0)
    # A short series fits its few entries too well, and would seem to have no risk. As far as it is
    # absent, it loses the factors' degrees of freedom and leans on the typical residual share.
    absent = 1 - counts / len(sizes)
    own = np.nanmean(fitted.y**2, axis=0)
    typical = np.median(sums / counts / np.where(own > 0, own, np.inf)) * own
    lent = _LENT_ENTRIES * absent
    return exposures, (sums + lent * typical) / (counts - absent * exposures.shape[1] + lent)
