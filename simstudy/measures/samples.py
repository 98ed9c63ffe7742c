"""The few single replications that are kept for the figures."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from simstudy.base.arrays import Floats, Indices
from simstudy.measures.arrays import Arrays
from simstudy.measures.counting import Batch
from simstudy.measures.definitions import quantile
from simstudy.measures.measure import Measure, with_term
from simstudy.measures.performance_keys import PerformanceKeys

# Figures show the replications of so many cells and terms, by evenly spaced order statistics.
MAX_SAMPLED_CELLS = 256
MAX_SAMPLED_TERMS = 12
_SAMPLE_POINTS = 2001
# Whole answers are kept for so many cells, and as many terms.
MAX_DRAWN_SETTINGS = 8
MOST_INTERVALS = 400
MOST_POINTS = 1000
_EXTREMES = 5


@dataclass(frozen=True)
class Sampling:
    """What the figures want.

    `cells` and `methods` are numbers, and `shows` tells if a measure is shown for a term. `powers`
    names the metrics whose median is wanted, each with the power to raise it to first.
    """

    cells: Sequence[int] = ()
    methods: Collection[int] = ()
    shows: Callable[[Measure | None, str], bool] = lambda *_: True
    powers: Mapping[str, int] = field(default_factory=dict)


class Sample(NamedTuple):
    """Sorted values that stand for `size` replications, with the mean and sd of all of those."""

    values: Floats
    size: int
    mean: float
    sd: float


class Answers(NamedTuple):
    """Some answers of one method in one setting. What it does not give is NaN."""

    replication: Indices
    estimate: Floats
    truth: Floats
    se: Floats
    lower: Floats
    upper: Floats

    def only(self, rows: Indices) -> "Answers":
        return Answers._make(values[rows] for values in self)


class KeptAnswers(NamedTuple):
    """A method's answers in one setting, for figures, of `size` that count.

    `ranked` are evenly spaced, in the order of their distance from the truth. `scattered` are the
    same replications for all methods: the first ones, and those in which any is extreme.
    """

    size: int
    ranked: Answers
    scattered: Answers


class Samples:
    """`values` and `medians` are by cell, method and series; `answers` by cell, term and method."""

    def __init__(self, sampling: Sampling) -> None:
        self.values: dict[tuple[int, int, str], Sample] = {}
        self.medians: dict[tuple[int, int, str], tuple[float, float]] = {}
        self.answers: dict[tuple[int, str, int], KeptAnswers] = {}
        self.cells = {cell: rank for rank, cell in enumerate(sampling.cells[:MAX_SAMPLED_CELLS])}
        self._sampling = sampling
        self._ranks: dict[str, dict[str, int]] = {}

    def add(self, batch: Batch, keys: PerformanceKeys | None) -> None:
        with np.errstate(all="ignore"):
            if "values" in batch.data.roles:
                self._add_metric(batch)
            elif keys is not None:
                self._add_estimates(batch, keys)

    def _add_metric(self, batch: Batch) -> None:
        (cells, terms, methods), data, first = batch.places, batch.data, batch.measures[0]
        assert first.series is not None
        name = with_term(first.series.name, terms[0])
        if name in self._sampling.powers:
            medians, _, errors, _ = quantile(
                data, data["values"] ** self._sampling.powers[name], 0.5
            )
            errors = np.where(data.size > 1, errors, np.nan)  # type: ignore[arg-type]
            for at, method in np.argwhere(data.kept(data["values"]).any(axis=-1)).tolist():
                self.medians[cells[at], methods[method], name] = (
                    medians[at, method],
                    errors[at, method],
                )
        is_shown = any(self._sampling.shows(m, m.term or terms[0]) for m in batch.measures)
        if (
            is_shown
            and first.kind == "estimator"
            and self._rank(first.names[-1], name) < MAX_SAMPLED_TERMS
        ):
            for at in (at for at, cell in enumerate(cells) if cell in self.cells):
                for position, method in enumerate(methods):
                    values = data["values"][at, position][data.counts[at, position]]
                    self._add_values(int(cells[at]), method, name, values)

    def _add_estimates(self, batch: Batch, keys: PerformanceKeys) -> None:
        cells, terms, methods = batch.places
        for at, (cell, term) in enumerate(zip(cells.tolist(), terms, strict=True)):
            if cell not in self.cells or not self._sampling.shows(None, term):
                continue
            if (rank := self._rank("", term)) >= MAX_SAMPLED_TERMS:
                continue
            by_method = {
                method: _answers(batch.data, at, own) for own, method in enumerate(methods)
            }
            for method, own in by_method.items():
                every = own.estimate, (own.estimate - own.truth) / own.se
                for measure, values in zip(keys.series, every, strict=True):
                    assert measure.series is not None
                    name = with_term(measure.series.name, term)
                    self._add_values(cell, method, name, values[np.isfinite(values)])
            if max(self.cells[cell], rank) < MAX_DRAWN_SETTINGS:
                self._add_answers(cell, term, by_method)

    def _rank(self, family: str, name: str) -> int:
        ranks = self._ranks.setdefault(family, {})
        return ranks.setdefault(name, len(ranks))

    def _add_values(self, cell: int, method: int, name: str, values: Floats) -> None:
        if len(values) and method in self._sampling.methods:
            sd = float(values.std(ddof=1)) if len(values) > 1 else np.nan
            kept = np.sort(values)[_evenly(len(values), _SAMPLE_POINTS)]
            self.values[cell, method, name] = Sample(kept, len(values), float(values.mean()), sd)

    def _add_answers(self, cell: int, term: str, by_method: dict[int, Answers]) -> None:
        replications = _scattered_replications(list(by_method.values()))
        for method, own in by_method.items():
            order = np.argsort(_distances(own), kind="stable")
            ranked = own.only(order[_evenly(len(order), MOST_INTERVALS)])
            scattered = own.only(np.flatnonzero(np.isin(own.replication, replications)))
            self.answers[cell, term, method] = KeptAnswers(len(order), ranked, scattered)


def _answers(data: Arrays, setting: int, method: int) -> Answers:
    counting = np.flatnonzero(data.counts[setting, method])
    absent = np.broadcast_to(np.nan, data.counts.shape)
    arrays = (data.roles.get(role, absent) for role in Answers._fields[1:])
    return Answers(counting, *(array[setting, method][counting] for array in arrays))


def _evenly(length: int, most: int) -> Indices:
    return np.linspace(0, length - 1, min(length, most)).round().astype(np.intp)


def _distances(answers: Answers) -> Floats:
    """From the truth, in standard errors; without any, in lengths of the interval's nearer arm.

    So too for one-sided intervals, which never miss on their open side.
    """
    errors = answers.estimate - answers.truth
    unit = np.where(errors > 0, answers.estimate - answers.lower, answers.upper - answers.estimate)
    is_one_sided = np.isinf(answers.lower).any() or np.isinf(answers.upper).any()
    if not (is_one_sided or np.isnan(answers.se).all()):
        unit = answers.se
    return np.where(errors == 0, 0, np.abs(errors) / np.maximum(unit, 0))


def _scattered_replications(methods: list[Answers]) -> Indices:
    first = np.unique(np.concatenate([own.replication[:MOST_POINTS] for own in methods]))
    replications = [first[:MOST_POINTS]]
    for own in methods:
        for values in (own.estimate, own.se):
            if not np.isnan(values).all():
                ranked = own.replication[np.argsort(values)]
                replications += [ranked[:_EXTREMES], ranked[-_EXTREMES:]]
    return np.concatenate(replications)
