"""A few bytes of shared memory, on which the child writes which call is under way.

A message for every call would cost more than a quick call does, and the board outlives a crash.
"""

import mmap
import struct
from pathlib import Path
from typing import NamedTuple

from simstudy.study.replication.attempts import NONE, Step

_LAYOUT = struct.Struct("qqqq")
_IMPORTING_AT = _LAYOUT.size
BOARD_BYTES = _LAYOUT.size + 1


class Notice(NamedTuple):
    """`number` changes with every call. `step` is None between batches."""

    number: int
    step: Step | None
    is_importing: bool


class Board:
    def __init__(self, path: Path) -> None:
        with path.open("r+b") as file:
            self._memory = mmap.mmap(file.fileno(), BOARD_BYTES)
        self._number = 0

    def announce(self, replication: int, task: int, metric: int) -> None:
        self._number += 1
        _LAYOUT.pack_into(self._memory, 0, self._number, replication, task, metric)

    def clear(self) -> None:
        self.announce(NONE, NONE, NONE)

    def mark_importing(self, is_importing: bool) -> None:
        self._memory[_IMPORTING_AT] = is_importing

    def read(self) -> Notice:
        number, *place = _LAYOUT.unpack_from(self._memory)
        step = Step(*place) if place[0] != NONE else None
        return Notice(number, step, bool(self._memory[_IMPORTING_AT]))

    def close(self) -> None:
        self._memory.close()
