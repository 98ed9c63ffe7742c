"""How far the loading space moves when some entries are doubled, as in Figure 3."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from simstudy.analysis.plugin_calls import fit_with
from simstudy.metrics.distance import subspace_distance
from simstudy.plugins.plugin import Plugin
from simstudy.streams import stream


def sensitivity(
    returns: pd.DataFrame,
    estimator: Plugin,
    n_factors: int,
    share: float,
    replications: int,
    seed: int,
    step: Callable[[], object],
) -> tuple[float, float]:
    """The mean distance and its standard error. Every estimator gets the same doubled entries."""
    centred = np.ascontiguousarray(returns - returns.mean())
    original = fit_with(estimator, centred, n_factors, "original", seed=seed).loadings
    distances = []
    for replication in range(replications):
        lots = stream(seed, "contamination", share, replication).random(centred.size)
        count = round(share * centred.size)
        doubled = centred.copy()
        doubled.reshape(-1)[np.argpartition(lots, count - 1)[:count]] *= 2
        fit = fit_with(estimator, doubled, n_factors, share, replication, seed=seed)
        is_fitted = ~np.isnan(fit.loadings.sum(axis=1) + original.sum(axis=1))
        distances.append(subspace_distance(fit.loadings[is_fitted], original[is_fitted]))
        step()
    return float(np.mean(distances)), float(pd.Series(distances).std() / np.sqrt(replications))
