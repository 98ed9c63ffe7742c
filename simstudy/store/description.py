"""What a report must know of a study, whether a run stored it or a file holds its estimates."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from simstudy.base.arrays import Flags
from simstudy.base.text import counted
from simstudy.plugins.spec import METHOD_KINDS, Kind, Spec
from simstudy.plugins.user_measures import UserMeasure

# The name of an entry of `cells`, as a column.
DESIGN = "design"


@dataclass(frozen=True)
class StoredCell:
    """A cell as its run records it.

    `distribution` is a full label, or empty. `model` has the size and the model's parameters, and
    `setting` those that tell the cell from the others. `turn` deals it out to shards. Under
    `precision` it has its own number of `replications`, and `is_precise` once that is reached.
    """

    key: str
    distribution: str
    model: dict[str, Any]
    setting: dict[str, Any]
    turn: int = 0
    replications: int | None = None
    is_precise: bool = False


@dataclass(frozen=True)
class Performance:
    """The keys under `performance`. `metric` is the key of the metric that gathers the estimates,
    and `roles` are those of estimate, p_value, truth, se, variance, df, lower and upper that it
    gives."""

    metric: str
    roles: list[str]
    keys: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class StudyDescription:
    """A study's cells, methods and metrics, as plain data.

    `report` has the keys of that name, and `published` a file's name and text. `cautions` are
    warnings about what was given. `column_names` says which of a file's columns stand for the
    "estimator" and the "term". `precision` has the Monte Carlo error that is wanted of each
    measure.
    """

    name: str
    scenario: str
    command: str
    replications: int
    report: dict[str, Any]
    model: Spec
    distributions: list[Spec]
    methods: list[Spec]
    metrics: list[Spec]
    cells: list[StoredCell]
    has_sizes: bool = True
    published: dict[str, Any] | None = None
    cautions: list[str] = field(default_factory=list)
    performance: Performance | None = None
    column_names: dict[str, str] = field(default_factory=dict)
    user_measures: list[UserMeasure] = field(default_factory=list)
    precision: dict[str, float] = field(default_factory=dict)

    def replications_of(self, cell: int) -> int:
        return self.cells[cell].replications or self.replications

    @cached_property
    def most_replications(self) -> int:
        return max(map(self.replications_of, range(len(self.cells))))

    def replications_in_words(self, cells: Iterable[int] | None = None) -> str:
        """As "1,000 replications", or "200 to 800 replications", in these cells or in all."""
        counts = list(map(self.replications_of, range(len(self.cells)) if cells is None else cells))
        most = counted(max(counts), "replication")
        return most if min(counts) == max(counts) else f"{min(counts):,} to {most}"

    def is_within(self, cells: Iterable[int]) -> Flags:
        """Cells × 1 × replications: whether a replication is part of the study."""
        counts = np.array([self.replications_of(cell) for cell in cells])
        return np.arange(self.most_replications) < counts[:, None, None]

    @property
    def gatherer(self) -> Spec | None:
        """The metric that gathers what the performance measures are made of."""
        key = self.performance and self.performance.metric
        return next((metric for metric in self.metrics if metric.key == key), None)

    @property
    def specs(self) -> list[Spec]:
        return [self.model, *self.distributions, *self.methods, *self.metrics]

    @property
    def kinds(self) -> list[Kind]:
        """The kinds of method that the study has."""
        return [kind for kind in METHOD_KINDS if self.numbers(kind)]

    def numbers(self, kind: Kind) -> list[int]:
        """The positions in `methods` of the methods of this kind."""
        return [number for number, method in enumerate(self.methods) if method.kind == kind]

    def metrics_of(self, kind: Kind) -> list[Spec]:
        """The metrics that measure this kind of method, and are summarised as they are."""
        gatherer = self.performance and self.performance.metric
        return [
            metric for metric in self.metrics if metric.measures(kind) and metric.key != gatherer
        ]

    def parameters(self, cell: StoredCell) -> dict[str, Any]:
        """A cell's parameters, with what they stand for where they are null or not listed."""
        unset = dict(self.model.options.get("unset", {}))
        listed = cell.setting | cell.model
        return unset | {n: v for n, v in listed.items() if v is not None or n not in unset}
