"""What a model drew, and what a method answered."""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from simstudy.base.frames import is_frame, is_series, through_pandas
from simstudy.base.values import Values, as_scalar, copied, entries_of, is_number, noting
from simstudy.errors import InputError

if TYPE_CHECKING:
    from simstudy.study.convention import Convention

# A float holds every whole number up to this one.
MOST_ITERATIONS = 2**53
# In a frame with a row for each term, this column names them, if the index does not.
_TERM = "term"


class Draw:
    """One replication's values, and the `convention` that knows what to do with them.

    `offered` is all that a function can ask for by name. `digest_source` is what would be the same
    in every replication if a user's code ignored its `rng`.
    """

    def __init__(
        self, values: Mapping[str, Any], params: dict[str, Any], convention: "Convention"
    ) -> None:
        self.values, self.params, self.convention = values, params, convention
        self.offered = {**params, **values}
        self.digest_source: Any = values

    @cached_property
    def truth(self) -> Any:
        """What a user's metric gets as `truth`."""
        return Values(self.values, "the model", self.derived())

    def derived(self) -> dict[str, Callable[[Values], Any]]:
        """The attributes that `truth` has beside the model's values."""
        return {"params": lambda _: copied(self.params)}


class Answer(NamedTuple):
    """`fit` is what the metrics get. The rest is stored beside their values."""

    fit: Any
    factor_count: int | None = None
    iterations: int | None = None
    converged: bool | None = None
    is_skipped: bool = False

    def noting(self, read: set[str]) -> "Answer":
        """For a metric: the names of the entries that it reads are added to `read`."""
        return Answer(noting(self.fit, read)) if type(self.fit) is Values else self

    def essence(self) -> Any:
        """The numbers of which formats 3 and 4 stored one checksum."""
        return entries_of(self.fit)

    def outputs(self) -> Mapping[str, Any]:
        """Its parts by name, of which some may repeat and others not."""
        return entries_of(self.fit)


# The answer of a method that raised `DoesNotApply`.
SKIPPED = Answer(Values({}, "the method"), is_skipped=True)


def named_answer(returned: Any) -> Answer | None:
    """The answer, if it is a number or names its parts."""
    entries = None if type(returned) is tuple else _entries(returned)
    if entries is None:
        return None
    iterations, converged = entries.get("iterations"), entries.get("converged")
    return Answer(
        Values(entries, "the method"),
        iterations=checked_iterations(iterations)
        if iterations is not None and is_number(iterations)
        else None,
        converged=None if converged is None else _has_converged(converged),
    )


def checked_iterations(iterations: Any) -> int | None:
    """None for NaN and infinity, which a fit that went wrong may well report."""
    if not math.isfinite(count := as_scalar(iterations)):
        return None
    if abs(count) > MOST_ITERATIONS:
        raise InputError(f"iterations={iterations} cannot be a number of iterations. Mend it.")
    return int(count)


def _entries(returned: Any) -> dict[str, Any] | None:
    if isinstance(returned, (dict, Mapping)):
        return dict(returned)
    if is_number(returned):
        return {"value": as_scalar(returned)}
    if isinstance(returned, np.ndarray) and returned.ndim == 1:
        return {"value": returned}
    if is_series(returned):
        is_named = returned.index.is_unique and all(isinstance(n, str) for n in returned.index)
        return dict(returned.items()) if is_named else {"value": returned}
    if is_frame(frame := through_pandas(returned)):
        frame = frame.set_index(_TERM) if _TERM in frame.columns else frame
        return {str(name): column for name, column in frame.items()}
    names = getattr(returned, "_fields", None) if isinstance(returned, tuple) else None
    if is_dataclass(returned):
        names = [own.name for own in fields(returned)]
    return None if names is None else {name: getattr(returned, name) for name in names}


def _has_converged(flag: Any) -> bool | None:
    """With a flag for each term, all must hold. NaN does not. None if it is no flag at all."""
    if type(flag) is bool:
        return flag
    if isinstance(flag, str):
        return None
    try:
        flags: Any = np.ma.filled(np.ma.asarray(flag, dtype=float), np.nan)
    except (TypeError, ValueError):  # pandas' NA has no number, and is no success either
        return False if is_series(flag) or type(flag).__name__ == "NAType" else None
    return bool((np.nan_to_num(flags) != 0).all())
