"""Counting a panel's factors by every rule."""

from dataclasses import dataclass

import pandas as pd

from simstudy.analysis.fitting import LONG_PANEL, QUICK_BLOCK_SIZE
from simstudy.analysis.settings import AUTOMATIC_RULE
from simstudy.base.arrays import Floats
from simstudy.errors import InputError
from simstudy.estimators.counts.rules import RULES
from simstudy.estimators.counts.selecting import count_factors
from simstudy.estimators.counts.spectra import Matrix, Spectra

# The rank rule needs a whole Huber fit, and around gaps several. On more entries than these, it
# would keep the user waiting.
_RANK_RULE_ENTRIES = 10**5
_RANK_RULE_ENTRIES_WITH_GAPS = 10**4


@dataclass(frozen=True)
class FactorCounts:
    """Each rule's count of at most `limit`, and the two spectra as shares of their traces."""

    by_rule: dict[str, int]
    limit: int
    kendall: Floats
    covariance: Floats
    doubts: dict[str, str]

    def heading(self) -> str:
        if "rank" in self.by_rule:
            return f"Number of factors by each rule, of at most {self.limit}:"
        return f"Number of factors by each rule but the slow rank, of at most {self.limit}:"


def factor_counts(
    panel: pd.DataFrame,
    max_factors: int | None,
    wanted: object = AUTOMATIC_RULE,
    block_size: int | None = None,
) -> FactorCounts:
    """The count by each built-in rule. Only the `wanted` one is worth waiting for."""
    spectra = Spectra(panel)
    quick_blocks = block_size
    # In a long panel the rules compare rows within blocks, unless that would change a count that
    # is asked for and takes only one pass over the pairs.
    is_by_kendall = isinstance(wanted, str) and wanted in RULES and RULES[wanted].uses_kendall
    needs_all_pairs = is_by_kendall and not spectra.has_gaps
    if block_size is None and not needs_all_pairs and len(panel) > LONG_PANEL:
        quick_blocks = QUICK_BLOCK_SIZE
    rank_limit = _RANK_RULE_ENTRIES_WITH_GAPS if spectra.has_gaps else _RANK_RULE_ENTRIES
    counts = {}
    for name, rule in RULES.items():
        if name == "rank" and wanted != "rank" and panel.size > rank_limit:
            continue
        blocks = quick_blocks if rule.uses_kendall else block_size
        try:
            counts[name] = count_factors(spectra, name, max_factors, block_size=blocks)
        except InputError:  # the panel is too small for this rule
            if name in (wanted, AUTOMATIC_RULE):
                raise
    n_filled = counts[AUTOMATIC_RULE].value
    kendall = spectra.eigenvalues(Matrix(is_kendall=True, block_size=quick_blocks), n_filled)
    covariance = spectra.eigenvalues(Matrix(is_kendall=False), n_filled)
    return FactorCounts(
        by_rule={name: count.value for name, count in counts.items()},
        limit=max(count.cap for count in counts.values()),
        kendall=kendall / kendall.sum(),
        covariance=covariance / covariance.sum(),
        doubts={name: count.doubt for name, count in counts.items() if count.doubt},
    )
