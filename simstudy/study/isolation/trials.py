"""Trying out a user's functions: do they repeat, and do they draw from the global generators?

Seeding those generators takes longer than a quick function does. So it is left out for a function
that has never touched them, and a call that touches them after all is made again, seeded.
"""

import random
from typing import Any

import numpy as np

from simstudy.errors import CannotCallError
from simstudy.plugins.call import LoadedPlugin
from simstudy.plugins.source.reach import publish_definitions
from simstudy.study.execution.checksums import agree, checksum
from simstudy.study.execution.replication import Attempt, Replicator, Step, Work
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
        if not self.is_set:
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

    def call(self, step: Step, plugins: list[LoadedPlugin], work: Work) -> Attempt:
        if step in self._lost:
            return Attempt(error=self._lost[step])
        keys = tuple([loaded.plugin.key for loaded in plugins if not loaded.is_trusted])
        if not keys:
            self._board.announce(step)
            return super().call(step, plugins, work)
        if keys not in _NEEDS_SEEDING:
            return self._first_call(keys, step, plugins, work)
        if not _NEEDS_SEEDING[keys]:
            if attempt := self._unseeded(step, plugins, work):
                return attempt
            _NEEDS_SEEDING[keys] = True
        return self._seeded(step, plugins, work)

    def _first_call(
        self, keys: tuple[str, ...], step: Step, plugins: list[LoadedPlugin], work: Work
    ) -> Attempt:
        first = self._seeded(step, plugins, work)
        if first.seconds is None:  # it failed, and tells nothing
            return first
        expected = _checksum(first)
        if first.seconds < _QUICK_SECONDS:
            again = self._unseeded(step, plugins, work)
            if again and not again.error and agree(expected, _checksum(again)):
                _NEEDS_SEEDING[keys] = False
                return first
        _NEEDS_SEEDING[keys] = True
        again = self._seeded(step, plugins, work)
        if not again.error and not agree(expected, _checksum(again)):
            next(own for own in plugins if not own.is_trusted).remarks.add(NOT_REPEATABLE)
        return first

    def _seeded(self, step: Step, plugins: list[LoadedPlugin], work: Work) -> Attempt:
        self._tripwire.is_set = False
        return self._announced(step, plugins, work, is_seeded=True)

    def _unseeded(self, step: Step, plugins: list[LoadedPlugin], work: Work) -> Attempt | None:
        """None if the call used a global generator, and so does not count."""
        self._tripwire.set()
        attempt = self._announced(step, plugins, work, is_seeded=False)
        return None if self._tripwire.is_tripped() else attempt

    def _announced(
        self, step: Step, plugins: list[LoadedPlugin], work: Work, is_seeded: bool
    ) -> Attempt:
        for loaded in plugins:
            loaded.seeds_global_generators = is_seeded
        self._board.announce(step)
        return super().call(step, plugins, work)


def _checksum(attempt: Attempt) -> float:
    """Of a draw, of an answer, or of a metric's values."""
    value = attempt.value
    return checksum(value if isinstance(value, dict) else value.essence())
