"""One replication: draw from the model, give that to every method, and measure each answer."""

import math
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from simstudy.base.values import as_number
from simstudy.errors import CannotCallError, DoesNotApplyError, describe_exception
from simstudy.factor_study.answers import Answer, metric_arguments
from simstudy.factor_study.draws import Draw
from simstudy.factor_study.trials import LEADING
from simstudy.plugins.call import LoadedPlugin, Stream
from simstudy.plugins.plugin import Plugin
from simstudy.store.outcome import FAILURE, PART, WARNING, WARNINGS, Outcome
from simstudy.study.cell import Cell, LoadedCell
from simstudy.study.execution.checksums import checksum, has_many_outcomes

Work = Callable[[], Any]
# The keys of the plugins that a remark is about, none for the model, and its text.
Remarks = set[tuple[tuple[str, ...], str]]

NONE = -1
_MAX_MESSAGE = 500
# A recheck takes few results, and a checksum can cost as much as a quick fit.
_CHECKSUMS_EVERY = 16
_DIGEST_BITS = 48  # which a float holds exactly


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


class Replicator:
    """`caught` receives the warnings. Every call goes through `call`, which a guard overrides."""

    # What ends the whole batch, and is no failure of one call.
    fatal: tuple[type[BaseException], ...] = (CannotCallError,)

    def __init__(
        self, cell: Cell, tasks: Iterable[Task], caught: list[warnings.WarningMessage]
    ) -> None:
        self.cell, self.tasks, self._caught = cell, list(tasks), caught
        self._drawer = LoadedCell(cell)
        self._loaded = {p.key: LoadedPlugin(p) for task in self.tasks for p in task.plugins}
        self._methods = [
            [self._loaded[plugin.key] for plugin in task.method.with_inputs()]
            for task in self.tasks
        ]
        self._inapplicable: Remarks = set()
        self._n_measured = 0
        functions = (self._loaded[m.key].function for task in self.tasks for m in task.metrics)
        self.needs_panels = not all(getattr(f, "reads_no_panel", False) for f in functions)

    def remarks(self) -> Remarks:
        found = set(self._inapplicable)
        for loaded in (*self._drawer.plugins, *self._loaded.values()):
            keys = () if loaded.plugin.kind == "model" else (loaded.plugin.key,)
            found |= {(keys, text) for text in loaded.remarks}
        return found

    def call(self, step: Step, plugins: list[LoadedPlugin], work: Work) -> Attempt:
        start = time.perf_counter()
        try:
            attempt = Attempt(work(), None, time.perf_counter() - start)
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
        work: Work = partial(self._drawer.draw, stream or self.cell.stream(replication))
        drawn = self.call(Step(replication), self._drawer.plugins, work)
        if drawn.error:
            failure = Attempt(error=f"in the model: {drawn.error}")
            return Fitted(replication, drawn, [failure] * len(self.tasks))
        fits = []
        for number, task in enumerate(self.tasks):
            work = partial(self._answer, task.method, replication, drawn.value)
            fits.append(self.call(Step(replication, number), self._methods[number], work))
        return Fitted(replication, drawn, fits)

    def measure(self, fitted: Fitted) -> list[Outcome]:
        replication, drawn, fits = fitted
        has_checksums = self._n_measured % _CHECKSUMS_EVERY == 0
        self._n_measured += 1
        digest, draw_check = self._about_draw(drawn, has_checksums)
        if not fits:  # a recheck may ask for the draw alone
            return [
                Outcome(
                    self.cell.key, "", replication, {}, error=drawn.error, draw_check=draw_check
                )
            ]
        on_drawing = drawn.warning and f"in the model: {drawn.warning}"
        outcomes = []
        for number, fit in enumerate(fits):
            method = self.tasks[number].method
            answer: Answer | None = fit.value
            is_checked = has_checksums and method.runs_users_code
            outcomes.append(
                Outcome(
                    self.cell.key,
                    method.key,
                    replication,
                    self._measured(Step(replication, number), answer, drawn.value)
                    if answer
                    else {},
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

    def _about_draw(self, drawn: Attempt, has_checksum: bool) -> tuple[int | None, float | None]:
        """A digest and a checksum of what a user's code drew."""
        if drawn.error or not self.cell.runs_users_code:
            return None, None
        draw: Draw = drawn.value
        digest = None
        if has_many_outcomes(draw.witness):
            digest = hash(checksum(draw.witness)) % 2**_DIGEST_BITS
        return digest, checksum(draw.essence()) if has_checksum else None

    def _answer(self, method: Plugin, replication: int, draw: Draw) -> Answer:
        inputs = {
            name: self._answer(value, replication, draw).fit.value  # type: ignore[union-attr]
            if isinstance(value, Plugin)
            else value
            for name, value in method.inputs.items()
        }
        stream = self.cell.stream(replication, method.identity)
        return self._loaded[method.key].answer(stream, draw, inputs)

    def _measured(self, step: Step, answer: Answer, draw: Draw) -> dict[str, float | str]:
        """The columns of a task's metrics."""
        method, metrics = self.tasks[step.task]
        columns: dict[str, float | str] = {}
        for number, metric in enumerate(metrics):
            loaded = self._loaded[metric.key]
            work = partial(self._evaluate, loaded, method, step.replication, answer, draw)
            attempt = self.call(Step(step.replication, step.task, number), [loaded], work)
            columns |= attempt.value or {metric.key + FAILURE: attempt.error}
            if attempt.warning:
                columns[metric.key + WARNING] = attempt.warning
                columns[metric.key + WARNINGS] = float(attempt.warnings)
        return columns

    def _evaluate(
        self, loaded: LoadedPlugin, method: Plugin, replication: int, answer: Answer, draw: Draw
    ) -> dict[str, float]:
        metric = loaded.plugin
        try:
            arguments = metric_arguments(metric.spec, loaded.function, answer, draw)
            stream = self.cell.stream(replication, metric.identity)
            returned = loaded(stream, LEADING["metric"], draw.offered | arguments)
        except DoesNotApplyError as reason:
            text = f"{reason}, so the metric {metric.label} does not apply to it."
            self._inapplicable.add(((method.key, metric.key), text))
            returned = math.nan
        if type(returned) is not float and isinstance(returned, Mapping) and returned:
            return {f"{metric.key}{PART}{name}": as_number(v) for name, v in returned.items()}
        return {metric.key: as_number(returned)}
