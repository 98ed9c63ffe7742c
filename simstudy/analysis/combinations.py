"""Finding the series that are totals, averages or copies of others.

Such a series has no noise of its own, so it passes for a factor and misleads every count.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from simstudy.arrays import Floats, Indices

# An eigenvalue of the correlation matrix is taken for rounding if it is below this, and so many
# times smaller than the next. The second test spares smooth curves, whose eigenvalues fade away.
_NEARLY_ZERO = 2e-3
_CLEAR_GAP = 20
# Only the series that are observed in this share of the rows are searched.
_FULL_ENOUGH = 0.9
# With fewer rows for each series, chance alone gives small eigenvalues.
_ROWS_PER_SERIES = 2
# A series takes part in the relations if they have this much of their squared weight on it.
_TAKES_PART = 1e-4
# Among more series than this, it takes too long to tell the totals from their parts.
_MOST_SORTED_OUT = 60


def combinations(panel: pd.DataFrame) -> list[Any]:
    """The series to leave out so that none is a linear combination of the others."""
    full = panel.loc[:, panel.notna().mean() >= _FULL_ENOUGH].dropna()
    full = full.loc[:, full.max() > full.min()]
    n, p = full.shape
    if p < 3 or n < _ROWS_PER_SERIES * p:
        return []
    correlations = np.corrcoef(_rows_at_most_typical_length(full).T)
    values, vectors = np.linalg.eigh(correlations)
    n_relations = _number_of_relations(values)
    takes_part = (vectors[:, :n_relations] ** 2).sum(axis=1) > _TAKES_PART
    members = np.flatnonzero(takes_part)
    found = []
    for n_left in range(n_relations, 0, -1):
        position = _most_like_a_total(correlations[np.ix_(members, members)], n_left)
        found.append(members[position])
        members = np.delete(members, position)
    return list(full.columns[sorted(found)])


def _rows_at_most_typical_length(panel: pd.DataFrame) -> Floats:
    """A relation holds at any length of a row, and one wild row must not look like a relation."""
    deviations = (panel - panel.mean()).to_numpy()
    z = deviations / np.abs(deviations).mean(axis=0)
    lengths = np.linalg.norm(z, axis=1)
    weights = 1 / np.maximum(lengths, np.median(lengths) or 1.0)
    z -= np.average(z, axis=0, weights=weights**2)
    return np.asarray(z * weights[:, None])


def _number_of_relations(ascending: Floats) -> int:
    """At most half as many as series. More would be a factor model with little noise."""
    values = np.maximum(ascending[: len(ascending) // 2 + 1], 1e-12)
    is_last = (values[:-1] < _NEARLY_ZERO) & (values[1:] > _CLEAR_GAP * values[:-1])
    return int(np.flatnonzero(is_last)[-1]) + 1 if is_last.any() else 0


def _most_like_a_total(correlations: Floats, n_relations: int) -> int:
    """The last series that is a sum of others with positive weights, or else the most involved."""
    values, vectors = np.linalg.eigh(correlations)
    involvement = (vectors[:, :n_relations] ** 2).sum(axis=1)
    if len(values) <= _MOST_SORTED_OUT:
        root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
        rounding = max(values[n_relations - 1], 1e-12)
        last_first: Indices = np.arange(len(values))[::-1]
        for position in last_first:
            misfit = nnls(np.delete(root, position, axis=1), root[:, position])[1]
            if misfit**2 < _CLEAR_GAP * rounding:
                return int(position)
    return int(np.argmax(involvement))
