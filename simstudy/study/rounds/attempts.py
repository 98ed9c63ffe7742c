"""Making calls, so that a failure or a warning is recorded and ends nothing."""

import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from simstudy.errors import CannotCallError, describe_exception
from simstudy.plugins.call import Call
from simstudy.study.rounds.noticed import MODEL, Noticed

# Takes a replication's number, and whatever the step works on in that replication.
Work = Callable[[int, Any], Any]

NONE = -1
_MAX_MESSAGE = 500


class Step(NamedTuple):
    """A call: of the model, of a task's method, or of one of that task's metrics."""

    replication: int
    task: int = NONE
    metric: int = NONE


class Unit:
    """The calls that a step makes. The first is the step's own, and any others serve it."""

    def __init__(self, calls: list[Call], task: int, metric: int) -> None:
        self.calls, self.task, self.metric = calls, task, metric
        self.key = calls[0].plugin.key
        # How its findings name it: the model's own key differs from cell to cell.
        self.subject = MODEL if task == NONE else self.key
        self.guarded = [call for call in calls if not call.traits.is_trusted]


@dataclass(slots=True)
class Attempt:
    """A call's value or else its failure, with its time and its warnings. If it `is_stored`, no
    call was made."""

    value: Any = None
    error: str | None = None
    seconds: float | None = None
    warnings: int = 0
    warning: str | None = None
    is_stored: bool = False


class Attempts:
    """`caught` receives the warnings. A guard overrides `each` and `announce`."""

    # What ends the whole batch, and is no failure of one call.
    fatal: tuple[type[BaseException], ...] = (CannotCallError,)

    def __init__(self) -> None:
        self.caught: list[warnings.WarningMessage] = []
        self.noticed = Noticed()

    def announce(self, replication: int, task: int, metric: int) -> None:
        """A step is about to be made."""

    def each(self, unit: Unit, work: Work, items: Mapping[int, Any]) -> dict[int, Attempt]:
        """Make a step in several replications, by which `items` and the result are keyed."""
        attempts = {}
        with unit.calls[0].held():
            for replication, item in items.items():
                self.announce(replication, unit.task, unit.metric)
                start = time.perf_counter()
                try:
                    attempt = Attempt(work(replication, item), None, time.perf_counter() - start)
                except self.fatal:
                    raise
                except (Exception, SystemExit) as error:
                    attempt = Attempt(error=self.describe(error))
                if self.caught:
                    self._add_warnings(attempt)
                attempts[replication] = attempt
        return attempts

    def describe(self, error: BaseException) -> str:
        return describe_exception(error)[:_MAX_MESSAGE]

    def _add_warnings(self, attempt: Attempt) -> None:
        first = self.caught[0].message
        first = first if isinstance(first, Warning) else Warning(first)
        attempt.warnings = len(self.caught)
        attempt.warning = describe_exception(first)[:_MAX_MESSAGE]
        self.caught.clear()
