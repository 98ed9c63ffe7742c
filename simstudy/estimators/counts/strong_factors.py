"""The rank rule: fit too many factors, and count those that are strong."""

from simstudy.estimators.counts.search import Search
from simstudy.estimators.numerics.panels import safely_scaled


def strong_factors(search: Search) -> int:
    """Count the factors whose mean square is over min(n, p)^(−1/3) of the largest."""
    scores = safely_scaled(search.fit().scores)[0]
    strengths = (scores**2).mean(axis=0)
    threshold = strengths.max() * min(search.n, search.p) ** (-1 / 3)
    return int((strengths > threshold).sum())
