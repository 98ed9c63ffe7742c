"""One pass over a study's results, cell by cell, that keeps only what the report shows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simstudy.arrays import Floats
from simstudy.estimators.numerics.regressions import row_medians
from simstudy.reporting.studies.incidents import Incidents
from simstudy.reporting.studies.statistics import (
    Z,
    median_mcse,
    paired_difference,
    present,
    summarise,
)
from simstudy.store.blocks import Block, StoredRun
from simstudy.store.manifest import StoredPlugin
from simstudy.text import with_setting

MAX_BOXES = 256
_SAMPLE_POINTS = 2001
_TALLIES = ["failures", "warnings", "not_converged", "seconds", "factor_count"]


@dataclass(frozen=True)
class Measure:
    """A column of the tables. `column` is its name in `load_results`."""

    title: str
    summary: str
    best: Any = "none"
    column: str = ""
    metric: StoredPlugin | None = None


RULE_MEASURES = [
    Measure("mean", "mean"),
    Measure("exact", "share", "high"),
    Measure("under", "share"),
    Measure("over", "share"),
    Measure("rmse", "rms", "low"),
]


class Summary:
    """`fits` and `counts` have a row per cell, method and measure; `replications` counts the
    values behind it. `samples` and `medians` are by cell, method and column, for the figures;
    the medians are of the columns in `powers`, raised to those."""

    def __init__(
        self, run: StoredRun, baseline: int | None, digits: int, powers: dict[str, int]
    ) -> None:
        self.manifest = manifest = run.manifest
        self._baseline, self._powers = baseline, powers
        self._metric_failures: dict[tuple[int, int, object], int] = {}
        self.incidents = Incidents(run)
        self.samples: dict[tuple[int, int, str], Floats] = {}
        self.medians: dict[tuple[int, int, str], tuple[float, float]] = {}
        self._parts: list[dict[str, None]] = [{} for _ in manifest.metrics]
        self._rows: dict[str, list[Any]] = {"estimator": [], "rule": [], "tally": [], "paired": []}
        for block in run.blocks():
            self._add(block)
            del block  # before the next one is read
        self.measures = [
            _measure(metric, part)
            for metric, parts in zip(manifest.metrics, self._parts, strict=True)
            for part in parts or [""]
        ]
        self.fits = self._table("estimator", self.measures)
        # Enough for a 95% interval no wider than one unit of the last digit printed.
        ratio = Z * self.fits["mcse"] / (0.5 * 10.0**-digits)
        needed = np.maximum(2, np.ceil(self.fits["replications"] * ratio**2))
        self.fits["replications_needed"] = needed
        self.counts = self._table("rule", RULE_MEASURES)
        self.differences = _frame(self._rows["paired"], ["difference", "mcse"], ["replications"])

    def _add(self, block: Block) -> None:
        self.incidents.add(block)
        columns = []
        for metric, parts in zip(self.manifest.metrics, self._parts, strict=True):
            own = block.parts(metric)
            parts |= dict.fromkeys(own)
            columns += [(_measure(metric, part), values) for part, values in own.items()]
        for position, cell in enumerate(block.cells):
            for number, method in enumerate(self.manifest.methods):
                at = position, number
                counts = present(block.numbers("factor_count")[at])
                seconds = present(block.numbers("seconds")[at])
                self._rows["tally"].append(
                    (
                        cell,
                        number,
                        block.has_failed[at].sum(),
                        np.nansum(block.numbers("warnings")[at]),
                        (block.numbers("converged")[at] == 0).sum(),
                        row_medians(seconds[None]).item() if len(seconds) else np.nan,
                        counts.mean() if len(counts) else np.nan,
                    )
                )
                if method.kind == "rule":
                    self._add_rule(cell, number, counts)
                    continue
                for measure, values in columns:
                    self._add_metric(cell, number, measure, values[position])
        for metric in self.manifest.metrics:
            failures = np.count_nonzero(block.metric_failures(metric), axis=2)
            for position, number in np.argwhere(failures):
                self._metric_failures[block.cells[position], number, metric.full_label] = failures[
                    position, number
                ]

    def _add_rule(self, cell: int, number: int, counts: Floats) -> None:
        excess = counts - self.manifest.cells[cell].model["n_factors"]
        samples = counts, excess == 0, excess < 0, excess > 0, excess
        for measure, values in zip(RULE_MEASURES, samples, strict=True):
            statistics = summarise(measure.summary, values.astype(float))
            self._rows["rule"].append((cell, number, measure.title, *statistics, len(counts)))

    def _add_metric(self, cell: int, number: int, measure: Measure, values: Floats) -> None:
        """`values` is methods × replications."""
        own = present(values[number])
        self._rows["estimator"].append(
            (cell, number, measure.title, *summarise(measure.summary, own), len(own))
        )
        if measure.summary == "share" and ((own < 0) | (own > 1)).any():
            self.incidents.odd_shares.add(measure.column)
        if cell < MAX_BOXES:
            picks = np.linspace(0, len(own) - 1, min(len(own), _SAMPLE_POINTS)).round().astype(int)
            self.samples[cell, number, measure.column] = np.sort(own)[picks]
        if measure.column in self._powers and own.any():
            raised = own ** self._powers[measure.column]
            self.medians[cell, number, measure.column] = np.median(raised), median_mcse(raised)
        if self._baseline is not None and number != self._baseline:
            both = ~np.isnan(values[number] + values[self._baseline])
            paired = paired_difference(
                measure.summary, values[number][both], values[self._baseline][both]
            )
            self._rows["paired"].append((cell, number, measure.title, *paired, both.sum()))

    def _table(self, kind: str, measures: list[Measure]) -> pd.DataFrame:
        """With a row even where nothing is stored."""
        keys = [
            (
                cell,
                number,
                measure.title,
                self._metric_failures.get(
                    (cell, number, measure.metric and measure.metric.full_label), 0
                ),
            )
            for cell in range(len(self.manifest.cells))
            for number in self.manifest.numbers(kind)
            for measure in measures
        ]
        every = _frame(keys, [], ["own_failures"])
        table = every.merge(
            _frame(self._rows[kind], ["value", "spread", "mcse"], ["replications"]), how="left"
        )
        tallies = pd.DataFrame(self._rows["tally"], columns=["cell", "method", *_TALLIES])
        table = table.fillna({"replications": 0}).merge(tallies, how="left")
        table["failures"] += table.pop("own_failures")
        return table.astype(dict.fromkeys(["replications", *_TALLIES[:3]], int))


def _measure(metric: StoredPlugin, part: str) -> Measure:
    options = metric.options
    title = with_setting(str(options.get("title", metric.label)), metric.setting) + part
    summary = str(options.get("summary", "mean"))
    return Measure(title, summary, options.get("best", "low"), metric.full_label + part, metric)


def _frame(rows: list[Any], numbers: list[str], counts: list[str]) -> pd.DataFrame:
    """Typed even when it has no rows."""
    types = {"cell": int, "method": int, "metric": str}
    types |= dict.fromkeys(numbers, float) | dict.fromkeys(counts, int)
    return pd.DataFrame(rows, columns=list(types)).astype(types)
