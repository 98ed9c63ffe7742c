"""Watching what a user's code does to its process, through Python's audit events."""

import sys
from typing import Any


class Watch:
    """`n_moves` counts the changes of the working directory, once the watch `is_on`."""

    def __init__(self) -> None:
        self.is_on = False
        self.n_moves = 0

    def start(self) -> None:
        """For the rest of the process, so only in one that is the study's own."""
        sys.addaudithook(self._hear)
        self.is_on = True

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "os.chdir":
            self.n_moves += 1


WATCH = Watch()
