"""How far the loading space moves when some entries are doubled, as in Figure 3."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd

from simstudy.analysis.plugin_calls import fit_with
from simstudy.base.arrays import Floats
from simstudy.base.streams import stream
from simstudy.estimators.numerics.eigen import leading_eigenvectors
from simstudy.estimators.numerics.laplacian import laplacian_terms
from simstudy.estimators.pca import pca
from simstudy.estimators.rts import rts
from simstudy.metrics.distance import subspace_distance
from simstudy.plugins.plugin import Plugin

# The leading directions of a panel, in order: those for fewer factors are the first columns.
Directions = Callable[[Floats, int], Floats]

# Two loading spaces are the same if they are no farther apart than the eigensolver's error.
_SAME_SPACE = 1e-8
# In a smaller panel the time goes to Python itself, and threads only wait for each other.
_THREADS_FROM_ENTRIES = 50_000
_MOST_THREADS = 8
# Up to so many rows, the weights of all pairs of rows fit in a thread's share of the memory.
_MOST_ROWS_PAIRED = 2048


class Sensitivity:
    """Every estimator and number of factors gets the same doubled entries."""

    def __init__(
        self, returns: pd.DataFrame, estimators: Sequence[Plugin], counts: Sequence[int], seed: int
    ) -> None:
        self._centred, self._seed = np.ascontiguousarray(returns - returns.mean()), seed
        self._estimators = [_Refitted(each, self._centred, counts, seed) for each in estimators]

    def at(self, share: float, replications: int, step: Callable[[], object]) -> Floats:
        """The distances, replications × estimators × counts. `step` is called for each."""
        found = []
        for distances in self._replicated(share, replications):
            found.append(distances)
            for _ in range(distances.size):
                step()
        return np.array(found)

    def _replicated(self, share: float, replications: int) -> Iterator[Floats]:
        def distances(replication: int) -> Floats:
            doubled = self._doubled(share, replication)
            return np.array([e.distances(doubled, share, replication) for e in self._estimators])

        # Any other estimator may use global state, such as NumPy's generator.
        are_safe = all(estimator.shortcut for estimator in self._estimators)
        if not are_safe or self._centred.size < _THREADS_FROM_ENTRIES:
            yield from map(distances, range(replications))
            return
        threads = ThreadPoolExecutor(min(joblib.cpu_count(), _MOST_THREADS))
        try:
            yield from threads.map(distances, range(replications))
        finally:
            threads.shutdown(cancel_futures=True)

    def _doubled(self, share: float, replication: int) -> Floats:
        """The panel with the entries doubled that draw the lowest lots."""
        count = round(share * self._centred.size)
        if count == 0:
            return self._centred
        lots = stream(self._seed, "contamination", share, replication).random(self._centred.shape)
        highest_lot = np.partition(lots, count - 1, axis=None)[count - 1]
        return np.asarray(self._centred * (1.0 + (lots <= highest_lot)))


class _Refitted:
    """One estimator's loadings for each count, and how far those of another panel lie from them."""

    def __init__(
        self, estimator: Plugin, centred: Floats, counts: Sequence[int], seed: int
    ) -> None:
        self._estimator, self._counts, self._seed = estimator, counts, seed
        self._originals = [self._loadings(centred, count, "original") for count in counts]
        self.shortcut = self._find_shortcut(centred)

    def distances(self, panel: Floats, *stream_path: object) -> list[float]:
        if self.shortcut:
            return self._nested_distances(self.shortcut, panel)
        return [
            _distance(self._loadings(panel, count, *stream_path), original)
            for count, original in zip(self._counts, self._originals, strict=True)
        ]

    def _loadings(self, panel: Floats, count: int, *stream_path: object) -> Floats:
        fit = fit_with(self._estimator, panel, count, *stream_path, seed=self._seed)
        return np.asarray(fit.loadings)

    def _find_shortcut(self, centred: Floats) -> Directions | None:
        """Of a complete panel, RTS and PCA are eigenvectors, so one fit serves every count."""
        if self._estimator.runs_users_code or np.isnan(centred).any():
            return None
        shortcut = {"rts": _rts_directions, "pca": _pca_directions}.get(self._estimator.name)
        # A parameter such as block_size makes another estimator of it, which shows here.
        if shortcut and max(self._nested_distances(shortcut, centred)) < _SAME_SPACE:
            return shortcut
        return None

    def _nested_distances(self, shortcut: Directions, panel: Floats) -> list[float]:
        directions = shortcut(panel, max(self._counts))
        return [
            _distance(directions[:, :count], original)
            for count, original in zip(self._counts, self._originals, strict=True)
        ]


def _distance(loadings: Floats, original: Floats) -> float:
    is_fitted = ~np.isnan(loadings.sum(axis=1) + original.sum(axis=1))
    return subspace_distance(loadings[is_fitted], original[is_fitted])


def _pca_directions(panel: Floats, count: int) -> Floats:
    return np.asarray(pca(panel, count).loadings)


def _rts_directions(panel: Floats, count: int) -> Floats:
    """To save memory, `rts` forms Kendall's matrix of a long panel. That takes twice as long."""
    if len(panel) <= _MOST_ROWS_PAIRED:
        terms = laplacian_terms(panel)

        def multiply(block: Floats) -> Floats:
            return np.asarray(sum(term.multiply(block) for term in terms))

        if (vectors := leading_eigenvectors(multiply, panel.shape[1], count)) is not None:
            return vectors
    return np.asarray(rts(panel, count).loadings)
