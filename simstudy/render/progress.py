"""Progress on standard error: a bar in a terminal, plain lines anywhere else."""

import sys
import threading
import time
from datetime import timedelta
from types import TracebackType
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from simstudy.base.text import counted, note

_FIRST_LINE_SECONDS = 5.0
_LONGEST_SILENCE_SECONDS = 600.0
_FIRST_WAIT_SECONDS = 30.0


class ProgressReporter:
    """Shows how far a study has come, and says so when it has long made no progress."""

    def __init__(self, name: str) -> None:
        self._name, self._noun = name, "fit"
        self._bar: Progress | None = None
        self._started = self._last_line = time.monotonic()
        self._work = self._work_done = 0.0
        self._n_missing = self._n_done = 0
        self._last_result, self._patience = self._started, _FIRST_WAIT_SECONDS
        self._ended = threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._tell_of_waiting, daemon=True).start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self._ended.set()
        if self._bar is not None:
            self._bar.stop()
        if kind is None and self._n_done:
            seconds = time.monotonic() - self._started
            self.note(
                f"{self._name}: computed {counted(self._n_done, self._noun)} in {seconds:.1f} s."
            )

    def note(self, text: str) -> None:
        note(text)

    def begin(self, n_missing: int, work: float, noun: str) -> None:
        self._noun = noun
        self._started = self._last_line = time.monotonic()
        self._work, self._n_missing = work, n_missing
        if sys.stderr.isatty():
            self._bar = Progress(
                BarColumn(),
                TaskProgressColumn(),
                TimeRemainingColumn(),
                TextColumn("left"),
                console=Console(stderr=True),
                transient=True,
                refresh_per_second=4,
            )
            self._bar.add_task("", total=work)
            self._bar.start()

    def advance(self, n_results: int, work: float) -> None:
        self._last_result = time.monotonic()
        self._n_done += n_results
        self._work_done += work
        if self._bar is not None:
            self._bar.advance(self._bar.task_ids[0], work)
            return
        now = time.monotonic()
        elapsed = now - self._started
        if now - self._last_line >= _pause_after(elapsed):
            self._last_line = now
            left = timedelta(seconds=round(elapsed * (self._work / self._work_done - 1)))
            self.note(
                f"{self._name}: {self._n_done:,} of {self._n_missing:,} {self._noun}s, {left} left"
            )

    def _tell_of_waiting(self) -> None:
        """Each time after twice as long, so that a study of slow fits is not told again."""
        while not self._ended.wait(_FIRST_WAIT_SECONDS / 30):
            if (waited := time.monotonic() - self._last_result) > self._patience:
                self._patience *= 2
                self.note(
                    f"{self._name}: no result for {timedelta(seconds=round(waited))}. If no call "
                    "should take so long, press Ctrl-C, which keeps what is stored, and add "
                    "timeout=SECONDS."
                )


class Heartbeat:
    """Says now and then which step is under way, once that has taken a while."""

    def __init__(self, step: str) -> None:
        self._ended = threading.Event()
        self.begin(step)

    def __enter__(self) -> Self:
        threading.Thread(target=self._beat, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()

    def begin(self, step: str, total: int = 0) -> None:
        self._step, self._n_done, self._total = step, 0, total
        self._began = self._last_line = time.monotonic()

    def advance(self) -> None:
        self._n_done += 1

    def _beat(self) -> None:
        while not self._ended.wait(_FIRST_LINE_SECONDS / 5):
            now = time.monotonic()
            if now - self._last_line >= _pause_after(now - self._began):
                self._last_line = now
                part = f", {self._n_done:,} of {self._total:,}" * bool(self._total)
                note(f"… {self._step}{part} ({timedelta(seconds=round(now - self._began))})")


def _pause_after(elapsed: float) -> float:
    """Ever longer, so that the log of a week's run stays short."""
    return min(max(_FIRST_LINE_SECONDS, elapsed / 10), _LONGEST_SILENCE_SECONDS)
