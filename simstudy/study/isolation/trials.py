"""Trying out a user's functions: do they repeat, and do they draw from the global generators?

Seeding those generators takes longer than a quick function does. So it is left out for a function
that has never touched them, and a call that touches them after all is made again, seeded.
"""

import random
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from simstudy.base.values import GLOBAL_GENERATORS
from simstudy.errors import CannotCallError
from simstudy.plugins.watching.watch import WATCH
from simstudy.store.outcome import PART, READ_NON_FINITE
from simstudy.study.isolation.board import Board
from simstudy.study.rounds.attempts import NONE, Attempt, Attempts, Step, Unit, Work
from simstudy.study.rounds.checksums import agree, checksum

# Beside a first call that takes longer, seeding costs nothing worth saving.
_QUICK_SECONDS = 0.05
# A yes or no that comes by chance may be the same many times over.
_FEWEST_REPEATS, _MOST_REPEATS = 3, 300
_REPEATING_SECONDS = 0.5
_FAILURE = "failure"
_TRIPWIRE_SEED = 2_718_281_828

# By the keys of a call's plugins, what this process has found out about it.
_NEEDS_SEEDING: dict[tuple[str, ...], bool] = {}
# The code of which it has named the outputs that do not repeat.
_FOUND_UNSTEADY: set[object] = set()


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

    def __init__(self, board: Board, lost: dict[Step, str], is_on_trial: bool) -> None:
        super().__init__()
        self.announce = board.announce  # type: ignore[method-assign]
        self._lost, self._is_on_trial = lost, is_on_trial
        self._tripwire = _Tripwire()

    def each(self, unit: Unit, work: Work, items: Mapping[int, Any]) -> dict[int, Attempt]:
        keys = tuple(call.plugin.key for call in unit.guarded)
        attempts = {
            step.replication: Attempt(error=cause)
            for step, cause in self._lost.items()
            if step[1:] == (unit.task, unit.metric) and step.replication in items
        }
        for replication, item in items.items():
            if not keys or (keys in _NEEDS_SEEDING and not self._is_on_trial):
                break
            if replication not in attempts:
                attempts[replication] = self._first_call(keys, unit, work, {replication: item})
        if not attempts:
            return self._noting_unseeded(unit, self._tried_calls(keys, unit, work, items))
        if rest := {number: item for number, item in items.items() if number not in attempts}:
            attempts |= self._tried_calls(keys, unit, work, rest)
        return self._noting_unseeded(unit, {number: attempts[number] for number in items})

    def _noting_unseeded(self, unit: Unit, attempts: dict[int, Attempt]) -> dict[int, Attempt]:
        """A generator without a seed may sway an output too seldom for a repeat to show it."""
        for call in unit.guarded:
            record = WATCH.record(call.importer)
            if record.draws_unseeded and call.importer not in _FOUND_UNSTEADY:
                outputs = {name for own in attempts.values() for name in _outputs(own)}
                self._note_unsteady(unit, outputs - {_FAILURE})
        return attempts

    def _note_unsteady(self, unit: Unit, outputs: set[str]) -> None:
        # Of a model and its distribution, the user's is to blame; of two such, the model.
        is_of_law = unit.task == NONE and unit.guarded[0] is not unit.calls[0]
        key = unit.guarded[0].plugin.key if is_of_law else unit.subject
        self.noticed.unsteady |= {(key, name) for name in outputs}
        if outputs:
            _FOUND_UNSTEADY.update(call.importer for call in unit.guarded)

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
        if first.seconds is None and not self._is_on_trial:  # it failed, and tells nothing
            return first
        expected = _outputs(first)
        if not self._is_on_trial and (first.seconds or 0) < _QUICK_SECONDS:
            for again in self._unseeded(unit, work, item).values():
                if not _differing(expected, _outputs(again)):
                    _NEEDS_SEEDING[keys] = False
                    return first
        _NEEDS_SEEDING[keys] = True
        start = time.perf_counter()
        for number in range(1, _MOST_REPEATS if self._is_on_trial else 2):
            (again,) = self._seeded(unit, work, item).values()
            if self._is_on_trial or again.error is None:
                self._note_unsteady(unit, _differing(expected, _outputs(again)))
            if number >= _FEWEST_REPEATS and time.perf_counter() - start > _REPEATING_SECONDS:
                break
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


def _outputs(attempt: Attempt) -> dict[str, float | str]:
    """Of a draw, an answer or a metric: each output's text, or else its checksum."""
    if attempt.error is not None:
        return {_FAILURE: 1.0}
    if isinstance(attempt.value, dict):
        named = {
            name.removeprefix(PART) or "value": own
            for name, own in attempt.value.items()
            if name != READ_NON_FINITE
        }
    else:
        named = attempt.value.outputs()
    return {
        str(name): own if isinstance(own, str) else checksum(own) for name, own in named.items()
    }


def _differing(first: dict[str, float | str], second: dict[str, float | str]) -> set[str]:
    if (_FAILURE in first) != (_FAILURE in second):
        return {_FAILURE}

    def is_same(one: float | str | None, other: float | str | None) -> bool:
        return (
            agree(one, other)
            if isinstance(one, float) and isinstance(other, float)
            else one == other
        )

    return {name for name in {*first, *second} if not is_same(first.get(name), second.get(name))}
