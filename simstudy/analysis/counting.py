"""Counting a panel's factors by every rule."""

from dataclasses import dataclass

import pandas as pd

from simstudy.analysis.settings import AUTOMATIC_RULE
from simstudy.arrays import Floats
from simstudy.errors import InputError
from simstudy.estimators.counts.rules import RULES
from simstudy.estimators.counts.selecting import count_factors
from simstudy.estimators.counts.spectra import Matrix, Spectra

# The rank rule needs a whole Huber fit, which on more entries than this keeps the user waiting.
_RANK_RULE_ENTRIES = 10**5


@dataclass(frozen=True)
class FactorCounts:
    """Each rule's count of at most `limit`, and the two spectra as shares of their traces."""

    by_rule: dict[str, int]
    limit: int
    kendall: Floats
    covariance: Floats
    doubts: dict[str, str]

    def heading(self) -> str:
        skipped = (
            "" if "rank" in self.by_rule else " (but for rank, which is slow on so large a panel)"
        )
        return f"Number of factors by each rule{skipped}, of at most {self.limit}:"


def factor_counts(
    panel: pd.DataFrame,
    max_factors: int | None,
    wanted: object = None,
    block_size: int | None = None,
) -> FactorCounts:
    """By each rule. Slow ones are left out unless they are `wanted`."""
    spectra = Spectra(panel)
    rules = [
        r for r in RULES if r != "rank" or wanted == "rank" or panel.size <= _RANK_RULE_ENTRIES
    ]
    counts = {}
    for rule in rules:
        try:
            counts[rule] = count_factors(spectra, rule, max_factors, block_size=block_size)
        except InputError:  # the panel is too small for this rule
            if rule in (wanted, AUTOMATIC_RULE):
                raise
    count = counts[AUTOMATIC_RULE].value
    matrices = Matrix(True, block_size=block_size), Matrix(False)
    kendall, covariance = (spectra.eigenvalues(matrix, count) for matrix in matrices)
    return FactorCounts(
        {rule: count.value for rule, count in counts.items()},
        max(count.cap for count in counts.values()),
        kendall / kendall.sum(),
        covariance / covariance.sum(),
        {rule: count.doubt for rule, count in counts.items() if count.doubt},
    )
