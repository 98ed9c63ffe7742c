"""The equations that `robust_factors` solves, from which its standard errors follow."""

import numpy as np

from simstudy.arrays import Flags, Floats
from simstudy.estimators.fitting.equations import Equations, Prior, with_ones
from simstudy.estimators.inference.correlated_series import widening
from simstudy.estimators.numerics.medians import median
from simstudy.estimators.numerics.panels import padded
from simstudy.estimators.robust.scoring import PosteriorScores
from simstudy.estimators.robust.steps import variance_of_loadings
from simstudy.estimators.robust.weights import FULL_WEIGHT_UP_TO, hampel_weights


def equations(
    rule: PosteriorScores, is_clustered: Flags, y: Floats, loadings: Floats, scores: Floats
) -> tuple[Equations, Equations]:
    """Those of the series and those of the rows. `y` is the panel less its levels."""
    rule = rule.of_fitted_series()
    model, is_modelled, is_seen = rule.model, rule.is_modelled, ~np.isnan(y)
    scored, turn = rule.scored(rule.entries(y)), rule.to_rotation_of(loadings)
    sizes = padded(scored.sizes.T, is_modelled, 0.0).T
    # Hampel's ψ and ψ′. Where ψ descends, its slope is taken as 0.
    pulls = np.nan_to_num(y - scores @ loadings.T) * hampel_weights(sizes)
    slopes = ((sizes <= FULL_WEIGHT_UP_TO) & is_seen).astype(float)

    design = with_ones(scores)
    row_weights = ~is_clustered / scored.scales**2
    deviation = np.sqrt(variance_of_loadings(model, len(y)))
    strengths = (model.series_scales / deviation) ** 2
    prior = Prior(
        np.column_stack([turn, np.zeros(len(turn))]),
        padded(strengths, is_modelled, 0.0),
        padded(strengths * deviation * rule.units, is_modelled, 0.0),
    )
    of_series = Equations(design * row_weights[:, None], design, pulls.T, slopes.T, prior)

    scales = rule.units * model.series_scales
    typical = median(scales)
    series_weights = padded(typical / scales, is_modelled, 0.0)
    design, pulls = loadings * series_weights[:, None], pulls * series_weights
    prior = Prior(np.linalg.inv(turn / typical).T, np.ones(len(y)), typical * scored.scales)
    standard = pulls / typical * np.sqrt(row_weights)[:, None]
    of_rows = Equations(design, design, pulls, slopes, prior, widening(standard, is_seen, design))
    return of_series, of_rows
