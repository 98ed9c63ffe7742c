"""One replication: draw from the model, give that to every method, and measure each answer."""

import math
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from simstudy.base.values import as_number
from simstudy.errors import CannotCallError, DoesNotApplyError, describe_exception
from simstudy.plugins.built_ins import LEADING
from simstudy.plugins.call import Call, Stream
from simstudy.plugins.plugin import Plugin
from simstudy.store.outcome import FAILURE, PART, WARNING, WARNINGS, Outcome
from simstudy.study.cell import Cell
from simstudy.study.draws import Answer, Draw
from simstudy.study.execution.checksums import checksum, draw_digest

Work = Callable[..., Any]
# The keys of the plugins that a remark is about, none for the model, and its text.
Remarks = set[tuple[tuple[str, ...], str]]

NONE = -1
_MAX_MESSAGE = 500
# A recheck takes few results, and a checksum can cost as much as a quick fit.
_CHECKSUMS_EVERY = 16


class Step(NamedTuple):
    """A call: of the model, of a task's method, or of one of that task's metrics."""

    replication: int
    task: int = NONE
    metric: int = NONE


class Task(NamedTuple):
    """A method, and those of its metrics that are missing."""

    method: Plugin
    metrics: tuple[Plugin, ...]

    @property
    def plugins(self) -> list[Plugin]:
        return [*self.method.with_inputs(), *self.metrics]


@dataclass(slots=True)
class Attempt:
    """A call's value or else its failure, with its time and its warnings."""

    value: Any = None
    error: str | None = None
    seconds: float | None = None
    warnings: int = 0
    warning: str | None = None


class Fitted(NamedTuple):
    replication: int
    drawn: Attempt
    fits: list[Attempt]


class Unit:
    """The calls that one step makes. The first is the step's own, and any others serve it."""

    def __init__(self, calls: list[Call]) -> None:
        self.call, self.key = calls[0], calls[0].plugin.key
        self.guarded = [call for call in calls if not call.traits.is_trusted]
        self.keys = tuple(call.plugin.key for call in self.guarded)


