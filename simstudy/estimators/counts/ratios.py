"""Rules that look for the largest ratio between neighbouring eigenvalues μ or their sums V."""

import numpy as np

from simstudy.estimators.counts.search import Search


def eigenvalue_ratio(search: Search) -> int:
    """Maximise μ_k / μ_(k+1) (Ahn and Horenstein 2013)."""
    return search.best(search.eigenvalue() / search.eigenvalue(+1))


def growth_ratio(search: Search) -> int:
    """Maximise ln(V_(k−1) / V_k) / ln(V_k / V_(k+1)) (Ahn and Horenstein 2013)."""
    before, own, after = search.sum_beyond(-1), search.sum_beyond(), search.sum_beyond(+1)
    with np.errstate(divide="ignore"):  # V is 0 at the rank, which makes the last ratio 0
        return search.best(np.log(before / own) / np.log(own / after))


def contribution_ratio(search: Search) -> int:
    """Maximise ln(1 + μ_k / V_(k−1)) / ln(1 + μ_(k+1) / V_k) (Yu, He and Zhang 2019)."""
    own = np.log1p(search.eigenvalue() / search.sum_beyond(-1))
    following = np.log1p(search.eigenvalue(+1) / search.sum_beyond())
    return search.best(own / following)
