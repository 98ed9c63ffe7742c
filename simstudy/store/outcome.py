"""A row of results."""

from typing import NamedTuple


class Outcome(NamedTuple):
    """One stored row: an estimator's three errors, a rule's count, or a failure."""

    cell: str
    method: str
    replication: int
    cc_error: float | None = None
    loading_error: float | None = None
    score_error: float | None = None
    factor_count: int | None = None
    seconds: float | None = None
    iterations: int | None = None
    converged: bool | None = None
    warnings: int = 0
    warning: str | None = None
    error: str | None = None
