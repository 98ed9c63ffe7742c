"""Failures, warnings and whatever else should make a reader doubt a value, in words."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.base.arrays import Floats, Indices
from simstudy.base.summaries import Summary
from simstudy.base.text import counted, some_of
from simstudy.plugins.spec import Spec
from simstudy.store.blocks import Block, StoredRun, damage_note
from simstudy.store.commands import checked_command
from simstudy.study.convention import convention_for
from simstudy.study.replay import replay_command


class _Failure(NamedTuple):
    """The failures of a method in a cell, or with `metric` those of one of its metrics."""

    cell: int
    method: int
    metric: str
    failures: int
    replication: int
    message: str | None


@dataclass
class _Record:
    """What befell one method. `phrases` counts the fits of which each is true."""

    n_stored: int = 0
    n_hopeless_cells: int = 0
    n_warnings: int = 0
    first_warning: str | None = None
    phrases: Counter[str] = field(default_factory=Counter)


class Incidents:
    """Gathered block by block. Methods go by their numbers."""

    def __init__(self, run: StoredRun) -> None:
        self._run, self._manifest = run, run.manifest
        self._records = [_Record() for _ in run.manifest.methods]
        self._convention = convention_for(run.manifest.specs, run.manifest.has_sizes)
        self._failures: list[_Failure] = []
        self._repeating: list[tuple[int, int]] = []
        self._odd_shares: dict[str, None] = {}
        self._metrics_with_values: set[str] = set()
        self._some_refit_never_succeeded = False
        self.notes: list[str] = []

    def add(self, block: Block) -> None:
        self._add_records(block)
        self._add_failures(block, "", block.failures())
        for metric in self._manifest.metrics:
            self._add_failures(block, metric.full_label, block.metric_failures(metric))
            is_hopeless = block.failed_refits(metric).any(axis=2)
            is_hopeless &= ~block.is_measured(metric).any(axis=2)
            self._some_refit_never_succeeded |= bool(is_hopeless.any())
        for digests in np.fmax.reduce(block.numbers("draw"), axis=1):
            known = digests[~np.isnan(digests)]
            if n_repeats := len(known) - len(np.unique(known)):
                self._repeating.append((n_repeats, len(known)))

    def add_values(self, metric: Spec, column: str, summary: Summary, values: Floats) -> None:
        """Take note of the values that are about to be summarised."""
        if len(values):
            self._metrics_with_values.add(metric.key)
        if summary.name == "share" and ((values < 0) | (values > 1)).any():
            self._odd_shares[column] = None

    @property
    def failures(self) -> pd.DataFrame:
        """A row per cell, method and metric that failed, with its first message."""
        columns = ["cell", "method", "metric", "failures", "first replication", "message"]
        return pd.DataFrame(self._ordered_failures(), columns=columns)

    @property
    def some_method_never_succeeded(self) -> bool:
        is_hopeless = any(record.n_hopeless_cells for record in self._records)
        return is_hopeless or self._some_refit_never_succeeded

    def replay(self) -> str | None:
        if not self._failures:
            return None
        first, manifest = self._ordered_failures()[0], self._manifest
        label = manifest.methods[first.method].full_label
        return replay_command(self._run, manifest.cells[first.cell], first.replication, label)

    def lines(self) -> list[str]:
        lines = [damage_note(path) for path in sorted(self._run.damaged)]
        cautions = *self._manifest.cautions, *self._about_values()
        lines += [f"Warning: {text}" for text in cautions]
        lines += self._remarks() + self.notes
        for number, method in enumerate(self._manifest.methods):
            lines += self._about_method(number, method.full_label)
        n_stored = sum(record.n_stored for record in self._records)
        if n_stored < (n_expected := self._run.n_expected()):
            line = f"Only {n_stored:,} of {n_expected:,} results are stored."
            if command := checked_command(self._manifest.command):
                line += (
                    " The rest come from the recorded command, which runs the code that it "
                    f"names: {command}"
                )
            lines.append(line)
        return lines

    def _add_records(self, block: Block) -> None:
        cells = [self._manifest.cells[cell].model for cell in block.cells]
        n_warnings, first_warnings = block.warnings()
        for number, record in enumerate(self._records):
            stored, failed = block.is_stored[:, number], block.has_failed[:, number]
            record.n_stored += int(stored.sum())
            is_hopeless = failed.any(axis=1) & (failed == stored).all(axis=1)
            record.n_hopeless_cells += int(is_hopeless.sum())
            record.n_warnings += int(n_warnings[:, number].sum())
            codes = first_warnings[:, number]
            if record.first_warning is None and codes.any():
                record.first_warning = block.texts[codes[codes > 0][0]]
            is_unsettled = block.numbers("converged")[:, number] == 0
            record.phrases["did not converge"] += int(is_unsettled.sum())
            counts = block.numbers("factor_count")[:, number]
            method = self._manifest.methods[number]
            for phrase, is_true in self._convention.notable_counts(method, cells, counts):
                record.phrases[phrase] += int(is_true.sum())

    def _add_failures(self, block: Block, metric: str, codes: Indices) -> None:
        texts = block.texts
        for position, method in np.argwhere(codes.any(axis=2)).tolist():
            where = np.flatnonzero(codes[position, method]).tolist()
            message = texts[codes[position, method, where[0]]]
            cell = block.cells[position]
            self._failures.append(_Failure(cell, method, metric, len(where), where[0], message))

    def _ordered_failures(self) -> list[_Failure]:
        return sorted(self._failures, key=lambda own: (bool(own.metric), own.cell, own.method))

    def _about_values(self) -> Iterator[str]:
        if self._repeating:
            repeats, total = np.sum(self._repeating, axis=0)
            yield (
                f"in {counted(len(self._repeating), 'cell')}, {repeats:,} of {total:,} "
                "replications are identical to an earlier one in what was drawn, so the standard "
                "errors are too small. Let the model or distribution draw from its `rng`."
            )
        if self._odd_shares:
            yield (
                f"{some_of(self._odd_shares)} is summarised as a share, but has values outside 0 "
                "to 1. Their mean is shown."
            )

    def _remarks(self) -> list[str]:
        """That a metric does not apply to one method is a warning only if it applies to none."""
        specs = {spec.key: spec for spec in reversed(self._manifest.specs)}
        lines = []
        for remark in self._manifest.remarks:
            if spec := specs.get(remark.keys[0] if remark.keys else ""):
                text = f"{spec.kind} {spec.label} {remark.text}"
                is_harmless = not self._metrics_with_values.isdisjoint(remark.keys[1:])
                lines.append(f"The {text}" if is_harmless else f"Warning: the {text}")
        return list(dict.fromkeys(lines))

    def _about_method(self, number: int, label: str) -> Iterator[str]:
        record = self._records[number]
        of_all = f"of {counted(record.n_stored, 'fit')}"
        by_metric: dict[str, list[_Failure]] = {}
        for failure in self._ordered_failures():
            if failure.method == number:
                by_metric.setdefault(failure.metric, []).append(failure)
        for metric, failures in by_metric.items():
            subject = f"The metric {metric} of {label}" if metric else label
            line = f"{subject} failed in {sum(own.failures for own in failures):,} {of_all}"
            if not metric and record.n_hopeless_cells:
                line += f", and never succeeded in {counted(record.n_hopeless_cells, 'cell')}"
            yield f"{line}. First: {failures[0].message}"
        if record.n_warnings:
            count = counted(record.n_warnings, "warning")
            yield f"{label} gave {count}. First: {record.first_warning}"
        for phrase, n_fits in record.phrases.items():
            if n_fits:
                yield f"{label} {phrase} in {n_fits:,} {of_all}."
