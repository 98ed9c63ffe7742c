"""One pass over a study's results, cell by cell, that keeps only what the report shows."""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.base.arrays import Floats
from simstudy.base.summaries import SUMMARIES
from simstudy.config.schema import ReportConfig
from simstudy.plugins.spec import METHOD_KINDS, Kind, Spec
from simstudy.reporting.studies.counting import Counting, exclusions
from simstudy.reporting.studies.incidents import Incidents
from simstudy.reporting.studies.labels import Labels
from simstudy.reporting.studies.measures import Measure, measures_of
from simstudy.reporting.studies.metric_rows import MetricRows, Value, typed_frame
from simstudy.reporting.studies.performance.from_file import EstimatesFile
from simstudy.reporting.studies.performance.keys import measure_name, performance_keys
from simstudy.reporting.studies.performance.rows import PerformanceRows, about_estimates
from simstudy.reporting.studies.samples import MAX_SAMPLED_TERMS, Samples
from simstudy.reporting.studies.selection import Selection
from simstudy.store.blocks import StoredRun


class _Tally(NamedTuple):
    """Of a method's fits in a cell. `warned` counts fits, and `warnings` their warnings."""

    cell: int
    method: int
    failures: int = 0
    warnings: int = 0
    not_converged: int = 0
    warned: int = 0
    non_finite_fits: int = 0
    unexamined: int = 0
    skipped: int = 0
    model_failures: int = 0
    seconds: float = math.nan
    factor_count: float = math.nan


class _MetricTally(NamedTuple):
    """Of a metric in those fits. It is `missing` where it is still to be computed."""

    cell: int
    method: int
    key: str
    own_failures: int
    non_finite: int
    missing: int


