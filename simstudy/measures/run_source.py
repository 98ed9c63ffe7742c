"""A stored run as a source of replications. It is read a few cells at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.base.arrays import Flags, Floats
from simstudy.base.text import some_of
from simstudy.errors import InputError
from simstudy.measures.arrays import Arrays
from simstudy.measures.counting import (
    NON_FINITE,
    NOT_CONVERGED,
    WARNED,
    Batch,
    Counting,
    Fits,
    Places,
    batch_of_estimates,
    in_common,
    tally,
)
from simstudy.measures.measure import DisplayName, Measure, MetricMeasures
from simstudy.measures.performance_keys import PerformanceKeys
from simstudy.measures.run_incidents import RunIncidents
from simstudy.measures.summary import Incidents, OwnColumns, RunFacts
from simstudy.plugins.outputs import LEADING_ROLES
from simstudy.plugins.spec import Spec
from simstudy.store.answers import NO_TERM
from simstudy.store.blocks import Block, StoredRun
from simstudy.store.manifest import Manifest
from simstudy.store.outcome import PART
from simstudy.store.results import answer_names
from simstudy.store.studies import config_text, study_files


@dataclass(frozen=True)
class RunSource:
    """One study of a stored run."""

    run: StoredRun

    @property
    def study(self) -> Manifest:
        return self.run.manifest

    @property
    def folder(self) -> Path:
        return self.run.folder

    def with_study(self, **changes: Any) -> "RunSource":
        return RunSource(replace(self.run, manifest=replace(self.study, **changes)))

    def read(
        self, keys: PerformanceKeys | None, counting: Counting, display_name: DisplayName
    ) -> "_RunReading":
        return _RunReading(self.run, keys, counting, display_name)


class _BlockFits:
    """What befell the fits of a block, as flags and as `tallies`."""

    def __init__(self, block: Block, counting: Counting, metrics: list[Spec]) -> None:
        self.block = block
        self.is_skipped, self.is_tried = block.is_skipped(), block.is_tried()
        self.has_failed: Flags = block.has_failed & self.is_tried
        self.is_unconverged: Flags = block.numbers("converged") == 0
        # A metric's warning says nothing against the answer.
        has_warned = (block.numbers("warnings") > 0) & self.is_tried & ~self.has_failed
        self.is_excluded: Flags = self.is_unconverged & (NOT_CONVERGED in counting.exclude)
        self.is_excluded |= has_warned & (WARNED in counting.exclude)
        is_non_finite = np.zeros_like(block.is_stored)
        for metric in metrics:
            is_non_finite |= block.read_non_finite(metric)
        seconds, counts = block.numbers("seconds"), block.numbers("factor_count")
        timed = Arrays(~np.isnan(seconds), {})
        with np.errstate(all="ignore"):
            self.tallies: dict[str, Any] = {
                "expected": np.broadcast_to(tally(block.is_within), timed.size.shape),
                "warnings": block.warnings()[0].sum(axis=2),
                "not_converged": tally(self.is_unconverged),
                "warned": tally(has_warned),
                "non_finite_fits": tally(is_non_finite),
                "unexamined": tally(block.is_unexamined()),
                "skipped": tally(self.is_skipped),
                "model_failures": tally(block.failed_in_model()),
                "seconds": timed.quantile(timed.ordered(seconds), 0.5),
                "factor_count": Arrays(~np.isnan(counts), {}).mean(counts),
            }

    def is_missing(self, metric: Spec) -> Flags:
        """Where the metric is still to be computed."""
        block = self.block
        is_settled = block.is_measured(metric) | (block.metric_failures(metric) > 0)
        return ~(is_settled | block.has_failed | self.is_skipped) & block.is_within


class _RunReading:
    is_paired = True
    own_columns: OwnColumns | None = None

    def __init__(
        self, run: StoredRun, keys: PerformanceKeys | None, counting: Counting, names: DisplayName
    ) -> None:
        self._run, self._manifest, self._keys, self._counting = run, run.manifest, keys, counting
        taken = frozenset(keys.taken_names if keys else ())
        self._measures = MetricMeasures(run.manifest, names, taken)
        self._metrics = [m for kind in run.manifest.kinds for m in run.manifest.metrics_of(kind)]
        self._parts: list[dict[str, None]] = [{} for _ in self._metrics]
        self._terms: dict[str, None] = {}
        self._incidents = RunIncidents(run)
        self._roles: set[str] = set()
        self._answering: set[int] = set()

    def batches(self) -> Iterator[Batch]:
        """A block that lacks a part which another has, or has no estimate at all, is read again."""
        found = []
        for block in self._run.blocks():
            self._incidents.add(block)
            fits = _BlockFits(block, self._counting, self._metrics)
            parts = [block.parts(metric) for metric in self._metrics]
            for metric, values, known in zip(self._metrics, parts, self._parts, strict=True):
                known |= dict.fromkeys(values)
                yield from (
                    self._of_metric(fits, metric, *part, len(values)) for part in values.items()
                )
            terms = _terms_in(block) if self._keys else []
            self._note_roles(block)
            self._terms |= dict.fromkeys(terms)
            yield from self._of_estimates(fits, terms)
            found.append(
                (block.cells, [set(values) for values in parts], bool(terms or not self._keys))
            )
            del block, fits, parts  # before the next one is read
        self._check_roles()
        for cells, had, had_terms in found:
            lacking = [
                (metric, part)
                for metric, known, present in zip(self._metrics, self._parts, had, strict=True)
                for part in known or [""]
                if part not in present
            ]
            if lacking or not had_terms:
                fits = _BlockFits(Block(self._run, cells), self._counting, self._metrics)
                nothing = np.broadcast_to(np.nan, fits.is_tried.shape)
                yield from (
                    self._of_metric(fits, metric, part, nothing) for metric, part in lacking
                )
                yield from self._of_estimates(fits, [] if had_terms else self.terms())

    def terms(self) -> list[str]:
        return list(self._terms) or [NO_TERM] if self._keys else []

    def measures_of_metrics(self) -> list[Measure]:
        pairs = zip(self._metrics, self._parts, strict=True)
        return [
            measure
            for m, parts in pairs
            for measure in self._measures.of_parts(m, list(parts) or [""])
        ]

    def incidents(self) -> Incidents:
        return self._incidents.found()

    def run(self) -> RunFacts:
        folder, file = self._run.folder, self._run.file
        return RunFacts(self._manifest, folder, config_text(folder, file), len(study_files(folder)))

    def _note_roles(self, block: Block) -> None:
        if gatherer := self._manifest.gatherer:
            self._roles |= {part.split(PART)[1] for part in block.parts(gatherer) if part}
            has_answered = (block.is_measured(gatherer) & ~block.is_skipped()).any(axis=(0, 2))
            self._answering |= set(np.flatnonzero(has_answered).tolist())

    def _check_roles(self) -> None:
        """A name that no method returns is probably misspelt."""
        gatherer = self._manifest.gatherer
        if not (gatherer and self._answering.issuperset(self._manifest.numbers("estimator"))):
            return
        for role, name in gatherer.params.get("roles", {}).items():
            if role not in self._roles:
                key = "interval" if role in ("lower", "upper") else role
                names = answer_names(self._run)
                raise InputError(
                    f"performance.{key}={name}: no method returns '{name}'"
                    f"{f', only {some_of(names, 20)}' if names else ''}. Correct the key, or leave "
                    "it out. The results are stored."
                )

    def _of_metric(
        self, fits: _BlockFits, metric: Spec, part: str, values: Floats, n_parts: int = 1
    ) -> Batch:
        block, (term, measures) = fits.block, self._measures.of_part(metric, part, n_parts)
        methods = self._manifest.numbers(measures[0].kind)
        has_value, is_measured = ~np.isnan(values), block.is_measured(metric)
        is_non_finite = block.read_non_finite(metric)
        is_excluded = fits.is_excluded | (is_non_finite & (NON_FINITE in self._counting.exclude))
        is_declined = is_measured & ~has_value & ~is_non_finite & ~fits.is_skipped
        counts = is_sound = has_value & ~is_excluded
        if self._counting.is_common:
            takes_part = has_value.any(axis=2) | ~(is_declined | fits.is_skipped).any(axis=2)
            counts = in_common(is_sound, takes_part & np.isin(range(values.shape[1]), methods))
        n_failures = tally(fits.has_failed) + tally(block.metric_failures(metric) > 0)
        tallies = fits.tallies | {
            "failures": n_failures,
            "raised": n_failures,
            "missing": tally(fits.is_missing(metric)),
            "non_finite": tally(is_non_finite),
            "unknown_reads": fits.tallies["unexamined"],
            "inapplicable": tally(is_declined),
            "no_number": tally(is_measured & ~has_value & ~fits.is_skipped),
            "excluded": tally(has_value & ~counts),
            "discarded": tally(has_value & ~is_sound),
        }
        self._incidents.add_values(metric, measures, values[counts])
        of_kind = _of_methods(methods)
        return Batch(
            Places(np.array(block.cells), [term] * len(block.cells), methods),
            measures,
            Arrays(counts[of_kind], {"values": values[of_kind]}),
            (fits.is_unconverged | is_non_finite)[of_kind],
            {name: counted[of_kind] for name, counted in tallies.items()},
        )

    def _of_estimates(self, fits: _BlockFits, terms: list[str]) -> Iterator[Batch]:
        """Term by term, to spare memory."""
        gatherer, block = self._manifest.gatherer, fits.block
        if not (self._keys and gatherer and terms):
            return
        methods = self._manifest.numbers("estimator")
        of_kind, is_missing = _of_methods(methods), fits.is_missing(gatherer)
        tallies = fits.tallies | {"missing": tally(is_missing)}
        tallies = {name: counted[of_kind] for name, counted in tallies.items()}
        has_failed = ~block.is_measured(gatherer)[of_kind]
        parts, nothing = block.parts(gatherer), np.broadcast_to(np.nan, block.is_stored.shape)
        has_term = _has_term(parts, terms, nothing)[of_kind]
        for at, term in enumerate(terms):
            given = {
                role: parts.get(_part(role, term), nothing)[of_kind] for role in self._keys.roles
            }
            is_tried = (fits.is_tried & ~is_missing)[of_kind] & has_term[:, :, at, None]
            flags = Fits(
                is_tried, has_failed, fits.is_unconverged[of_kind], fits.is_excluded[of_kind]
            )
            places = Places(np.array(block.cells), [term] * len(block.cells), methods)
            batch = batch_of_estimates(
                places, given, flags, self._keys, self._counting.is_common,
                tallies=tallies, is_listed=has_term[:, :, at],
            )  # fmt: skip
            self._incidents.add_values(gatherer, [], batch.data.size[batch.data.size > 0])
            yield batch


def _of_methods(methods: list[int]) -> tuple[slice, slice]:
    """The index of one kind's methods, which stand together. It gives views, and no copies."""
    return slice(None), slice(methods[0], methods[-1] + 1)


