"""The equations that `robust_factors` solves, for its standard errors."""

import numpy as np

from simstudy.arrays import Floats
from simstudy.estimators.fitting.equations import Equations, with_ones
from simstudy.estimators.robust.scoring import PosteriorScores
from simstudy.estimators.robust.weights import FULL_WEIGHT_UP_TO, hampel_weights


def equations(
    rule: PosteriorScores, y: Floats, loadings: Floats, scores: Floats
) -> tuple[Equations, Equations]:
    """Of the series and of the rows. `y` is the fitted part of the panel, less its levels."""
    rule = rule.of_fitted_series()
    scored = rule.scored(rule.entries(y))
    sizes = np.zeros(y.shape)
    sizes[:, rule.is_modelled] = scored.sizes
    series_scales = np.full(y.shape[1], np.inf)
    series_scales[rule.is_modelled] = rule.units * rule.model.series_scales
    series_scales /= series_scales.min()
    pulls = np.nan_to_num(y - scores @ loadings.T) * hampel_weights(sizes)
    slopes = ((sizes <= FULL_WEIGHT_UP_TO) & ~np.isnan(y)).astype(float)
    design = with_ones(scores)
    return (
        Equations(design / scored.scales[:, None] ** 2, design, pulls.T, slopes.T),
        Equations(loadings / series_scales[:, None] ** 2, loadings, pulls, slopes),
    )
