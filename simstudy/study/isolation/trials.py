"""Trying out a user's functions: do they repeat, and do they draw from the global generators?

Seeding those generators takes longer than a quick function does. So it is left out for a function
that has never touched them, and a call that touches them after all is made again, seeded.
"""

import random
from functools import partial
from typing import Any

import numpy as np

from simstudy.errors import CannotCallError
from simstudy.plugins.source.reach import publish_definitions
from simstudy.study.execution.checksums import agree, checksum
from simstudy.study.execution.replication import Attempt, Replicator, Step, Unit, Work
from simstudy.study.isolation.board import Board

NOT_REPEATABLE = (
    "is not repeatable: it gave two answers to the same call, so its results cannot be computed "
    "again, and are not rechecked. Draw random numbers from a parameter `rng`, and carry nothing "
    "over from one call to the next."
)
# Beside a first call that takes longer, seeding costs nothing worth saving.
_QUICK_SECONDS = 0.05
_TRIPWIRE_SEED = 2_718_281_828

# By the keys of a call's plugins, what this process has found out about it.
_NEEDS_SEEDING: dict[tuple[str, ...], bool] = {}


class _Tripwire:
    """Tells if the global generators were used, by keeping twins of them in step."""

    def __init__(self) -> None:
        self._numpy_twin, self._python_twin = np.random.RandomState(), random.Random()
        self.is_set = False

    def set(self) -> None:
        for generator in (np.random, random, self._numpy_twin, self._python_twin):
            generator.seed(_TRIPWIRE_SEED)
        self.is_set = True

    def is_tripped(self) -> bool:
        self.is_set = (
            np.random.random() == self._numpy_twin.random()  # noqa: NPY002
            and random.random() == self._python_twin.random()
        )
        return not self.is_set


class TriedReplicator(Replicator):
    """It announces every call on the board, and gives the `lost` ones their failure unmade."""

    fatal = (CannotCallError, MemoryError)

    def __init__(self, board: Board, lost: dict[Step, str], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._board, self._lost = board, lost
        self._tripwire = _Tripwire()
        for plugin in (*self.cell.plugins, *(p for task in self.tasks for p in task.plugins)):
            if plugin.spec.reference is None:
                publish_definitions(plugin.code.load().function)

    def call(self, step: Step, unit: Unit, work: Work, *arguments: Any) -> Attempt:
        if self._lost and step in self._lost:
            return Attempt(error=self._lost[step])
        if not unit.guarded:
            self._board.announce(step)
            return super().call(step, unit, work, *arguments)
        needs_seeding = _NEEDS_SEEDING.get(unit.keys)
        if needs_seeding is None:
            return self._first_call(step, unit, partial(work, *arguments))
        if not needs_seeding:
            if attempt := self._unseeded(step, unit, work, *arguments):
                return attempt
            _NEEDS_SEEDING[unit.keys] = True
        return self._seeded(step, unit, work, *arguments)

    def _first_call(self, step: Step, unit: Unit, work: Work) -> Attempt:
        first = self._seeded(step, unit, work)
        if first.seconds is None:  # it failed, and tells nothing
            return first
        expected = _checksum(first)
        if first.seconds < _QUICK_SECONDS:
            again = self._unseeded(step, unit, work)
            if again and not again.error and agree(expected, _checksum(again)):
                _NEEDS_SEEDING[unit.keys] = False
                return first
        _NEEDS_SEEDING[unit.keys] = True
        again = self._seeded(step, unit, work)
        if not again.error and not agree(expected, _checksum(again)):
            unit.guarded[0].remarks.add(NOT_REPEATABLE)
        return first

    def _seeded(self, step: Step, unit: Unit, work: Work, *arguments: Any) -> Attempt:
        self._tripwire.is_set = False
        for call in unit.guarded:
            call.seeds_global_generators = True
        self._board.announce(step)
        return super().call(step, unit, work, *arguments)

    def _unseeded(self, step: Step, unit: Unit, work: Work, *arguments: Any) -> Attempt | None:
        """None if the call used a global generator, and so does not count."""
        if not self._tripwire.is_set:
            self._tripwire.set()
        for call in unit.guarded:
            call.seeds_global_generators = False
        self._board.announce(step)
        attempt = super().call(step, unit, work, *arguments)
        return None if self._tripwire.is_tripped() else attempt


def _checksum(attempt: Attempt) -> float:
    """Of a draw, of an answer, or of a metric's values."""
    value = attempt.value
    return checksum(value if isinstance(value, dict) else value.essence())