def _part(role: str, term: str) -> str:
    return f"{PART}{role}{PART}{term}" if term else f"{PART}{role}"


def _terms_in(block: Block) -> list[str]:
    """A failed fit may give one NaN in place of its vector, and that is no term."""
    assert block.manifest.gatherer is not None
    terms: dict[str, None] = {}
    for part, values in block.parts(block.manifest.gatherer).items():
        role, _, term = part.removeprefix(PART).partition(PART)
        if role in LEADING_ROLES and (term or not np.isnan(values).all()):
            terms[term] = None
    return list(terms)


def _has_term(parts: dict[str, Floats], terms: list[str], nothing: Floats) -> Flags:
    """Cells × methods × terms: whether a method ever gave that term there.

    A method without any estimate in a cell has the terms that the other methods gave there.
    """

    def is_there(role: str) -> Flags:
        arrays = (parts.get(_part(role, term), nothing) for term in terms)
        return np.stack([~np.isnan(values).all(axis=2) for values in arrays], axis=2)

    has_estimate = np.logical_or.reduce([is_there(role) for role in LEADING_ROLES])
    # The truth is stored beside every estimate, even beside one that is NaN.
    has_term, is_silent = has_estimate | is_there("truth"), ~has_estimate.any(axis=2, keepdims=True)
    of_cell = np.asarray((has_term & ~is_silent).any(axis=1, keepdims=True))
    of_cell |= ~of_cell.any(axis=2, keepdims=True)
    return np.where(is_silent, of_cell, has_term)
