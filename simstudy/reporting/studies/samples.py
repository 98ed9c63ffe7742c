"""The few single replications that are kept for the figures."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from simstudy.base.arrays import Flags, Floats, Indices
from simstudy.base.summaries import SUMMARIES
from simstudy.reporting.performance.answers import Answers
from simstudy.reporting.studies.performance.keys import ESTIMATE, STUDENTISED, measure_name
from simstudy.reporting.studies.selection import Selection

# Figures show the replications of so many cells and terms, by evenly spaced order statistics.
MAX_SAMPLED_CELLS = 256
MAX_SAMPLED_TERMS = 12
_SAMPLE_POINTS = 2001
# Whole answers are kept for so many cells, and as many terms.
MAX_DRAWN_SETTINGS = 6
MOST_INTERVALS = 400
MOST_POINTS = 1000
_EXTREMES = 5


class Sample(NamedTuple):
    """Sorted values that stand for `size` replications, with the mean and sd of all of those."""

    values: Floats
    size: int
    mean: float
    sd: float


class Drawn(NamedTuple):
    """Some of a method's answers in one setting, of `size` that count.

    `ranked` are evenly spaced, in the order of their distance from the truth. `scattered` are the
    same replications for all methods: the first ones, and those in which any is extreme.
    """

    size: int
    ranked: Answers
    scattered: Answers


class Samples:
    """`values` is by cell, method and column, and `answers` by cell, term and method."""

    def __init__(self, selection: Selection, estimators: list[int], is_wanted: bool) -> None:
        self.values: dict[tuple[int, int, str], Sample] = {}
        self.answers: dict[tuple[int, str, int], Drawn] = {}
        self._selection, self._estimators = selection, estimators
        cells = selection.cells[:MAX_SAMPLED_CELLS] if is_wanted else []
        self._cell_ranks = {cell: rank for rank, cell in enumerate(cells)}
        self._term_ranks: dict[str, int] = {}

    @property
    def cells(self) -> Collection[int]:
        return self._cell_ranks

    def add(self, cell: int, method: int, column: str, values: Floats) -> None:
        """`values` are all there, with no NaN among them."""
        if len(values) and cell in self._cell_ranks and method in self._selection.methods:
            with np.errstate(over="ignore", invalid="ignore"):
                mean, sd = float(values.mean()), float(SUMMARIES["sd"].value(values))
            kept = np.sort(values)[_evenly(len(values), _SAMPLE_POINTS)]
            self.values[cell, method, column] = Sample(kept, len(values), mean, sd)

    def add_answers(
        self, answers: Answers, counts: Flags, cells: Indices, terms: list[str]
    ) -> None:
        """`cells` and `terms` are those of each setting."""
        wanted = [at for at, term in enumerate(terms) if self._is_sampled(int(cells[at]), term)]
        if not wanted:
            return
        rows = np.flatnonzero(counts)
        rows = rows[np.argsort(answers.group[rows], kind="stable")]
        starts = np.searchsorted(answers.group[rows], np.arange(answers.n_groups + 1))
        by_group = np.split(rows, starts[1:-1])
        for at in wanted:
            own = by_group[at * answers.n_methods : (at + 1) * answers.n_methods]
            by_method = dict(zip(self._estimators, map(answers.only, own), strict=True))
            self._add_setting(int(cells[at]), terms[at], by_method)

    def _is_sampled(self, cell: int, term: str) -> bool:
        if cell not in self._cell_ranks or not self._selection.has_term(term):
            return False
        return self._term_ranks.setdefault(term, len(self._term_ranks)) < MAX_SAMPLED_TERMS

    def _add_setting(self, cell: int, term: str, by_method: dict[int, Answers]) -> None:
        for method, own in by_method.items():
            self.add(cell, method, measure_name(ESTIMATE, term), own.estimate)
            if own.truth is not None and own.se is not None:
                with np.errstate(all="ignore"):
                    ratios = (own.estimate - own.truth) / own.se
                self.add(cell, method, measure_name(STUDENTISED, term), ratios[np.isfinite(ratios)])
        if max(self._cell_ranks[cell], self._term_ranks[term]) >= MAX_DRAWN_SETTINGS:
            return
        draws = _scattered_draws(list(by_method.values()))
        for method, own in by_method.items():
            order = np.argsort(_distances(own), kind="stable")
            ranked = own.only(order[_evenly(len(order), MOST_INTERVALS)])
            scattered = own.only(np.isin(own.draw, draws))
            self.answers[cell, term, method] = Drawn(len(order), ranked, scattered)


def _evenly(length: int, most: int) -> Indices:
    return np.linspace(0, length - 1, min(length, most)).round().astype(np.intp)


def _distances(answers: Answers) -> Floats:
    """From the truth, in standard errors; without any, in lengths of the interval's nearer arm."""
    if answers.truth is None or answers.lower is None or answers.upper is None:
        return np.zeros(len(answers.estimate))
    errors = answers.estimate - answers.truth
    unit = np.where(errors > 0, answers.estimate - answers.lower, answers.upper - answers.estimate)
    if answers.se is not None and not np.isnan(answers.se).all():
        unit = answers.se
    with np.errstate(all="ignore"):
        return np.where(errors == 0, 0, np.abs(errors) / np.maximum(unit, 0))


def _scattered_draws(methods: list[Answers]) -> Indices:
    draws = [np.unique(np.concatenate([own.draw[:MOST_POINTS] for own in methods]))[:MOST_POINTS]]
    for own in methods:
        for values in (own.estimate, own.se):
            if values is not None and not np.isnan(values).all():
                order = np.argsort(values)
                draws += [own.draw[order[:_EXTREMES]], own.draw[order[-_EXTREMES:]]]
    return np.concatenate(draws)
