"""Failures, warnings and whatever else should make a reader doubt a value, in words."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.base.arrays import Flags, Floats, Indices
from simstudy.base.text import counted, some_of
from simstudy.measures.measure import Measure
from simstudy.measures.summary import FAILURE_COLUMNS, Incidents
from simstudy.plugins.spec import Spec
from simstudy.store.blocks import Block, StoredRun, damage_note
from simstudy.store.manifest import checked_command
from simstudy.store.outcome import IN_THE_MODEL
from simstudy.study.cell import convention_for
from simstudy.study.replay import replay_command

# In place of a method's number.
THE_MODEL = -1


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

    n_tried: int = 0
    n_failed_cells: int = 0
    n_warnings: int = 0
    first_warning: str | None = None
    phrases: Counter[str] = field(default_factory=Counter)


class RunIncidents:
    """Gathers the incidents of a run, block by block. Methods go by their numbers."""

    def __init__(self, run: StoredRun) -> None:
        self._run, self._manifest = run, run.manifest
        self._records = [_Record() for _ in run.manifest.methods]
        self._convention = convention_for(run.manifest.specs, run.manifest.has_sizes)
        self._failures: list[_Failure] = []
        self._repeating: list[tuple[int, int]] = []
        self._reordered: dict[str, None] = {}
        self._odd_shares: dict[str, None] = {}
        self._metrics_with_values: set[str] = set()
        self._n_stored = 0
        self._always_failed = False

    def add(self, block: Block) -> None:
        is_tried = block.is_tried()
        self._n_stored += int(block.is_stored.sum())
        self._add_records(block, is_tried)
        self._reordered |= dict.fromkeys(block.reordered_terms())
        self._add_failures(block, "", block.failures() * is_tried)
        self._add_model_failures(block)
        for metric in self._manifest.metrics:
            self._add_failures(block, metric.full_label, block.metric_failures(metric))
            always_failed = block.failed_refits(metric).any(axis=2)
            always_failed &= ~block.is_measured(metric).any(axis=2)
            self._always_failed |= bool(always_failed.any())
        for digests in np.fmax.reduce(block.numbers("draw"), axis=1):
            known = digests[~np.isnan(digests)]
            if n_repeats := len(known) - len(np.unique(known)):
                self._repeating.append((n_repeats, len(known)))

    def add_values(self, metric: Spec, measures: list[Measure], values: Floats | Indices) -> None:
        """Take note of the values that are about to be summarised."""
        if len(values):
            self._metrics_with_values.add(metric.key)
        for measure in measures:
            if measure.summary == "share" and ((values < 0) | (values > 1)).any():
                self._odd_shares[measure.stem] = None

    def found(self) -> Incidents:
        failures = pd.DataFrame(self._ordered_failures(), columns=FAILURE_COLUMNS)
        always_failed = self._always_failed or any(r.n_failed_cells for r in self._records)
        return Incidents(self._lines(), failures, self._replay(), always_failed)

    def _replay(self) -> str | None:
        if not self._failures:
            return None
        first, manifest = self._ordered_failures()[0], self._manifest
        label = manifest.methods[max(first.method, 0)].full_label
        return replay_command(self._run, manifest.cells[first.cell], first.replication, label)

    def _lines(self) -> list[str]:
        lines = [damage_note(path) for path in sorted(self._run.damaged)]
        cautions = *self._manifest.cautions, *self._about_values()
        lines += [f"Warning: {text}" for text in cautions]
        lines += self._remarks()
        lines += self._about_model()
        for number, method in enumerate(self._manifest.methods):
            lines += self._about_method(number, method.full_label)
        if self._n_stored < (n_expected := self._run.n_expected()):
            line = f"Only {self._n_stored:,} of {n_expected:,} results are stored."
            if command := checked_command(self._manifest.command):
                line += (
                    " The rest come from the recorded command, which runs the code that it "
                    f"names: {command}"
                )
            lines.append(line)
        return lines

    def _add_records(self, block: Block, is_tried: Flags) -> None:
        manifest, is_unconverged = self._manifest, block.numbers("converged") == 0
        cells = [manifest.cells[cell].model for cell in block.cells]
        n_warnings, first_warnings = block.warnings()
        metrics = [metric for kind in manifest.kinds for metric in manifest.metrics_of(kind)]
        for number, record in enumerate(self._records):
            tried = is_tried[:, number]
            failed = block.has_failed[:, number] & tried
            record.n_tried += int(tried.sum())
            always_failed = failed.any(axis=1) & (failed == tried).all(axis=1)
            record.n_failed_cells += int(always_failed.sum())
            record.n_warnings += int(n_warnings[:, number].sum())
            codes = first_warnings[:, number]
            if record.first_warning is None and codes.any():
                record.first_warning = block.texts[codes[codes > 0][0]]
            record.phrases["did not converge"] += int(is_unconverged[:, number].sum())
            for metric in metrics:
                phrase = f"gave NaN or infinity to the metric {metric.full_label}"
                record.phrases[phrase] += int(block.read_non_finite(metric)[:, number].sum())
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

    def _add_model_failures(self, block: Block) -> None:
        """Once for each replication, though each method has a row for it."""
        failed_in_model = block.failed_in_model()
        is_undrawn = np.asarray(failed_in_model.any(axis=1))
        for position in np.flatnonzero(is_undrawn.any(axis=1)).tolist():
            where = np.flatnonzero(is_undrawn[position]).tolist()
            codes = (block.failures() * failed_in_model)[position, :, where[0]]
            message = (block.texts[codes.max()] or "").removeprefix(IN_THE_MODEL)
            cell = block.cells[position]
            self._failures.append(_Failure(cell, THE_MODEL, "", len(where), where[0], message))
            is_stored = block.is_stored[position].any(axis=0)
            self._always_failed |= bool((is_undrawn[position] == is_stored).all())

    def _about_model(self) -> Iterator[str]:
        if failures := [
            failure for failure in self._ordered_failures() if failure.method == THE_MODEL
        ]:
            count = counted(sum(failure.failures for failure in failures), "replication")
            yield (
                f"The model failed in {count} of {counted(len(failures), 'cell')}, where no "
                "method was called. First: "
                f"{failures[0].message}{self._about_decimals(failures[0])}"
            )

    def _about_decimals(self, failure: _Failure) -> str:
        """YAML reads 1e2 as a decimal number, which cannot stand for a size or a count."""
        values = dict(self._manifest.cells[failure.cell].model)
        if failure.method != THE_MODEL:
            values |= self._manifest.methods[failure.method].params
        whole = {n: v for n, v in values.items() if isinstance(v, float) and v.is_integer()}
        if not re.search(r"(?i)^(Type|Index)Error.*(integer|float)", failure.message or ""):
            return ""
        stop = "" if str(failure.message).endswith(".") else "."
        named = {n: v for n, v in whole.items() if str(v) in str(failure.message)} or whole
        return "".join(
            f"{stop} Note that {name}={value} is no integer, and neither is a number written like "
            f"1e2. If it is a count, write {int(value)}."
            for name, value in sorted(named.items(), key=lambda item: -abs(item[1]))[:1]
        )

    def _ordered_failures(self) -> list[_Failure]:
        return sorted(
            self._failures, key=lambda failure: (bool(failure.metric), failure.cell, failure.method)
        )

    def _about_values(self) -> Iterator[str]:
        if self._repeating:
            repeats, total = np.sum(self._repeating, axis=0)
            yield (
                f"in {counted(len(self._repeating), 'cell')}, {repeats:,} of {total:,} "
                "replications are identical to an earlier one in what was drawn, so the standard "
                "errors are too small. Let the model or distribution draw from its `rng`."
            )
        if self._reordered:
            yield (
                f"the true values have no names, and are matched with the terms by position. But "
                f"{some_of(self._reordered)} do not always stand at the same position, so some are "
                "compared with the wrong value. Give the truth as a dict or a Series."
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
        of_all = f"of {counted(record.n_tried, 'fit')}"
        by_metric: dict[str, list[_Failure]] = {}
        for failure in self._ordered_failures():
            if failure.method == number:
                by_metric.setdefault(failure.metric, []).append(failure)
        for metric, failures in by_metric.items():
            subject = f"The metric {metric} of {label}" if metric else label
            line = f"{subject} failed in {sum(failure.failures for failure in failures):,} {of_all}"
            if not metric and record.n_failed_cells:
                line += f", and never succeeded in {counted(record.n_failed_cells, 'cell')}"
            yield f"{line}. First: {failures[0].message}{self._about_decimals(failures[0])}"
        if record.n_warnings:
            count = counted(record.n_warnings, "warning")
            yield f"{label} gave {count}. First: {record.first_warning}"
        for phrase, n_fits in record.phrases.items():
            if n_fits:
                yield f"{label} {phrase} in {n_fits:,} {of_all}."
