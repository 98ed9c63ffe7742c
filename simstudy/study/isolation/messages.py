"""What a supervisor and its child tell each other."""

from collections.abc import Sequence
from typing import NamedTuple

from simstudy.plugins.source.code import Program
from simstudy.study.replication.attempts import Step


class Order(NamedTuple):
    """A pickled batch. `lost` has the calls that ended an earlier child, each with the cause."""

    program: Program
    batch: bytes
    replications: Sequence[int]
    lost: dict[Step, str]
    is_timed: bool


class Finished:
    """The child has sent all the results that it is going to, and waits for another order."""


class Lost(NamedTuple):
    """The child is of no more use. If the call may not be to blame, it gets a second chance."""

    cause: str
    may_be_innocent: bool
