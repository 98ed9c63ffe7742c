"""A metric's columns, for the answers of a round."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from simstudy.base.values import as_number, read_non_finite, read_unstored
from simstudy.errors import DoesNotApply, DoesNotApplyError
from simstudy.plugins.built_ins import LEADING
from simstudy.store.outcome import FAILURE, PART, READ_NON_FINITE, WARNING, WARNINGS, Rows
from simstudy.study.cell import Cell
from simstudy.study.rounds.attempts import Attempt, Attempts, Unit


class Fitted(NamedTuple):
    """A replication's draw, and each task's answer."""

    replication: int
    drawn: Attempt
    fits: list[Attempt]


class NeedsRefitError(Exception):
    """A metric read a part of a stored answer that is not stored. The message is its name."""


class Scorer:
    """One metric of one method, whose key is `method`."""

    def __init__(self, metric: Unit, method: str, cell: Cell, attempts: Attempts) -> None:
        self.metric, self._method, self._cell, self._attempts = metric, method, cell, attempts
        self._call = metric.calls[0]
        self._as_number = float if self._call.traits.keeps_infinity else as_number

    def attempts(self, fitted: Sequence[Fitted]) -> dict[int, Attempt]:
        """By replication, where the method gave an answer."""
        answers = ((own, own.fits[self.metric.task].value) for own in fitted)
        answered = {
            own.replication: own for own, answer in answers if answer and not answer.is_skipped
        }
        return self._attempts.each(self.metric, self._evaluate, answered)

    def columns(self, fitted: Sequence[Fitted], attempts: dict[int, Attempt]) -> Rows:
        rows: Rows = {}
        for position, own in enumerate(fitted):
            if attempt := attempts.get(own.replication):
                values = attempt.value or {FAILURE: attempt.error}
                if attempt.warning:
                    values |= {WARNING: attempt.warning, WARNINGS: float(attempt.warnings)}
                for ending, value in values.items():
                    if ending not in rows:
                        rows[ending] = [None] * len(fitted)
                    rows[ending][position] = value
        return {self.metric.key + ending: column for ending, column in rows.items()}

    def _evaluate(self, replication: int, fitted: Fitted) -> dict[str, float]:
        """The metric's values, by the endings of their columns."""
        call, draw, answer = self._call, fitted.drawn.value, fitted.fits[self.metric.task].value
        names_read: set[str] = set()
        try:
            arguments = draw.convention.metric_arguments(call, answer.noting(names_read), draw)
            stream = self._cell.stream(replication, call.plugin.identity)
            returned = call(stream, LEADING["metric"], draw.offered | arguments)
        except DoesNotApply as reason:
            if isinstance(reason, DoesNotApplyError):
                text = f"{reason}, so the metric {call.plugin.label} does not apply to it."
                self._attempts.noticed.remarks.add(((self._method, self.metric.key), text))
            returned = math.nan
        finally:  # whatever the metric has made of the error that it got
            is_stored = fitted.fits[self.metric.task].is_stored
            if is_stored and (lacking := read_unstored(answer.fit, names_read)):
                raise NeedsRefitError(lacking) from None
        if not isinstance(returned, float) and isinstance(returned, Mapping) and returned:
            values = {f"{PART}{name}": self._as_number(own) for name, own in returned.items()}
        else:
            values = {"": as_number(returned)}
        if names_read and read_non_finite(answer.fit, names_read):
            values[READ_NON_FINITE] = 1.0
        return values


def lacking_name(attempt: Attempt) -> str | None:
    """The part of the answer for want of which a metric's call ended, if it did."""
    prefix = f"{NeedsRefitError.__name__}: "
    return (
        attempt.error.removeprefix(prefix)
        if attempt.error and attempt.error.startswith(prefix)
        else None
    )
