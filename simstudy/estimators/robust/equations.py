"""The equations that `robust_factors` solves, from which its standard errors follow."""

import numpy as np

from simstudy.base.arrays import Flags, Floats
from simstudy.estimators.inference.equations import Equations, Prior, widening, with_ones
from simstudy.estimators.numerics.panels import padded
from simstudy.estimators.numerics.scales import median
from simstudy.estimators.robust.model import FULL_WEIGHT_UP_TO, hampel_weights
from simstudy.estimators.robust.scoring import PosteriorScores


def equations(
    rule: PosteriorScores, is_left_out: Flags, y: Floats, loadings: Floats, scores: Floats
) -> tuple[Equations, Equations]:
    """Those of the series and those of the rows. `y` is the panel less its levels."""
    rule = rule.of_fitted_series()
    model, is_modelled, is_seen = rule.model, rule.is_modelled, ~np.isnan(y)
    scored, turn = rule.scored(rule.entries(y)), rule.to_rotation_of(loadings)
    sizes = padded(model.suspect_sizes(scored.sizes).T, is_modelled, 0.0).T
    # Hampel's ψ and ψ′. Where ψ descends, its slope is taken as 0.
    pulls = np.nan_to_num(y - scores @ loadings.T) * hampel_weights(sizes)
    slopes = ((sizes <= FULL_WEIGHT_UP_TO) & is_seen).astype(float)

    design = with_ones(scores)
    row_weights = ~is_left_out / scored.scales**2
    # The loadings' prior is left out. It suits a typical series, and would make the intervals
    # of an unusual short one too narrow.
    of_series = Equations(
        design * row_weights[:, None], design, pulls.T, slopes.T, allows_for_few=True
    )

    scales = rule.units * model.series_scales
    typical = median(scales)
    series_weights = padded(typical / scales, is_modelled, 0.0)
    design, pulls = loadings * series_weights[:, None], pulls * series_weights
    prior = Prior(np.linalg.inv(turn / typical).T.astype(float), typical * scored.scales)
    standard = pulls / typical * np.sqrt(row_weights)[:, None]
    wider = widening(standard, is_seen, design)
    of_rows = Equations(design, design, pulls, slopes, prior, wider, allows_for_few=True)
    return of_series, of_rows
