"""Failures, warnings and whatever else should make a reader doubt a value, in words."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from simstudy.estimators.counts.selecting import search_cap
from simstudy.store.blocks import Block, StoredRun, damage_note
from simstudy.store.commands import checked_command
from simstudy.study.replay import replay_command
from simstudy.text import counted, some_of


class Incidents:
    """Gathered block by block. Methods go by their numbers."""

    def __init__(self, run: StoredRun) -> None:
        self._run = run
        self._totals: Counter[tuple[str, int]] = Counter()
        self._first_warning: dict[int, str | None] = {}
        self._failures: list[tuple[Any, ...]] = []
        self._repeating: list[tuple[int, int]] = []
        self.odd_shares: set[str] = set()

    def add(self, block: Block) -> None:
        manifest, texts = self._run.manifest, block.texts
        counts = block.numbers("factor_count")
        true = np.array([[manifest.cells[cell].model["n_factors"]] for cell in block.cells])
        sides = [min(manifest.cells[cell].model[side] for side in "pn") for cell in block.cells]
        failures = [("", block.messages("error"))]
        failures += [
            (metric.full_label, block.metric_failures(metric)) for metric in manifest.metrics
        ]
        for number, method in enumerate(manifest.methods):
            own, stored, failed = (
                counts[:, number],
                block.is_stored[:, number],
                block.has_failed[:, number],
            )
            asked: Any = (
                method.params.get("max_factors", np.nan) if method.kind == "rule" else np.nan
            )
            caps = np.array(
                [[search_cap(asked, s) if method.is_built_in else asked] for s in sides]
            )
            flags: dict[str, Any] = {
                "stored": stored,
                "hopeless": failed.any(axis=1) & (failed == stored).all(axis=1),
                "warnings": np.nan_to_num(block.numbers("warnings")[:, number]),
                "unsettled": block.numbers("converged")[:, number] == 0,
                "at cap": own == caps,
                "cut": stored & (caps < asked),
                "other count": (abs(own - true) > 0) & (method.kind == "estimator"),
            }
            self._totals.update({(name, number): int(np.sum(v)) for name, v in flags.items()})
            if (codes := block.messages("warning")[:, number]).any():
                self._first_warning.setdefault(number, texts[codes[codes > 0][0]])
            for metric, all_codes in failures:
                codes = all_codes[:, number]
                for position in np.flatnonzero(codes.any(axis=1)):
                    where = np.flatnonzero(codes[position])
                    first = where[0], texts[codes[position, where[0]]]
                    self._failures.append(
                        (block.cells[position], number, metric, len(where), *first)
                    )
        for digests in np.fmax.reduce(block.numbers("draw"), axis=1):
            known = digests[~np.isnan(digests)]
            if n_repeats := len(known) - len(np.unique(known)):
                self._repeating.append((n_repeats, len(known)))

    @property
    def failures(self) -> pd.DataFrame:
        """A row per cell, method and metric that failed, with its first message."""
        columns = ["cell", "method", "metric", "failures", "first replication", "message"]
        return pd.DataFrame(
            sorted(self._failures, key=lambda row: (bool(row[2]), row[:2])), columns=columns
        )

    @property
    def some_method_never_succeeded(self) -> bool:
        return self._total("hopeless") > 0

    def replay(self) -> str | None:
        if not self._failures:
            return None
        cell, number, _, _, replication, _ = self.failures.iloc[0]
        manifest = self._run.manifest
        return replay_command(
            self._run, manifest.cells[cell], replication, manifest.methods[number].full_label
        )

    def lines(self) -> list[str]:
        manifest = self._run.manifest
        lines = [damage_note(path) for path in sorted(self._run.damaged)]
        if self._repeating:
            repeats, total = np.sum(self._repeating, axis=0)
            lines.append(
                f"Warning: in {counted(len(self._repeating), 'cell')}, {repeats:,} of {total:,} "
                "replications are identical to an earlier one in what was drawn, so the standard "
                "errors are too small. Let the model or distribution draw from its `rng`."
            )
        if self.odd_shares:
            lines.append(
                f"Warning: {some_of(sorted(self.odd_shares))} is summarised as a share, but has "
                "values outside 0 to 1. Their mean is shown."
            )
        failures = self.failures
        for number, method in enumerate(manifest.methods):
            own = failures[failures["method"] == number]
            lines += self._method_lines(number, method.full_label, own)
        if (n_stored := self._total("stored")) < (n_expected := self._run.n_expected()):
            command = checked_command(manifest.command)
            lines.append(
                f"Only {n_stored:,} of {n_expected:,} results are stored."
                + " The rest come from the recorded command, which runs the code that it "
                f"names: {command}" * bool(command)
            )
        return lines

    def _total(self, name: str) -> int:
        return sum(count for (kind, _), count in self._totals.items() if kind == name)

    def _method_lines(self, number: int, label: str, failures: pd.DataFrame) -> list[str]:
        lines = []
        of_all = f"of {counted(self._totals['stored', number], 'fit')}"
        for metric, rows in failures.groupby("metric", sort=False):
            subject = f"The metric {metric!s} of {label}" if metric else label
            line = f"{subject} failed in {rows['failures'].sum():,} {of_all}"
            if not metric and (n_hopeless := self._totals["hopeless", number]):
                line += f", and never succeeded in {counted(n_hopeless, 'cell')}"
            lines.append(f"{line}. First: {rows['message'].iloc[0]}")
        if count := self._totals["warnings", number]:
            first = self._first_warning.get(number)
            lines.append(f"{label} gave {counted(count, 'warning')}. First: {first}")
        phrases = {
            "unsettled": "did not converge",
            "cut": "searched only to half the shorter side, as max_factors reaches the "
            "last eigenvalue,",
            "at cap": "sat at its cap, max_factors,",
            "other count": "fitted another number of factors than the model has",
        }
        for name, phrase in phrases.items():
            if count := self._totals[name, number]:
                lines.append(f"{label} {phrase} in {count:,} {of_all}.")
        return lines