class Replicator:
    """`caught` receives the warnings. Every call goes through `call`, which a guard overrides."""

    # What ends the whole batch, and is no failure of one call.
    fatal: tuple[type[BaseException], ...] = (CannotCallError,)

    def __init__(
        self, cell: Cell, tasks: Iterable[Task], caught: list[warnings.WarningMessage]
    ) -> None:
        self.cell, self.tasks, self._caught = cell, list(tasks), caught
        self._drawer = cell.convention.drawer(cell)
        self._calls = {p.key: Call(p) for task in self.tasks for p in task.plugins}
        self._model = Unit(self._drawer.calls)
        self._methods = [self._unit(task.method) for task in self.tasks]
        self._metrics = [[self._unit(metric) for metric in task.metrics] for task in self.tasks]
        self._inapplicable: Remarks = set()
        self._n_measured = 0
        self.needs_data = any(m.traits.reads_data for task in self.tasks for m in task.metrics)

    def remarks(self) -> Remarks:
        found = set(self._inapplicable)
        for call in (*self._drawer.calls, *self._calls.values()):
            keys = () if call.plugin.kind == "model" else (call.plugin.key,)
            found |= {(keys, text) for text in call.remarks}
        return found

    def call(self, step: Step, unit: Unit, work: Work, *arguments: Any) -> Attempt:
        start = time.perf_counter()
        try:
            attempt = Attempt(work(*arguments), None, time.perf_counter() - start)
        except self.fatal:
            raise
        except (Exception, SystemExit) as error:
            attempt = Attempt(error=describe_exception(error)[:_MAX_MESSAGE])
        if self._caught:
            attempt.warnings = len(self._caught)
            first = self._caught[0].message
            first = first if isinstance(first, Warning) else Warning(first)
            attempt.warning = describe_exception(first)[:_MAX_MESSAGE]
            self._caught.clear()
        return attempt

    def draw_and_fit(self, replication: int, stream: Stream | None = None) -> Fitted:
        stream = stream or self.cell.stream(replication)
        drawn = self.call(Step(replication), self._model, self._drawer.draw, stream)
        if drawn.error:
            failure = Attempt(error=f"in the model: {drawn.error}")
            return Fitted(replication, drawn, [failure] * len(self.tasks))
        fits = [
            self.call(
                Step(replication, at), unit, self._answer, unit.call, replication, drawn.value
            )
            for at, unit in enumerate(self._methods)
        ]
        return Fitted(replication, drawn, fits)

    def measure(self, fitted: Fitted) -> list[Outcome]:
        replication, drawn, fits = fitted
        has_checksums = self._n_measured % _CHECKSUMS_EVERY == 0
        self._n_measured += 1
        digest = draw_check = None
        if self._model.guarded and not drawn.error:
            digest = draw_digest(drawn.value.witness)
            draw_check = checksum(drawn.value.essence()) if has_checksums else None
        if not fits:  # a recheck may ask for the draw alone
            return [
                Outcome(
                    self.cell.key, "", replication, {}, error=drawn.error, draw_check=draw_check
                )
            ]
        on_drawing = drawn.warning and f"in the model: {drawn.warning}"
        outcomes = []
        for number, fit in enumerate(fits):
            method = self._methods[number]
            answer: Answer | None = fit.value
            is_checked = has_checksums and method.guarded
            outcomes.append(
                Outcome(
                    self.cell.key,
                    method.key,
                    replication,
                    self._measured(replication, number, answer, drawn.value) if answer else {},
                    factor_count=answer and answer.factor_count,
                    iterations=answer and answer.iterations,
                    converged=answer and answer.converged,
                    seconds=fit.seconds,
                    warnings=fit.warnings + drawn.warnings,
                    warning=fit.warning or on_drawing,
                    error=fit.error,
                    draw=digest,
                    draw_check=draw_check,
                    fit_check=checksum(answer.essence()) if answer and is_checked else None,
                )
            )
        return outcomes

    def _unit(self, plugin: Plugin) -> Unit:
        return Unit([self._calls[part.key] for part in plugin.with_inputs()])

    def _answer(self, method: Call, replication: int, draw: Draw) -> Answer:
        inputs = {}
        for name, value in method.plugin.inputs.items():
            if isinstance(value, Plugin):
                inputs[name] = self._answer(self._calls[value.key], replication, draw).fit.value
            else:
                inputs[name] = value
        stream = self.cell.stream(replication, method.plugin.identity)
        return draw.convention.answer(method, stream, draw, inputs)

    def _measured(
        self, replication: int, task: int, answer: Answer, draw: Draw
    ) -> dict[str, float | str]:
        """The columns of a task's metrics."""
        columns: dict[str, float | str] = {}
        for number, metric in enumerate(self._metrics[task]):
            step = Step(replication, task, number)
            attempt = self.call(step, metric, self._evaluate, step, metric, answer, draw)
            columns |= attempt.value or {metric.key + FAILURE: attempt.error}
            if attempt.warning:
                columns[metric.key + WARNING] = attempt.warning
                columns[metric.key + WARNINGS] = float(attempt.warnings)
        return columns

    def _evaluate(self, step: Step, metric: Unit, answer: Answer, draw: Draw) -> dict[str, float]:
        call = metric.call
        try:
            arguments = draw.convention.metric_arguments(call, answer, draw)
            stream = self.cell.stream(step.replication, call.plugin.identity)
            returned = call(stream, LEADING["metric"], draw.offered | arguments)
        except DoesNotApplyError as reason:
            text = f"{reason}, so the metric {call.plugin.label} does not apply to it."
            self._inapplicable.add(((self._methods[step.task].key, metric.key), text))
            returned = math.nan
        if not isinstance(returned, float) and isinstance(returned, Mapping) and returned:
            return {f"{metric.key}{PART}{name}": as_number(v) for name, v in returned.items()}
        return {metric.key: as_number(returned)}
