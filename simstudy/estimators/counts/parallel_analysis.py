"""The rule `horn`: parallel analysis (Horn 1965), against panels whose series were shuffled."""

import numpy as np

from simstudy.base.arrays import Floats

# An eigenvalue must exceed the 95th percentile of the shuffled panels', which is the fifth
# largest of 99 and the largest of 19. In a large panel they hardly vary, and few are enough.
_SHUFFLES = 99
_SHUFFLES_IF_LARGE = 19
_LARGE_FROM = 50_000
_ONE_IN = 20
_SEED = 0
# A shuffled panel can have the very same eigenvalues, which rounding must not tell apart.
_ROUNDING = 1e-9


def count_by_shuffling(panel: Floats, cap: int) -> int:
    """How many leading eigenvalues of the correlation matrix, up to `cap`, are beyond chance.

    Gaps count as their series' mean and stay in place, so the shuffled panels have them too.
    """
    deviations = panel - np.nanmean(panel, axis=0)
    series = np.ascontiguousarray((deviations / np.sqrt(np.nansum(deviations**2, axis=0))).T)
    is_seen = ~np.isnan(series)
    # Sorted, so that the shuffles do not depend on the order of the rows.
    values, is_whole = np.sort(series, axis=1), is_seen.all(axis=1)

    rng = np.random.Generator(np.random.PCG64(_SEED))
    n_shuffles = _SHUFFLES if panel.size < _LARGE_FROM else _SHUFFLES_IF_LARGE
    shuffled, by_chance = np.zeros(series.shape), []
    for _ in range(n_shuffles):
        shuffled[is_whole] = rng.permuted(values[is_whole], axis=1)
        for own in np.flatnonzero(~is_whole):  # sorting has put the gaps last
            shuffled[own, is_seen[own]] = rng.permutation(values[own, : is_seen[own].sum()])
        by_chance.append(_leading_eigenvalues(shuffled, cap))
    thresholds = np.sort(by_chance, axis=0)[-((n_shuffles + 1) // _ONE_IN)]

    is_beyond = _leading_eigenvalues(np.nan_to_num(series), cap) > thresholds + _ROUNDING
    return len(is_beyond) if is_beyond.all() else int(is_beyond.argmin())


def _leading_eigenvalues(series: Floats, count: int) -> Floats:
    """Of the correlations of series that have length 1, by way of the smaller product."""
    product = series @ series.T if len(series) <= series.shape[1] else series.T @ series
    return np.asarray(np.linalg.eigvalsh(product)[::-1][:count], dtype=float)
