"""The summary of a study: all that tables, figures and the page start from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

import pandas as pd

from simstudy.base.arrays import Indices
from simstudy.measures.counting import Batch, Counting
from simstudy.measures.measure import DisplayName, Measure
from simstudy.measures.performance_keys import PerformanceKeys
from simstudy.measures.samples import Samples
from simstudy.plugins.spec import Kind
from simstudy.store.description import StudyDescription
from simstudy.store.manifest import Manifest

# What became of a method's replications in a cell. Each is a column of the summary's tables.
TALLIES = {
    "expected": "that the cell is to have",
    "missing": "that are not computed yet, or not in the file",
    "model_failures": "in which the model failed",
    "skipped": "in which the method did not apply",
    "raised": "in which the method or the metric failed",
    "failures": "that count as the method's failures",
    "no_number": "that gave no finite number",
    "non_finite": "whose answer held NaN or infinity where the measure read it",
    "unknown_reads": "of which an earlier release did not record that",
    "inapplicable": "without a value, although nothing went wrong",
    "excluded": "that the keys of `report` left out",
    "discarded": "that were left out for a fault of their own",
    "unbounded": "that count, and whose interval has an infinite limit",
    "not_converged": "whose fit did not converge",
    "warned": "whose fit gave a warning",
    "warnings": "the warnings of the fits and their metrics",
    "non_finite_fits": "in which any metric read NaN or infinity",
    "unexamined": "whose fit an earlier release stored",
}
FAILURE_COLUMNS = ["cell", "method", "metric", "failures", "first replication", "message"]


class RunFacts(NamedTuple):
    """What a report says of a stored run beyond its study. `config` has every key, as resolved."""

    manifest: Manifest
    folder: Path
    config: str | None
    n_studies: int


@dataclass
class Incidents:
    """Whatever should make a reader doubt a value.

    Attributes
    ----------
    lines : list of str
        Sentences about it.
    failures : pandas.DataFrame
        A row for each cell, method and metric that failed, with its first message.
    replay : str or None
        The command that raises the first failure again.
    always_failed : bool
        Whether the model or a method never succeeded in some cell, or every value failed.
    """

    lines: list[str] = field(default_factory=list)
    failures: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=FAILURE_COLUMNS))
    replay: str | None = None
    always_failed: bool = False


# Gives a frame's own columns for the numbers of cells and methods, and for terms.
OwnColumns = Callable[[Indices, Indices, list[str]], pd.DataFrame]


@dataclass(frozen=True)
class Summary:
    """A study's measures, and their values.

    Attributes
    ----------
    measures, tables : dict
        For each kind of method, its measures and a table with a row for each cell, method and
        measure. That has the `value`, its `mcse`, its `spread`, the `replications` behind it and
        how many of them are `doubtful`; the `difference` from the baseline, with its
        `difference_mcse` and `n_pairs`; the median `seconds`, the mean `factor_count`, and the
        `TALLIES`. It says if a value `is_eligible` to be the best, and if it `ties_for_best` among
        all methods and `ties_among_shown`: 1 or 0, or NaN where none is best. A ratio `is_unpaired`
        if it rests on other replications than its two parts.
    terms : list of str
        The terms of the estimates.
    series : list of Measure
        The estimates of each term, as figures name them.
    baseline : int or None
        The number of the estimator from which the differences are taken.
    is_paired : bool
        Whether it is known which replications of the methods saw the same draw.
    run, own_columns
        The first is there for a stored run, and the second for a file or a frame.
    """

    study: StudyDescription
    performance: PerformanceKeys | None
    measures: dict[Kind, list[Measure]]
    tables: dict[Kind, pd.DataFrame]
    terms: list[str]
    series: list[Measure]
    samples: Samples
    incidents: Incidents
    baseline: int | None
    is_paired: bool = True
    run: RunFacts | None = None
    own_columns: OwnColumns | None = None


class Reading(Protocol):
    """One pass over a source. All but `batches` are known once those have been gone through."""

    is_paired: bool
    own_columns: OwnColumns | None

    def batches(self) -> Iterator[Batch]: ...
    def terms(self) -> list[str]: ...
    def measures_of_metrics(self) -> list[Measure]: ...
    def incidents(self) -> Incidents: ...
    def run(self) -> RunFacts | None: ...


class Source(Protocol):
    """A stored run, or a table of estimates from a file or a frame."""

    @property
    def study(self) -> StudyDescription: ...

    @property
    def folder(self) -> Path | None:
        """That of a run."""

    def with_study(self, **changes: object) -> "Source":
        """With these fields of its study changed."""

    def read(
        self, keys: PerformanceKeys | None, counting: Counting, display_name: DisplayName
    ) -> Reading: ...


def in_order(table: pd.DataFrame, measures: list[Measure]) -> pd.DataFrame:
    """The rows of these measures: by cell, method and term, and then in the measures' order."""
    terms = {
        term: at for at, term in enumerate(dict.fromkeys(measure.term for measure in measures))
    }
    ordered = sorted(measures, key=lambda measure: terms[measure.term])
    order = table["measure"].map({measure.name: at for at, measure in enumerate(ordered)})
    places = table[["cell", "method"]].assign(order=order).dropna()
    return table.loc[places.sort_values(["cell", "method", "order"]).index]
