"""What a command is going to compute, and why, in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from simstudy.base.text import counted, listed, some_of
from simstudy.plugins.built_ins import TRAITS
from simstudy.plugins.spec import METHOD_KINDS, Spec
from simstudy.store.manifest import Manifest
from simstudy.study.execution.schedule import Missing

_MOST_NAMED = 8


@dataclass(frozen=True)
class RunPlan:
    """What a command is going to compute.

    `before` is the run's latest study. `reasons` has, by first key, why an edition changed.
    `damaged` are the result files that could not be read.
    """

    manifest: Manifest
    before: Manifest | None
    missing: Missing
    reasons: dict[str, str]
    damaged: set[Path]

    def line(self, n_workers: int) -> str:
        name, n_results, n_fits = self.manifest.name, self.missing.n_results, self.missing.n_fits()
        if not self.missing.pieces:
            return f"{name}: all {n_results:,} fits are stored; nothing to compute."
        n_scored = self.missing.n_to_score()
        work = [f"{counted(n_fits, 'fit')} to compute"] * bool(n_fits)
        work += [f"{counted(n_scored, 'stored answer')} to score"] * bool(n_scored)
        n_done = n_results - n_fits - n_scored
        stored = f"; {n_done:,} are stored already" * bool(n_done)
        start = f"{name}: {listed(work)} on {counted(n_workers, 'worker')}{stored}."
        return " ".join([start, *self._changes(), *self._refits()])

    def by_method(self) -> Iterator[str]:
        """A line for each method, for a dry run."""
        width = max(len(method.full_label) for method in self.manifest.methods)
        for number, n_results in self.missing.n_results_by_method.items():
            n_fits = self.missing.n_fits(number)
            label = self.manifest.methods[number].full_label
            line = f"  {label:<{width}}  {n_results - n_fits:,} stored, {n_fits:,} to compute"
            n_scored = self.missing.n_to_score(number)
            yield f"{line}, {n_scored:,} to score" if n_scored else line

    def _refits(self) -> Iterator[str]:
        by_reason: dict[str, list[str]] = {}
        for number, reason in self.missing.unanswered.items():
            by_reason.setdefault(reason, []).append(self.manifest.methods[number].full_label)
        for reason, labels in by_reason.items():
            yield f"The metrics need new fits of {some_of(labels, _MOST_NAMED)}, as {reason}."

    def _changes(self) -> Iterator[str]:
        if self.before is None:
            yield from (f"Computing again, as {why}." for why in set(self.reasons.values()))
            return
        earlier = {(spec.kind, spec.full_label): spec for spec in self.before.specs}
        again: dict[str, list[str]] = {}
        new = list(self._new_in_design(self.before))
        for spec in filter(self._is_needed, self.manifest.specs):
            was = earlier.get((spec.kind, spec.full_label))
            if was is None:
                new.append(spec.full_label)
            elif reason := self._why_again(spec, was, self.before):
                again.setdefault(reason, []).append(spec.full_label)
        if new:
            yield f"New: {some_of(new, _MOST_NAMED)}."
        if again:
            reasons = "; ".join(f"{listed(labels)} ({reason})" for reason, labels in again.items())
            yield f"Computing again: {reasons}. The earlier results stay in the run."

    def _new_in_design(self, before: Manifest) -> Iterator[str]:
        manifest = self.manifest
        if manifest.seed != before.seed:
            yield f"the seed {manifest.seed}"
        known = {repr((cell.distribution, cell.model)) for cell in before.cells}
        if n_cells := sum(repr((c.distribution, c.model)) not in known for c in manifest.cells):
            yield counted(n_cells, "cell")
        if (n_more := manifest.replications - before.replications) > 0:
            yield counted(n_more, "replication")

    def _is_needed(self, spec: Spec) -> bool:
        tasks = {task for piece in self.missing.pieces for task in piece.tasks}
        if spec.kind in METHOD_KINDS:
            return any(self.manifest.methods[method].key == spec.key for method, _ in tasks)
        if spec.kind == "metric":
            return any(
                self.manifest.metrics[at].key == spec.key for _, metrics in tasks for at in metrics
            )
        return True

    def _why_again(self, spec: Spec, was: Spec, before: Manifest) -> str | None:
        if reason := self.reasons.get(spec.first_key or spec.key):
            return reason
        is_same_code = (was.first_key or was.key) == (spec.first_key or spec.key)
        if is_same_code or (spec.kind == "model" and spec.built_in):
            return None
        for name, version in spec.versions.items():
            if version != was.versions.get(name):
                return f"corrected, as {TRAITS[name].corrections[-1]}"
        if repr(was.values()) != repr(spec.values()):
            return "its parameters have changed"
        return "its code or something that it uses has changed"
