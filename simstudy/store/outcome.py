"""A row of results."""

from typing import NamedTuple

# A metric's columns are KEY, or KEY.PART for each part of a dict; KEY! holds its failure.
PART = "."
FAILURE = "!"


class Outcome(NamedTuple):
    """A fit with its metrics' columns in `values`, a rule's count, or a failure.

    `draw` is a digest of what a user's model or distribution drew.
    """

    cell: str
    method: str
    replication: int
    values: dict[str, float | str]
    factor_count: int | None = None
    seconds: float | None = None
    iterations: int | None = None
    converged: bool | None = None
    warnings: int = 0
    warning: str | None = None
    error: str | None = None
    draw: int | None = None


def metric_of(column: str) -> str:
    return column.removesuffix(FAILURE) if PART not in column else column.partition(PART)[0]