class StudySummary:
    """For each kind of method, its `measures` and a table with a row per cell, method and measure.

    A table has the fields of `Value`, `_Tally` and `_MetricTally`. `series` are the estimates, as
    figures name them.
    """

    def __init__(
        self,
        run: StoredRun,
        options: ReportConfig,
        baseline: int | None,
        powers: Mapping[str, int],
        keeps_samples: bool,
    ) -> None:
        self.manifest = manifest = run.manifest
        self.labels, self.selection = Labels(manifest, options.names), Selection(manifest, options)
        self.incidents, self.performance = Incidents(run), performance_keys(manifest)
        self.is_file = isinstance(run, EstimatesFile)
        self.is_paired = run.table.is_paired if isinstance(run, EstimatesFile) else True
        self.samples = Samples(self.selection, manifest.numbers("estimator"), keeps_samples)
        self._metrics = [own for kind in manifest.kinds for own in manifest.metrics_of(kind)]
        self._parts: list[dict[str, None]] = [{} for _ in self._metrics]
        self._tallies: list[_Tally] = []
        self._metric_tallies: list[_MetricTally] = []
        self._rows = MetricRows(
            manifest, baseline, options.common, powers, self.incidents, self.samples
        )
        self._estimates = self.performance and PerformanceRows(
            manifest, self.performance, options.common, self.samples
        )
        self._read(run, exclusions(options))
        self.measures = {kind: self._measures(kind) for kind in METHOD_KINDS}
        self.tables = {kind: self._table(kind) for kind in METHOD_KINDS}
        self.differences, self.medians = self._rows.differences(), self._rows.medians
        self.terms = self._estimates.terms if self._estimates else []
        self.series = self.performance.series(self.terms, self.labels) if self.performance else []
        of_failures = [measure_name("failed", term) for term in self.terms]
        self.incidents.add_tables(
            [t[~t["measure"].isin(of_failures)] for t in self.tables.values()]
        )

    def _read(self, run: StoredRun, exclude: list[str]) -> None:
        for block in run.blocks():
            self._add(Counting(block, exclude))
            del block  # before the next one is read
        if isinstance(run, EstimatesFile) and self._estimates:
            self._estimates.add_file(run.table, run.terms)
            places = range(len(self.manifest.cells)), range(len(self.manifest.methods))
            self._tallies = [_Tally(*place) for place in itertools.product(*places)]

    def _add(self, counting: Counting) -> None:
        self.incidents.add(counting)
        self._add_tallies(counting)
        for metric in {own.key: own for own in self.manifest.metrics}.values():
            self._add_metric_tallies(counting, metric)
        for metric, known_parts in zip(self._metrics, self._parts, strict=True):
            parts = counting.block.parts(metric)
            known_parts |= dict.fromkeys(parts)
            self._add_metric(counting, metric, parts)
        if self._estimates:
            self._estimates.add_block(counting)

    def _add_tallies(self, counting: Counting) -> None:
        block = counting.block
        is_non_finite = np.zeros_like(block.is_stored)
        for metric in self._metrics:
            is_non_finite |= block.read_non_finite(metric)
        counted = (
            counting.has_failed, counting.n_warnings, counting.is_unconverged, counting.has_warned,
            is_non_finite, block.is_unexamined(), counting.is_skipped, counting.is_undrawn,
        )  # fmt: skip
        sums = np.stack([own.sum(axis=2) for own in counted], axis=2).astype(int)
        for at in np.ndindex(sums.shape[:2]):
            seconds = _present(block.numbers("seconds")[at])
            counts = _present(block.numbers("factor_count")[at])
            tally = _Tally(block.cells[at[0]], at[1], *sums[at].tolist())
            self._tallies.append(
                tally._replace(
                    seconds=float(SUMMARIES["median"].value(seconds)) if len(seconds) else math.nan,
                    factor_count=float(counts.mean()) if len(counts) else math.nan,
                )
            )

    def _add_metric_tallies(self, counting: Counting, metric: Spec) -> None:
        block = counting.block
        counted = block.metric_failures(metric), block.read_non_finite(metric)
        sums = [np.count_nonzero(own, axis=2) for own in (*counted, counting.is_missing(metric))]
        for at in np.ndindex(sums[0].shape):
            place = block.cells[at[0]], at[1], metric.key
            self._metric_tallies.append(_MetricTally(*place, *(own[at] for own in sums)))

    def _add_metric(self, counting: Counting, metric: Spec, parts: dict[str, Floats]) -> None:
        measures = measures_of(metric, list(parts), self.manifest, self.labels)
        shown = self.selection.measures(measures, measures)
        sampled = list(dict.fromkeys(own.column for own in shown))[:MAX_SAMPLED_TERMS]
        by_part = itertools.groupby(measures, lambda own: own.column)
        for (column, own), values in zip(by_part, parts.values(), strict=True):
            self._rows.add(counting, list(own), values, column in sampled)

    def _measures(self, kind: Kind) -> list[Measure]:
        measures = []
        if kind == "estimator" and self.performance and self._estimates:
            measures += self.performance.measures(self._estimates.terms, self.labels)
        for metric, parts in zip(self._metrics, self._parts, strict=True):
            if metric.measures(kind):
                measures += measures_of(metric, list(parts) or [""], self.manifest, self.labels)
        return measures

    def _table(self, kind: Kind) -> pd.DataFrame:
        """With a row even where nothing is stored."""
        measures = self.measures[kind]
        names = [own.name for own in measures if not own.is_performance]
        places = itertools.product(
            range(len(self.manifest.cells)), self.manifest.numbers(kind), names
        )
        rows = [self._rows.values.get(place) or Value(*place) for place in places]
        tallies = typed_frame(self._metric_tallies, _MetricTally)
        table = typed_frame(rows, Value)
        table["key"] = table["measure"].map({m.name: m.metric.key for m in measures})
        table = table.astype({"key": str}).merge(tallies, how="left")
        table = table.merge(typed_frame(self._tallies, _Tally), how="left")
        table["failures"] += table.pop("own_failures")
        if kind == "estimator" and self._estimates:
            estimates = self._performance_table(self._estimates, tallies)[table.columns]
            table = pd.concat([estimates, table]) if len(table) else estimates
            table = in_order(table, measures)
        return table.drop(columns="key").reset_index(drop=True)

    def _performance_table(self, estimates: PerformanceRows, tallies: pd.DataFrame) -> pd.DataFrame:
        assert self.performance is not None
        table = estimates.table()
        self.incidents.add_estimates(table, list(about_estimates(table, self.manifest)))
        table = table.assign(key=self.performance.gatherer.key, spread=math.nan, is_unpaired=False)
        table = table.merge(tallies[["cell", "method", "key", "missing"]], how="left")
        table = table.merge(typed_frame(self._tallies, _Tally), how="left")
        if self.is_file:
            n_rows = table["replications"].where(table["metric"] == "failed")
            n_rows = n_rows.groupby([table["cell"], table["method"], table["term"]]).transform(
                "max"
            )
            table["missing"] = self.manifest.replications - n_rows.astype(int)
        return table.assign(failures=table["own_failures"])


def in_order(table: pd.DataFrame, measures: list[Measure]) -> pd.DataFrame:
    """The rows of these measures: by cell, method and term, and then in the measures' order."""
    terms = {term: at for at, term in enumerate(dict.fromkeys(own.term for own in measures))}
    ordered = sorted(measures, key=lambda own: terms[own.term])
    order = table["measure"].map({own.name: at for at, own in enumerate(ordered)})
    table = table.assign(order=order).dropna(subset="order")
    return table.sort_values(["cell", "method", "order"]).drop(columns="order")


def with_metric_and_summary(table: pd.DataFrame, measures: list[Measure]) -> pd.DataFrame:
    """The table as the result files have it, with these two columns in place of `measure`."""
    place = list(table.columns).index("measure")
    names, table = table["measure"], table.drop(columns="measure")
    table.insert(place, "metric", names.map({m.name: m.title for m in measures}).astype(str))
    table.insert(place + 1, "summary", names.map({m.name: m.summary for m in measures}).astype(str))
    return table


def _present(values: Floats) -> Floats:
    kept: Floats = values[~np.isnan(values)]
    return kept
