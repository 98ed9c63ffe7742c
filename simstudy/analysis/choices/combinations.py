"""Finding the series that are totals, averages or copies of others.

Such a series has no noise of its own, so it passes for a factor and misleads every count.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from simstudy.base.arrays import Floats

# The smallest eigenvalues of the correlation matrix stand for relations if they are below the
# first of these, and the next eigenvalue is above the second and many times larger. That spares
# smooth curves, whose eigenvalues fade away.
_NEARLY_ZERO = 5e-3
_NOISE = 1e-2
_CLEAR_GAP = 10
# An eigenvalue below the first of these stands for an exact relation, if the next is above the
# second. Those of an interpolated curve pass through both in small steps.
_ROUNDING = 1e-12
_CLEAR_OF_ROUNDING = 1e-8
# Only the series that are observed in this share of the rows are searched.
_FULL_ENOUGH = 0.9
# With fewer rows for each series, chance alone gives small eigenvalues.
_ROWS_PER_SERIES = 2
# A series takes part in the relations if they have this much of their squared weight on it.
_TAKES_PART = 1e-4
# A series is a sum of others if its misfit is at most so many times the relations' own.
_SLACK = 20
# Misfits within this ratio are equal.
_TIE = 1.01
# Among more series than this, it takes too long to tell the totals from their parts.
_MOST_SORTED_OUT = 60


def combinations(panel: pd.DataFrame) -> list[Any]:
    """The series to leave out so that none is a linear combination of the others."""
    full = panel.loc[:, panel.notna().mean() >= _FULL_ENOUGH].dropna()
    full = full.loc[:, full.max() > full.min()]
    n, p = full.shape
    if p < 3 or n < _ROWS_PER_SERIES * p:
        return []
    correlations = np.atleast_2d(np.corrcoef(_rows_at_most_typical_length(full).T))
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
    """Fewer than half as many as series. More would be a factor model with little noise."""
    values = ascending[: (len(ascending) + 1) // 2]
    own, following = values[:-1], values[1:]
    is_last = (own < _NEARLY_ZERO) & (following > np.maximum(_CLEAR_GAP * own, _NOISE))
    is_last |= (own < _ROUNDING) & (following > _CLEAR_OF_ROUNDING)
    return int(np.flatnonzero(is_last)[-1]) + 1 if is_last.any() else 0


def _most_like_a_total(correlations: Floats, n_relations: int) -> int:
    """The series that a sum of others with positive weights fits best, or else the most involved.

    Of a series and its copy, that is the later one.
    """
    values, vectors = np.linalg.eigh(correlations)
    if len(values) <= _MOST_SORTED_OUT:
        root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
        misfits = np.array(
            [nnls(np.delete(root, at, axis=1), root[:, at])[1] ** 2 for at in range(len(values))]
        )
        if misfits.min() < _SLACK * max(values[n_relations - 1], _ROUNDING):
            return int(np.flatnonzero(misfits <= _TIE * misfits.min() + _ROUNDING)[-1])
    return int(np.argmax((vectors[:, :n_relations] ** 2).sum(axis=1)))
