"""Trying out a user's functions: do they repeat, and do they draw from the global generators?

Seeding those generators takes longer than a quick function does. So it is left out for a function
that has never touched them, and a call that touches them after all is made again, seeded.
"""

import random
from collections.abc import Mapping
from typing import Any

import numpy as np

from simstudy.base.values import GLOBAL_GENERATORS
from simstudy.errors import CannotCallError
from simstudy.study.execution.attempts import Attempt, Attempts, Step, Unit, Work
from simstudy.study.execution.checksums import agree, checksum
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
        self._twins: tuple[Any, ...] = np.random.RandomState(), random.Random()
        self.is_set = False

    def set(self) -> None:
        if not self.is_set:
            for generator in (*GLOBAL_GENERATORS, *self._twins):
                generator.seed(_TRIPWIRE_SEED)
            self.is_set = True

    def is_tripped(self) -> bool:
        pairs = zip(GLOBAL_GENERATORS, self._twins, strict=True)
        self.is_set = all(generator.random() == twin.random() for generator, twin in pairs)
        return not self.is_set


class TriedAttempts(Attempts):
    """It announces every call on the board, and gives the `lost` ones their failure unmade."""

    fatal = (CannotCallError, MemoryError)

    def __init__(self, board: Board, lost: dict[Step, str]) -> None:
        super().__init__()
        self.announce = board.announce  # type: ignore[method-assign]
        self._lost = lost
        self._tripwire = _Tripwire()

    def each(self, unit: Unit, work: Work, items: Mapping[int, Any]) -> dict[int, Attempt]:
        keys = tuple(call.plugin.key for call in unit.guarded)
        attempts = {
            step.replication: Attempt(error=cause)
            for step, cause in self._lost.items()
            if step[1:] == (unit.task, unit.metric) and step.replication in items
        }
        for replication, item in items.items():
            if not keys or keys in _NEEDS_SEEDING:
                break
            if replication not in attempts:
                attempts[replication] = self._first_call(keys, unit, work, {replication: item})
        if not attempts:
            return self._tried_calls(keys, unit, work, items)
        if rest := {number: item for number, item in items.items() if number not in attempts}:
            attempts |= self._tried_calls(keys, unit, work, rest)
        return {number: attempts[number] for number in items}

    def _tried_calls(
        self, keys: tuple[str, ...], unit: Unit, work: Work, items: Mapping[int, Any]
    ) -> dict[int, Attempt]:
        if not keys or not items:
            return super().each(unit, work, items)
        if not _NEEDS_SEEDING[keys] and (attempts := self._unseeded(unit, work, items)):
            return attempts
        _NEEDS_SEEDING[keys] = True
        return self._seeded(unit, work, items)

    def _first_call(
        self, keys: tuple[str, ...], unit: Unit, work: Work, item: Mapping[int, Any]
    ) -> Attempt:
        (first,) = self._seeded(unit, work, item).values()
        if first.seconds is None:  # it failed, and tells nothing
            return first
        expected = _checksum(first)
        if first.seconds < _QUICK_SECONDS:
            for again in self._unseeded(unit, work, item).values():
                if not again.error and agree(expected, _checksum(again)):
                    _NEEDS_SEEDING[keys] = False
                    return first
        _NEEDS_SEEDING[keys] = True
        (again,) = self._seeded(unit, work, item).values()
        if not again.error and not agree(expected, _checksum(again)):
            unit.guarded[0].remarks.add(NOT_REPEATABLE)
        return first

    def _seeded(self, unit: Unit, work: Work, items: Mapping[int, Any]) -> dict[int, Attempt]:
        self._tripwire.is_set = False
        for call in unit.guarded:
            call.seeds_global_generators = True
        return super().each(unit, work, items)

    def _unseeded(self, unit: Unit, work: Work, items: Mapping[int, Any]) -> dict[int, Attempt]:
        """Empty if a call used a global generator, so that none of them counts."""
        self._tripwire.set()
        for call in unit.guarded:
            call.seeds_global_generators = False
        attempts = super().each(unit, work, items)
        return {} if self._tripwire.is_tripped() else attempts


def _checksum(attempt: Attempt) -> float:
    """Of a draw, of an answer, or of a metric's values."""
    value = attempt.value
    return checksum(value if isinstance(value, dict) else value.essence())
