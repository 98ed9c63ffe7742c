"""The matrix on which `edge` applies Onatski's rule: of a panel made robust."""

import numpy as np

from simstudy.arrays import Floats
from simstudy.estimators.numerics.medians import median, nonzero_scales, series_medians
from simstudy.estimators.numerics.regressions import outer_products

# Entries are cut back to so many scales.
_CLIP = 4.0
# No series counts as quieter than this share of the typical one.
_QUIETEST_SERIES = 0.3
_FILLING_STEPS = 5


def standardised(panel: Floats) -> Floats:
    """The series that vary, less their medians, over their robust scales, and clipped."""
    deviations = panel - series_medians(panel)
    units = nonzero_scales(deviations.T)
    varies = ~np.isnan(units)
    return _clipped(deviations[:, varies] / units[varies])


def equalised(z: Floats, basis: Floats) -> Floats:
    """The panel with its gaps filled from these factors, and each series over its noise's scale."""
    is_seen = ~np.isnan(z)
    m = basis.shape[1]
    values = np.nan_to_num(z)
    grams = (is_seen @ outer_products(basis, basis)).reshape(-1, m, m) + 0.05 * np.eye(m)
    scores = np.linalg.solve(grams, (values @ basis)[:, :, None])[:, :, 0] * 1.05
    common = scores @ basis.T
    residuals = z - common
    rows = np.nan_to_num(nonzero_scales(residuals), nan=1)
    residuals = residuals / np.maximum(rows, 0.3 * median(rows))[:, None]
    squares = np.nanmean(np.minimum(residuals**2, _CLIP**2), axis=0)
    scales = np.sqrt(squares / np.maximum(1 - (basis**2).sum(axis=1), 0.1))
    return np.asarray(
        np.where(is_seen, z, common) / np.maximum(scales, _QUIETEST_SERIES * median(scales))
    )


def _clipped(z: Floats) -> Floats:
    limits = _CLIP * np.fmax(nonzero_scales(z), 1)[:, None]
    return np.clip(z, -limits, limits)
