"""A row of results."""

import re
from typing import NamedTuple

# A metric's values are in the column KEY, or in KEY.PART for each entry of its dict.
PART = "."
# Its other columns are KEY with one of these endings.
FAILURE = "!"
WARNING = "?"
WARNINGS = "#"
_KEY = re.compile(r"[^.!?#]*")


class Outcome(NamedTuple):
    """A method's result in one replication, with its metrics' columns in `values`.

    Where a user's code drew or fitted, `draw_check` and `fit_check` are checksums of what it
    returned, in some of the replications. `draw` is a digest by which to tell replications that
    drew the same numbers.
    """

    cell: str
    method: str
    replication: int
    values: dict[str, float | str]
    factor_count: int | None = None
    iterations: int | None = None
    converged: bool | None = None
    seconds: float | None = None
    warnings: int = 0
    warning: str | None = None
    error: str | None = None
    draw: int | None = None
    draw_check: float | None = None
    fit_check: float | None = None


def metric_of(column: str) -> str:
    """The key of the metric to which a column belongs."""
    match = _KEY.match(column)
    return match[0] if match else column


def holds_values(column: str) -> bool:
    return column.partition(PART)[0] == metric_of(column)


def holds_text(column: str) -> bool:
    return column.removeprefix(metric_of(column)) in (FAILURE, WARNING)
