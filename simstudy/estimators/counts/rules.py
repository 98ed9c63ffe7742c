"""The rules that `select_n_factors` knows, by name."""

from functools import partial

from simstudy.estimators.counts.criteria import (
    first_penalty,
    information_criterion,
    panel_criterion,
    second_penalty,
    third_penalty,
)
from simstudy.estimators.counts.edge_distribution import EDGE_EIGENVALUES, edge_distribution
from simstudy.estimators.counts.likelihood import count_by_likelihood, most_identified
from simstudy.estimators.counts.parallel_analysis import count_by_shuffling
from simstudy.estimators.counts.ratios import contribution_ratio, eigenvalue_ratio, growth_ratio
from simstudy.estimators.counts.search import PanelRule, Rule
from simstudy.estimators.counts.strong_factors import strong_factors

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
