"""Making calls, so that a failure or a warning is recorded and ends nothing."""

import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from simstudy.errors import CannotCallError, describe_exception
from simstudy.plugins.call import NeedsSeeding

# In a `Step`, in place of the number of a task or a metric.
NONE = -1
_MAX_MESSAGE = 500


class Step(NamedTuple):
    """A call: of the model, of a task's method, or of one of that task's metrics."""

    replication: int
    task: int = NONE
    metric: int = NONE


@dataclass(slots=True)
class Attempt:
    """The outcome of a call: its value or else its failure, with its time and its warnings."""

    value: Any = None
    error: str | None = None
    seconds: float | None = None
    warnings: int = 0
    warning: str | None = None


class Attempts:
    """Makes calls. `caught` receives their warnings.

    `announce` is told of each call before it is made. The calls in `lost` have ended an earlier
    process, and get their failure without being made again.
    """

    # What ends the whole batch, and is no failure of one call.
    fatal: tuple[type[BaseException], ...] = (CannotCallError,)

    def __init__(
        self,
        announce: Callable[[int, int, int], None] | None = None,
        lost: Mapping[Any, str] | None = None,
    ) -> None:
        self.caught: list[warnings.WarningMessage] = []
        self._announce, self._lost = announce, lost

    def make(
        self, step: tuple[int, int, int], work: Callable[..., Any], *arguments: Any
    ) -> Attempt:
        """Call `work` with the arguments. `step` has the fields of a `Step`."""
        if self._lost and step in self._lost:
            return Attempt(error=self._lost[step])
        if self._announce:
            self._announce(*step)
        start = time.perf_counter()
        try:
            attempt = Attempt(work(*arguments), None, time.perf_counter() - start)
        except NeedsSeeding:
            self.caught.clear()
            return self.make(step, work, *arguments)
        except self.fatal:
            raise
        except (Exception, SystemExit) as error:
            attempt = Attempt(error=self.describe(error))
        if self.caught:
            self._add_warnings(attempt)
        return attempt

    def describe(self, error: BaseException) -> str:
        return describe_exception(error)[:_MAX_MESSAGE]

    def _add_warnings(self, attempt: Attempt) -> None:
        first = self.caught[0].message
        first = first if isinstance(first, Warning) else Warning(first)
        attempt.warnings = len(self.caught)
        attempt.warning = describe_exception(first)[:_MAX_MESSAGE]
        self.caught.clear()
