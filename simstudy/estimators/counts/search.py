"""What a rule for the number of factors is given, and what a rule is."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.estimators.fitting.factor_fit import FactorFit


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
