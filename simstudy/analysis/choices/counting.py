"""Counting a panel's factors by every rule."""

import math
from dataclasses import dataclass

import pandas as pd

from simstudy.analysis.fitting import LONG_PANEL, QUICK_BLOCK_SIZE
from simstudy.analysis.settings import AUTOMATIC_RULE
from simstudy.base.arrays import Floats
from simstudy.errors import InputError
from simstudy.estimators.counts.rules import RULES
from simstudy.estimators.counts.search import Rule
from simstudy.estimators.counts.selecting import count_factors
from simstudy.estimators.counts.spectra import Matrix, Spectra

FOR_NARROW_PANELS = "bic"
FOR_CASES = "horn"
# A panel is narrow below so many series, if it has so many rows for each.
_NARROW_BELOW = 10
_ROWS_PER_SERIES = 2
_ROWS_FOR_LISTING = 2000
# Horn's rule takes the correlations of many panels, each for up to so many multiplications.
_HORN_MULTIPLICATIONS = 10**9
# The rank rule needs a whole Huber fit, and around gaps several. On more entries than these, it
# would keep the user waiting.
_RANK_RULE_ENTRIES = 10**5
_RANK_RULE_ENTRIES_WITH_GAPS = 10**4


@dataclass(frozen=True)
class FactorCounts:
    """Each rule's count of at most `limit`, and the two spectra as shares of their traces.

    `if_fading` is the larger count that `edge` offers where the factors fade out gradually.
    `hidden_errors` are there if they were found beside the counts.
    """

    by_rule: dict[str, int]
    limit: int
    kendall: Floats
    covariance: Floats
    doubts: dict[str, str]
    if_fading: int | None = None
    hidden_errors: "pd.Series[float] | None" = None

    def heading(self) -> str:
        return f"Number of factors by each rule, of at most {self.limit}:"


def factor_counts(
    panel: pd.DataFrame,
    max_factors: int | None,
    wanted: object = AUTOMATIC_RULE,
    block_size: int | None = None,
    *,
    has_time: bool = True,
    is_quick: bool = False,
) -> FactorCounts:
    """The count by the `wanted` rule, and by each other one that suits the panel and is quick."""
    whole = Spectra(panel)
    spectra = _thinned(panel) if is_quick and whole.has_gaps and len(panel) > LONG_PANEL else whole
    quick_blocks = block_size
    # In a long panel the rules compare rows within blocks, unless that would change a count that
    # is asked for and takes only one pass over the pairs.
    needs_all_pairs = isinstance(wanted, str) and _uses_kendall(wanted) and not whole.has_gaps
    if block_size is None and not needs_all_pairs and len(panel) > LONG_PANEL:
        quick_blocks = QUICK_BLOCK_SIZE
    counts = {}
    for name in RULES:
        if name != wanted and not _is_listed(name, whole, has_time, is_quick):
            continue
        own = whole if name in (wanted, FOR_NARROW_PANELS, FOR_CASES) else spectra
        blocks = quick_blocks if _uses_kendall(name) else block_size
        try:
            counts[name] = count_factors(own, name, max_factors, block_size=blocks)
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
        if_fading=next((count.if_fading for count in counts.values() if count.if_fading), None),
    )


def _thinned(panel: pd.DataFrame) -> Spectra:
    """Evenly spaced rows, for the rules that are only listed. Each fills the gaps several times."""
    return Spectra(panel.iloc[:: math.ceil(len(panel) / _ROWS_FOR_LISTING)])


def _uses_kendall(name: str) -> bool:
    rule = RULES.get(name)
    return isinstance(rule, Rule) and rule.uses_kendall


def _is_listed(name: str, spectra: Spectra, has_time: bool, is_quick: bool) -> bool:
    """Whether a rule that nobody asked for is worth its time."""
    n, p = len(spectra.panel), len(spectra.panel.T)
    if name == "rank":
        most = _RANK_RULE_ENTRIES_WITH_GAPS if spectra.has_gaps else _RANK_RULE_ENTRIES
        return not is_quick and n * p <= most
    if name == FOR_NARROW_PANELS:
        return p < _NARROW_BELOW and n >= _ROWS_PER_SERIES * p
    if name == FOR_CASES:  # shuffling would undo what a row has in common with the next
        return not has_time and n * p * min(n, p) <= _HORN_MULTIPLICATIONS
    return True
