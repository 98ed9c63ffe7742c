"""Bai and Ng's (2002) criteria: the unexplained variance V_k, plus a penalty for each factor."""

import math
from collections.abc import Callable

import numpy as np

from simstudy.estimators.counts.search import Search

Penalty = Callable[[int, int], float]


def first_penalty(n: int, p: int) -> float:
    rate = (n + p) / (n * p)
    return rate * math.log(1 / rate)


def second_penalty(n: int, p: int) -> float:
    return (n + p) / (n * p) * math.log(min(n, p))


def third_penalty(n: int, p: int) -> float:
    return math.log(min(n, p)) / min(n, p)


def information_criterion(penalty: Penalty, search: Search) -> int:
    """Minimise ln V_k + k · penalty."""
    costs = np.log(search.sum_beyond()) + search.counts * penalty(search.n, search.p)
    return search.best(-costs)


def panel_criterion(penalty: Penalty, search: Search) -> int:
    """Minimise V_k + k · V_cap · penalty."""
    unexplained = search.sum_beyond()
    costs = unexplained + search.counts * unexplained[-1] * penalty(search.n, search.p)
    return search.best(-costs)
