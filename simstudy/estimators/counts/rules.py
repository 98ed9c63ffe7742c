"""What a rule for the number of factors is, and the rules that `select_n_factors` knows by name."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.estimators.counts.likelihood import count_by_likelihood, most_identified
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.numerics.panels import safely_scaled

# What a rule for the number of factors is given, and what a rule is.


@dataclass(frozen=True)
class Search:
    """A search among the counts from `lowest` to `cap`, in a panel of `n` rows and `p` series.

    `eigenvalues` are the positive ones, descending. `fit` fits the panel with `cap` factors, for
    a rule that needs more than eigenvalues.
    """

    eigenvalues: Floats
    lowest: int
    cap: int
    n: int
    p: int
    fit: Callable[[], FactorFit]

    @property
    def counts(self) -> Floats:
        """k = 0, …, cap."""
        return np.arange(self.cap + 1.0)

    def eigenvalue(self, offset: int = 0) -> Floats:
        """μ_(k + offset) for each count k."""
        return self._with_mock_eigenvalue()[offset : offset + self.cap + 1]

    def sum_beyond(self, offset: int = 0) -> Floats:
        """V_(k + offset) for each count k, where V_k is the sum of the eigenvalues after μ_k."""
        sums_from = np.cumsum(self._with_mock_eigenvalue()[::-1])[::-1]
        return sums_from[offset + 1 : offset + self.cap + 2]

    def best(self, merits: Floats) -> int:
        """The allowed count with the largest merit."""
        return self.lowest + int(np.argmax(merits[self.lowest :]))

    def _with_mock_eigenvalue(self) -> Floats:
        # Ahn and Horenstein's μ₀ lets a ratio choose 0.
        mock = self.eigenvalues.sum() / math.log(min(self.n, self.p))
        return np.concatenate([[mock], self.eigenvalues, [0.0]])


@dataclass(frozen=True)
class Rule:
    """A way to count factors.

    Attributes
    ----------
    choose : callable
        From a search to the count.
    uses_kendall : bool
        Whether the eigenvalues are those of the spatial Kendall's tau matrix.
    counts_late_starts : bool
        Whether the pattern of late starts looks like further factors to this rule.
    spare_eigenvalues : int
        How many eigenvalues it needs beyond the cap.
    evens_the_noise : bool
        Whether the rule works on a panel of its own making, whose noise is of one size.
    """

    choose: Callable[[Search], int]
    uses_kendall: bool = False
    counts_late_starts: bool = False
    spare_eigenvalues: int = 1
    evens_the_noise: bool = False


@dataclass(frozen=True)
class PanelRule:
    """A way to count factors from the series that vary, gaps and all. It may always answer 0.

    `count` takes those series and the cap. `most` gives the most factors that so many series show.
    """

    count: Callable[[Floats, int], int]
    most: Callable[[int], int]


# Rules that look for the largest ratio between neighbouring eigenvalues μ or their sums V.


def eigenvalue_ratio(search: Search) -> int:
    """Maximise μ_k / μ_(k+1) (Ahn and Horenstein 2013)."""
    return search.best(search.eigenvalue() / search.eigenvalue(+1))


def growth_ratio(search: Search) -> int:
    """Maximise ln(V_(k−1) / V_k) / ln(V_k / V_(k+1)) (Ahn and Horenstein 2013)."""
    before, current, after = search.sum_beyond(-1), search.sum_beyond(), search.sum_beyond(+1)
    with np.errstate(divide="ignore"):  # V is 0 at the rank, which makes the last ratio 0
        return search.best(np.log(before / current) / np.log(current / after))


def contribution_ratio(search: Search) -> int:
    """Maximise ln(1 + μ_k / V_(k−1)) / ln(1 + μ_(k+1) / V_k) (Yu, He and Zhang 2019)."""
    current = np.log1p(search.eigenvalue() / search.sum_beyond(-1))
    following = np.log1p(search.eigenvalue(+1) / search.sum_beyond())
    return search.best(current / following)


# Bai and Ng's (2002) criteria: the unexplained variance V_k, plus a penalty for each factor.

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


# Onatski's (2010) rule, from the way in which the eigenvalues of noise crowd at their edge.

# The slope at the edge is fitted to so many eigenvalues.
EDGE_EIGENVALUES = 5
# A factor's gap is at least this multiple of that slope.
SLOPE_MULTIPLE = 2.0
_MAX_ROUNDS = 10


def edge_distribution(search: Search) -> int:
    """The last gap that is too wide for noise, or 0 if there is none."""
    return count_above_edge(search.eigenvalues, search.cap)


def count_above_edge(eigenvalues: Floats, cap: int, multiple: float = SLOPE_MULTIPLE) -> int:
    """Take all beyond `cap` as noise, count, and repeat with all beyond that count as noise."""
    gaps = eigenvalues[:cap] - eigenvalues[1 : cap + 1]
    count = cap
    for _ in range(_MAX_ROUNDS):
        wide_gaps = np.flatnonzero(gaps > multiple * _edge_slope(eigenvalues, count))
        previous = count
        count = int(wide_gaps[-1]) + 1 if len(wide_gaps) else 0
        if count == previous:
            break
    return count


def _edge_slope(eigenvalues: Floats, n_factors: int) -> float:
    """The size of the slope of the first eigenvalues of noise against (their number − 1)^(2/3)."""
    positions = np.arange(n_factors, min(n_factors + EDGE_EIGENVALUES, len(eigenvalues)))
    if len(positions) < 2:  # only in a panel of two series
        return 0.0
    places = positions ** (2 / 3)
    places -= places.mean()
    return abs(float(places @ eigenvalues[positions] / (places @ places)))


# The rank rule: fit too many factors, and count those that are strong.


def strong_factors(search: Search) -> int:
    """Count the factors whose mean square is over min(n, p)^(−1/3) of the largest."""
    scores = safely_scaled(search.fit().scores)[0]
    strengths = (scores**2).mean(axis=0)
    threshold = strengths.max() * min(search.n, search.p) ** (-1 / 3)
    return int((strengths > threshold).sum())


# The rule `horn`: parallel analysis (Horn 1965), against panels whose series were shuffled.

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
        for series_at in np.flatnonzero(~is_whole):  # sorting has put the gaps last
            shuffled[series_at, is_seen[series_at]] = rng.permutation(
                values[series_at, : is_seen[series_at].sum()]
            )
        by_chance.append(_leading_eigenvalues(shuffled, cap))
    thresholds = np.sort(by_chance, axis=0)[-((n_shuffles + 1) // _ONE_IN)]

    is_beyond = _leading_eigenvalues(np.nan_to_num(series), cap) > thresholds + _ROUNDING
    return len(is_beyond) if is_beyond.all() else int(is_beyond.argmin())


def _leading_eigenvalues(series: Floats, count: int) -> Floats:
    """Of the correlations of series that have length 1, by way of the smaller product."""
    product = series @ series.T if len(series) <= series.shape[1] else series.T @ series
    return np.asarray(np.linalg.eigvalsh(product)[::-1][:count], dtype=float)


# The rules that `select_n_factors` knows, by name.

RULES: dict[str, Rule | PanelRule] = {
    "er": Rule(eigenvalue_ratio),
    "gr": Rule(growth_ratio),
    "ic1": Rule(partial(information_criterion, first_penalty), counts_late_starts=True),
    "ic2": Rule(partial(information_criterion, second_penalty), counts_late_starts=True),
    "ic3": Rule(partial(information_criterion, third_penalty), counts_late_starts=True),
    "pc1": Rule(partial(panel_criterion, first_penalty), counts_late_starts=True),
    "pc2": Rule(partial(panel_criterion, second_penalty), counts_late_starts=True),
    "pc3": Rule(partial(panel_criterion, third_penalty), counts_late_starts=True),
    "mker": Rule(eigenvalue_ratio, uses_kendall=True),
    "mktcr": Rule(contribution_ratio, uses_kendall=True),
    "ed": Rule(edge_distribution, spare_eigenvalues=EDGE_EIGENVALUES),
    "edge": Rule(edge_distribution, evens_the_noise=True),
    "bic": PanelRule(count_by_likelihood, most_identified),
    "horn": PanelRule(count_by_shuffling, lambda n_series: n_series - 1),
    "rank": Rule(strong_factors),
}
