"""One pass over a study's results, cell by cell, that keeps only what the report shows."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, get_type_hints

import numpy as np
import pandas as pd

from simstudy.base.arrays import Floats
from simstudy.base.summaries import SUMMARIES
from simstudy.plugins.spec import METHOD_KINDS, Kind, Spec
from simstudy.reporting.studies.incidents import Incidents
from simstudy.reporting.studies.labels import Labels
from simstudy.reporting.studies.measures import Measure, measures_of
from simstudy.store.blocks import Block, StoredRun

# Figures show the replications of so many cells, by so many evenly spaced order statistics.
MAX_SAMPLED_CELLS = 256
_SAMPLE_POINTS = 2001
_MEDIAN = SUMMARIES["median"]


class Sample(NamedTuple):
    """Sorted values that stand for `size` replications, with the mean and sd of all of those."""

    values: Floats
    size: int
    mean: float
    sd: float


class _Value(NamedTuple):
    """`replications` counts the values behind it, and `inapplicable` those that were NaN."""

    cell: int
    method: int
    measure: str
    value: float = math.nan
    spread: float = math.nan
    mcse: float = math.nan
    replications: int = 0
    inapplicable: int = 0


class _Tally(NamedTuple):
    cell: int
    method: int
    failures: int
    warnings: int
    not_converged: int
    seconds: float
    factor_count: float


class _Difference(NamedTuple):
    cell: int
    method: int
    measure: str
    difference: float
    mcse: float
    replications: int


class StudySummary:
    """For each kind of method, its `measures` and a table with a row per cell, method and measure.

    `samples` and `medians` are for the figures, by cell, method and metric's column. The medians
    are of the columns in `powers`, raised to those.
    """

    def __init__(
        self, run: StoredRun, labels: Labels, baseline: int | None, powers: Mapping[str, int]
    ) -> None:
        self.manifest, self.labels = run.manifest, labels
        self.incidents = Incidents(run)
        self.samples: dict[tuple[int, int, str], Sample] = {}
        self.medians: dict[tuple[int, int, str], tuple[float, float]] = {}
        self._baseline, self._powers = baseline, powers
        self._values: dict[tuple[int, int, str], _Value] = {}
        self._tallies: list[_Tally] = []
        self._differences: list[_Difference] = []
        self._metric_failures: dict[tuple[int, int, str], int] = {}
        self._parts: list[dict[str, None]] = [{} for _ in self.manifest.metrics]
        for block in run.blocks():
            self._add(block)
            del block  # before the next one is read
        self.measures = {kind: self._measures(kind) for kind in METHOD_KINDS}
        self.tables = {kind: self._table(kind) for kind in METHOD_KINDS}
        self.differences = _frame(self._differences, _Difference)

    def _add(self, block: Block) -> None:
        self.incidents.add(block)
        self._add_tallies(block)
        for metric, known_parts in zip(self.manifest.metrics, self._parts, strict=True):
            parts = block.parts(metric)
            known_parts |= dict.fromkeys(parts)
            for part, values in parts.items():
                self._add_metric(block, metric, part, values)
            failures = np.count_nonzero(block.metric_failures(metric), axis=2)
            for position, method in np.argwhere(failures):
                place = block.cells[position], method, metric.full_label
                self._metric_failures[place] = failures[position, method]

    def _add_tallies(self, block: Block) -> None:
        failures = block.has_failed.sum(axis=2)
        warnings = block.warnings()[0].sum(axis=2)
        unsettled = (block.numbers("converged") == 0).sum(axis=2)
        for at in np.ndindex(failures.shape):
            seconds = _present(block.numbers("seconds")[at])
            counts = _present(block.numbers("factor_count")[at])
            self._tallies.append(
                _Tally(
                    block.cells[at[0]],
                    at[1],
                    failures[at],
                    int(warnings[at]),
                    unsettled[at],
                    float(_MEDIAN.value(seconds)) if len(seconds) else math.nan,
                    float(counts.mean()) if len(counts) else math.nan,
                )
            )

    def _add_metric(self, block: Block, metric: Spec, part: str, values: Floats) -> None:
        """`values` is cells × methods × replications."""
        measures = measures_of(metric, part, self.manifest, self.labels)
        methods = [at for at, own in enumerate(self.manifest.methods) if metric.measures(own.kind)]
        inapplicable = (block.is_measured(metric) & np.isnan(values)).sum(axis=2)
        for position, cell in enumerate(block.cells):
            for method in methods:
                self._add_sample(cell, method, measures[0].column, values[position, method])
                for measure in measures:
                    row = self._summarised(cell, method, measure, values[position])
                    row = row._replace(inapplicable=inapplicable[position, method])
                    self._values[cell, method, measure.name] = row
                    self._add_difference(cell, method, measure, values[position])

    def _summarised(self, cell: int, method: int, measure: Measure, values: Floats) -> _Value:
        """`values` is methods × replications."""
        summary, own = measure.summary, _present(values[method])
        self.incidents.add_values(measure.metric, measure.column, summary, own)
        if measure.relative_to is not None:
            own, base = _paired(values[method], values[measure.relative_to])
            ratio, error = summary.ratio(own, base)
            return _Value(cell, method, measure.name, ratio, math.nan, error, len(own))
        value, error = summary.of(own)
        spread = summary.spread.of(own) if len(own) > 1 else math.nan
        return _Value(cell, method, measure.name, value, spread, error, len(own))

    def _add_difference(self, cell: int, method: int, measure: Measure, values: Floats) -> None:
        baseline, methods = self._baseline, self.manifest.methods
        if baseline is None or method == baseline or measure.relative_to is not None:
            return
        if methods[method].kind == methods[baseline].kind:
            own, base = _paired(values[method], values[baseline])
            difference, error = measure.summary.difference(own, base)
            row = _Difference(cell, method, measure.name, difference, error, len(own))
            self._differences.append(row)

    def _add_sample(self, cell: int, method: int, column: str, values: Floats) -> None:
        own = _present(values)
        if len(own) and cell < MAX_SAMPLED_CELLS:
            picks = np.linspace(0, len(own) - 1, min(len(own), _SAMPLE_POINTS)).round().astype(int)
            sd = float(SUMMARIES["sd"].value(own))
            sample = Sample(np.sort(own)[picks], len(own), float(own.mean()), sd)
            self.samples[cell, method, column] = sample
        if column in self._powers and own.any():
            self.medians[cell, method, column] = _MEDIAN.of(own ** self._powers[column])

    def _measures(self, kind: Kind) -> list[Measure]:
        measures = []
        for metric, parts in zip(self.manifest.metrics, self._parts, strict=True):
            if metric.measures(kind) and kind in self.manifest.kinds:
                for part in parts or [""]:
                    measures += measures_of(metric, part, self.manifest, self.labels)
        return measures

    def _table(self, kind: Kind) -> pd.DataFrame:
        """With a row even where nothing is stored."""
        rows, metric_failures = [], []
        for cell in range(len(self.manifest.cells)):
            for method in self.manifest.numbers(kind):
                for measure in self.measures[kind]:
                    place = cell, method, measure.name
                    rows.append(self._values.get(place) or _Value(*place))
                    label = measure.metric.full_label
                    metric_failures.append(self._metric_failures.get((cell, method, label), 0))
        table = _frame(rows, _Value).merge(_frame(self._tallies, _Tally), how="left")
        table["failures"] += np.array(metric_failures, dtype=int)
        return table


def with_metric_and_summary(table: pd.DataFrame, measures: list[Measure]) -> pd.DataFrame:
    """The table as the result files have it, with these two columns in place of `measure`."""
    by_name = {measure.name: measure for measure in measures}
    own = [by_name[name] for name in table["measure"]]
    place = list(table.columns).index("measure")
    table = table.drop(columns="measure")
    table.insert(place, "metric", pd.Series([m.title for m in own], table.index, str))
    table.insert(place + 1, "summary", pd.Series([m.summary.name for m in own], table.index, str))
    return table


def _present(values: Floats) -> Floats:
    kept: Floats = values[~np.isnan(values)]
    return kept


def _paired(own: Floats, base: Floats) -> tuple[Floats, Floats]:
    """The replications in which both have a value."""
    both = ~(np.isnan(own) | np.isnan(base))
    return own[both], base[both]


def _frame(rows: list[Any], row_type: type) -> pd.DataFrame:
    """Typed even when it has no rows."""
    types = get_type_hints(row_type)
    return pd.DataFrame(rows, columns=list(types)).astype(types)
