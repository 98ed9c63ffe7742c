"""What a model drew, and what a method answered."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from simstudy.base.values import Values, as_scalar, copied, entries_of, is_number
from simstudy.errors import InputError

if TYPE_CHECKING:
    from simstudy.study.convention import Convention

# A float holds every whole number up to this one.
MOST_ITERATIONS = 2**53
_SMALL = 10_000


class Draw:
    """One replication's values, and the `convention` that knows what to do with them.

    `offered` is all that a function can ask for by name. `witness` is what would be the same in
    every replication if a user's code ignored its `rng`.
    """

    def __init__(
        self, values: Mapping[str, Any], params: dict[str, Any], convention: "Convention"
    ) -> None:
        self.values, self.params, self.convention = values, params, convention
        self.offered = {**params, **values}
        self.witness: Any = values

    @cached_property
    def truth(self) -> Any:
        """What a user's metric gets as `truth`."""
        return Values(self.values, "the model", self.derived())

    def derived(self) -> dict[str, Callable[[Values], Any]]:
        """The attributes that `truth` has beside the model's values."""
        return {"params": lambda _: copied(self.params)}

    def essence(self) -> Mapping[str, Any]:
        """The values by which to tell this draw from another."""
        return self.values

    def outputs(self) -> Mapping[str, Any]:
        return self.values

    def stands_alone(self) -> bool:
        """Whether it is quick to copy, and can refer to nothing that a later draw changes."""
        return all(map(_is_small_and_plain, self.values.values()))

    def detach(self) -> None:
        """Make the draw safe from the model's next call, which may reuse its arrays."""
        is_its_witness = self.witness is self.values
        self.values = copied(dict(self.values))
        self.offered.update(self.values)
        if is_its_witness:
            self.witness = self.values

    def discard_data(self) -> None:
        """Free the memory of what only the methods read, if that is known."""


class Answer(NamedTuple):
    """`fit` is what the metrics get. The rest is stored beside their values."""

    fit: Any
    factor_count: int | None = None
    iterations: int | None = None
    converged: bool | None = None

    def essence(self) -> Any:
        """The numbers by which to tell this answer from another."""
        return entries_of(self.fit)

    def outputs(self) -> Mapping[str, Any]:
        """Its parts by name, of which some may repeat and others not."""
        return entries_of(self.fit)

    def stands_alone(self) -> bool:
        """Whether the method's next call cannot change it."""
        return True


def _is_small_and_plain(value: Any) -> bool:
    if type(value) is np.ndarray:
        return value.size <= _SMALL and not value.dtype.hasobject
    return isinstance(value, float | int | np.number | np.bool_)


def named_answer(returned: Any) -> Answer | None:
    """The answer, if it is a dict or a number."""
    if type(returned) is tuple:
        return None
    if isinstance(returned, Mapping):
        entries = copied(dict(returned))
        iterations, converged = entries.get("iterations"), entries.get("converged")
        return Answer(
            Values(entries, "the method"),
            iterations=checked_iterations(iterations) if is_number(iterations) else None,
            converged=bool(converged) if is_number(converged) else None,
        )
    if is_number(returned):
        return Answer(Values({"value": as_scalar(returned)}, "the method"))
    return None


def checked_iterations(iterations: Any) -> int:
    if not abs(iterations) <= MOST_ITERATIONS:
        raise InputError(f"iterations={iterations} cannot be a number of iterations. Mend it.")
    return int(iterations)
