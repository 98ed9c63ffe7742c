"""The summaries of a study's metrics, as rows."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, get_type_hints

import numpy as np
import pandas as pd

from simstudy.base.arrays import Flags, Floats
from simstudy.base.summaries import SUMMARIES, Summary, find_summary
from simstudy.plugins.spec import Spec
from simstudy.reporting.studies.counting import Counting, in_common
from simstudy.reporting.studies.incidents import Incidents
from simstudy.reporting.studies.measures import Measure
from simstudy.reporting.studies.samples import Samples
from simstudy.store.manifest import Manifest


class Value(NamedTuple):
    """One summary, with what became of the replications.

    Attributes
    ----------
    replications : int
        Those behind the value.
    doubtful : int
        The fits behind it that did not converge, or in which the metric read NaN or infinity.
    inapplicable, no_number : int
        Those without a value although nothing went wrong, and those that gave no finite number.
    excluded, discarded : int
        Those that the keys of `report` left out, and those of them left out for their own fault.
    is_unpaired : bool
        Whether it is a ratio, from other replications than one of its methods' own summaries.
    """

    cell: int
    method: int
    measure: str
    value: float = math.nan
    spread: float = math.nan
    mcse: float = math.nan
    replications: int = 0
    doubtful: int = 0
    inapplicable: int = 0
    no_number: int = 0
    excluded: int = 0
    discarded: int = 0
    is_unpaired: bool = False


class _Difference(NamedTuple):
    cell: int
    method: int
    measure: str
    difference: float
    mcse: float
    replications: int


class _Series(NamedTuple):
    """A cell's values, as methods × replications, with NaN for those that do not count."""

    cell: int
    values: Floats
    is_doubtful: Flags


class MetricRows:
    """`medians` are by cell, method and column: of the columns in `powers`, raised to those."""

    def __init__(
        self,
        manifest: Manifest,
        baseline: int | None,
        is_common: bool,
        powers: Mapping[str, int],
        incidents: Incidents,
        samples: Samples,
    ) -> None:
        self.values: dict[tuple[int, int, str], Value] = {}
        self.medians: dict[tuple[int, int, str], tuple[float, float]] = {}
        self._differences: list[_Difference] = []
        self._manifest, self._baseline, self._is_common = manifest, baseline, is_common
        self._powers, self._incidents, self._samples = powers, incidents, samples

    def differences(self) -> pd.DataFrame:
        return typed_frame(self._differences, _Difference)

    def add(
        self, counting: Counting, measures: list[Measure], values: Floats, is_sampled: bool
    ) -> None:
        """The summaries of one series of values, which is cells × methods × replications."""
        metric, column = measures[0].metric, measures[0].column
        methods = [at for at, own in enumerate(self._manifest.methods) if metric.measures(own.kind)]
        counts, tallies = self._counted(counting, metric, values, methods)
        values, is_doubtful = np.where(counts, values, np.nan), counting.is_doubtful(metric)
        for position, cell in enumerate(counting.block.cells):
            series = _Series(cell, values[position], is_doubtful[position])
            for method in methods:
                own = values[position, method][counts[position, method]]
                if is_sampled:
                    self._samples.add(cell, method, column, own)
                if column in self._powers and own.any():
                    powered = own ** self._powers[column]
                    self.medians[cell, method, column] = SUMMARIES["median"].of(powered)
                tally = {name: numbers[position][method] for name, numbers in tallies.items()}
                for measure in measures:
                    summary = find_summary(measure.summary)
                    self._incidents.add_values(metric, column, summary, own)
                    row = _summarised(series, method, own, measure, summary)
                    self.values[cell, method, measure.name] = row._replace(**tally)
                    self._add_difference(series, method, measure, summary)

    def _counted(
        self, counting: Counting, metric: Spec, values: Floats, methods: list[int]
    ) -> tuple[Flags, dict[str, Any]]:
        """Which values count, and for each cell and method how many do not, and why."""
        has_value = ~np.isnan(values)
        is_inapplicable = counting.is_inapplicable(metric, values)
        counts = is_sound = has_value & ~counting.is_excluded_from(metric)
        if self._is_common:
            takes_part = has_value.any(axis=2) | ~is_inapplicable.any(axis=2)
            takes_part &= np.isin(np.arange(values.shape[1]), methods)
            counts = in_common(is_sound, takes_part)
        flags = {
            "inapplicable": is_inapplicable & ~counting.is_skipped,
            "no_number": counting.block.is_measured(metric) & ~has_value & ~counting.is_skipped,
            "excluded": has_value & ~counts,
            "discarded": has_value & ~is_sound,
        }
        return counts, {name: own.sum(axis=2).tolist() for name, own in flags.items()}

    def _add_difference(
        self, series: _Series, method: int, measure: Measure, summary: Summary
    ) -> None:
        baseline, methods = self._baseline, self._manifest.methods
        if baseline is None or method == baseline or measure.relative_to is not None:
            return
        if methods[method].kind == methods[baseline].kind:
            both = _in_both(series.values[method], series.values[baseline])
            own, base = series.values[method][both], series.values[baseline][both]
            difference, error = summary.difference(own, base)
            row = _Difference(series.cell, method, measure.name, difference, error, len(own))
            self._differences.append(row)


def _summarised(
    series: _Series, method: int, own: Floats, measure: Measure, summary: Summary
) -> Value:
    place, values = (series.cell, method, measure.name), series.values
    base = measure.relative_to
    if base is None:
        value, error = summary.of(own)
        spread = summary.spread.of(own) if len(own) > 1 else math.nan
        n_doubtful = np.count_nonzero(series.is_doubtful[method] & ~np.isnan(values[method]))
        return Value(*place, value, spread, error, len(own), int(n_doubtful))
    both = _in_both(values[method], values[base])
    ratio, error = summary.ratio(values[method][both], values[base][both])
    n_pairs, n_base = int(both.sum()), int(np.count_nonzero(~np.isnan(values[base])))
    n_doubtful = np.count_nonzero(series.is_doubtful[list({method, base})] & both)
    is_unpaired = 0 < n_pairs < max(len(own), n_base)
    return Value(*place, ratio, math.nan, error, n_pairs, int(n_doubtful), is_unpaired=is_unpaired)


def _in_both(own: Floats, base: Floats) -> Flags:
    """The replications in which both have a value."""
    both: Flags = ~(np.isnan(own) | np.isnan(base))
    return both


def typed_frame(rows: list[Any], row_type: type) -> pd.DataFrame:
    """Typed even when it has no rows."""
    types = get_type_hints(row_type)
    columns = zip(*rows, strict=True) if rows else [()] * len(types)
    pairs = zip(types.items(), columns, strict=True)
    return pd.DataFrame(
        {
            name: pd.Series(own, dtype=str) if kind is str else np.array(own, kind)
            for (name, kind), own in pairs
        }
    )
