"""The performance measures as rows of a study's summary."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.base.arrays import Flags, Indices
from simstudy.base.text import counted
from simstudy.reporting.performance.answers import ROLES, Answers
from simstudy.reporting.performance.computing import Lot, summarised
from simstudy.reporting.performance.grouping import Grouped
from simstudy.reporting.studies.counting import Counting
from simstudy.reporting.studies.performance.keys import PerformanceKeys, measure_name
from simstudy.reporting.studies.samples import Samples
from simstudy.store.estimates import NO_TERM, Estimates
from simstudy.store.manifest import Manifest


class _Settings(NamedTuple):
    """The cell and the term of each setting, and which of the groups get rows."""

    cells: Indices
    terms: list[str]
    is_listed: Flags


class _Fits(NamedTuple):
    """What befell the fit behind each answer."""

    has_failed: Flags
    is_unconverged: Flags
    is_excluded: Flags


class PerformanceRows:
    """Gathered block by block, and term by term to spare memory."""

    def __init__(
        self, manifest: Manifest, keys: PerformanceKeys, is_common: bool, samples: Samples
    ) -> None:
        self._manifest, self._keys = manifest, keys
        self._is_common, self._samples = is_common, samples
        self._methods = np.array(manifest.numbers("estimator"))
        self._reference = manifest.numbers("estimator").index(keys.reference)
        self._frames: list[pd.DataFrame] = []
        self._terms: dict[str, None] = {}

    @property
    def terms(self) -> list[str]:
        return list(self._terms) or [NO_TERM]

    def add_block(self, counting: Counting) -> None:
        block, methods = counting.block, self._methods
        estimates = block.estimates()
        assert estimates is not None
        is_tried = (counting.is_tried & ~counting.is_missing(self._keys.gatherer))[:, methods]
        has_failed = ~block.is_measured(self._keys.gatherer)[:, methods]
        flags = has_failed, counting.is_unconverged[:, methods], counting.is_excluded[:, methods]
        has_term = _has_term(estimates)[:, methods]
        for at, term in enumerate(estimates.terms):
            is_odd = term == NO_TERM and len(estimates.terms) > 1
            if is_odd and np.isnan(estimates.estimate[:, :, at]).all():
                continue  # a failed fit gave one NaN in place of its vector
            rows = is_tried & has_term[:, :, at, None]
            answers = _answers(estimates, methods, at, rows)
            terms = [term] * len(block.cells)
            settings = _Settings(np.array(block.cells), terms, has_term[:, :, at].ravel())
            self._add(answers, settings, _Fits(*(own[rows] for own in flags)), is_paired=True)

    def add_file(self, table: Grouped, terms: list[str]) -> None:
        answers = table.answers
        is_listed = np.bincount(answers.group, minlength=answers.n_groups) > 0
        own_terms = [terms[at] for at in table.term_of_setting]
        self._terms = dict.fromkeys(terms)
        never = np.zeros(len(answers.group), bool)
        settings = _Settings(table.cell_of_setting, own_terms, is_listed)
        self._add(answers, settings, _Fits(never, never, never), table.is_paired)

    def table(self) -> pd.DataFrame:
        """A block without any estimate knows no terms, and takes those of the others."""
        table = pd.concat(self._frames, ignore_index=True)
        if NO_TERM not in self.terms:
            is_unknown = table["term"] == NO_TERM
            copies = [table[is_unknown].assign(term=term) for term in self.terms]
            table = pd.concat([table[~is_unknown], *copies], ignore_index=True)
        names = map(measure_name, table["metric"].tolist(), table["term"].tolist())
        return table.assign(measure=list(names))

    def _add(self, answers: Answers, settings: _Settings, fits: _Fits, is_paired: bool) -> None:
        answers = answers.with_intervals(self._keys.level)
        is_usable = answers.is_usable()
        is_sound = is_usable & ~fits.is_excluded
        counts = is_sound & answers.in_common(is_sound) if self._is_common else is_sound
        lot = Lot(answers, is_sound, counts, is_paired)
        table = summarised(lot, self._keys.null_value, self._reference)
        group = table.pop("group").to_numpy()
        flags = {
            "own_failures": ~is_usable,
            "non_finite": ~is_usable & ~fits.has_failed,
            "no_number": ~is_usable & ~fits.has_failed,
            "excluded": is_usable & ~counts,
            "discarded": is_usable & ~is_sound,
            "doubtful": counts & fits.is_unconverged,
            "inapplicable": counts,
        }
        columns = {name: answers.tally(own)[group] for name, own in flags.items()}
        setting, method = np.divmod(group, answers.n_methods)
        # A gain rests on the reference's fits too.
        is_gain = (table["metric"] == "precision_gain").to_numpy() & (method != self._reference)
        of_reference = answers.tally(flags["doubtful"])[group - method + self._reference]
        columns["doubtful"] += is_gain * of_reference
        columns["inapplicable"] *= table["value"].isna().to_numpy()
        terms = np.array(settings.terms, dtype=object)[setting]
        table = table.assign(
            cell=settings.cells[setting], method=self._methods[method], term=terms, **columns
        )
        self._frames.append(table[settings.is_listed[group]])
        if settings.terms[0] != NO_TERM or not fits.has_failed.all():
            self._terms |= dict.fromkeys(settings.terms)
        self._samples.add_answers(answers, counts, settings.cells, settings.terms)


def about_estimates(table: pd.DataFrame, manifest: Manifest) -> Iterator[str]:
    """What kept estimates out of the measures, and measures from being made."""
    for number, rows in table.groupby("method"):
        label = manifest.methods[int(str(number))].full_label
        tried = rows[rows["metric"] == "failed"]
        if n_bad := tried["non_finite"].sum():
            yield (
                f"{n_bad:,} of the {counted(tried['replications'].sum(), 'estimate')} of {label} "
                "do not count: the estimate, its standard error, its interval or the truth is "
                "missing, infinite or impossible."
            )
        lacking = {"model_se": "standard errors", "power": "intervals", "bias": "true value"}
        for name, what in lacking.items():
            cells = rows.loc[(rows["metric"] == name) & (rows["inapplicable"] > 0), "cell"]
            if len(cells):
                yield (
                    f"{label} has estimates with no {what} in {counted(cells.nunique(), 'cell')}, "
                    "so some of its measures are a dash."
                )


def _has_term(estimates: Estimates) -> Flags:
    """A method without any estimate in a cell has the terms that the other methods gave there."""
    is_silent = np.asarray(np.isnan(estimates.estimate).all(axis=(2, 3)))[:, :, None]
    of_cell = np.asarray((estimates.has_term & ~is_silent).any(axis=1, keepdims=True))
    of_cell |= ~of_cell.any(axis=2, keepdims=True)
    return np.where(is_silent, of_cell, estimates.has_term)


def _answers(estimates: Estimates, methods: Indices, term: int, rows: Flags) -> Answers:
    """`rows` is cells × `methods` × replications."""
    cell, method, replication = np.nonzero(rows)
    n_cells, n_methods, n_replications = rows.shape
    arrays = {role: getattr(estimates, role) for role in ROLES}
    values = {
        role: array[:, methods, term][rows] for role, array in arrays.items() if array is not None
    }
    group, draw = cell * n_methods + method, cell * n_replications + replication
    return Answers(n_cells, n_methods, group, draw, **values)
