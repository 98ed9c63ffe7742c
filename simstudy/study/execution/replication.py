"""A round of replications: draw from the model, give that to every method, and score the answers.

Each of the three is done for all of the round before the next, so a guard is paid for once.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from simstudy.base.text import some_of
from simstudy.base.values import as_number
from simstudy.errors import DoesNotApplyError
from simstudy.plugins.built_ins import LEADING
from simstudy.plugins.call import Call, Stream
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.watching.watch import WATCH
from simstudy.store.outcome import FAILURE, FIT_CHECK, IN_THE_MODEL, PART, WARNING, WARNINGS, Rows
from simstudy.study.cell import Cell
from simstudy.study.draws import Answer, Draw
from simstudy.study.execution.attempts import NONE, Attempt, Attempts, Unit
from simstudy.study.execution.checksums import checksum, draw_digest
from simstudy.study.execution.noticed import Noticed

# A recheck takes few results, and a checksum can cost as much as a quick fit.
_CHECKSUMS_EVERY = 16
_MOST_OUTPUTS_CHECKED = 20


class Task(NamedTuple):
    """A method, and those of its metrics that are missing."""

    method: Plugin
    metrics: tuple[Plugin, ...]

    @property
    def plugins(self) -> list[Plugin]:
        return [*self.method.with_inputs(), *self.metrics]


class Fitted(NamedTuple):
    """A replication's draw, and each task's answer."""

    replication: int
    drawn: Attempt
    fits: Sequence[Attempt]


class Replicator:
    """A cell and its tasks, loaded. Every call is made through `attempts`."""

    def __init__(self, cell: Cell, tasks: Iterable[Task], attempts: Attempts) -> None:
        self.cell, self.tasks, self._attempts = cell, list(tasks), attempts
        self._drawer = cell.convention.drawer(cell)
        self._model = Unit(self._drawer.calls, NONE, NONE)
        self._methods, self._metrics = [], []
        for number, (method, metrics) in enumerate(self.tasks):
            self._methods.append(Unit([Call(own) for own in method.with_inputs()], number, NONE))
            self._metrics.append([Unit([Call(own)], number, at) for at, own in enumerate(metrics)])
        self._n_scored = 0

    def noticed(self) -> Noticed:
        found = Noticed() | self._attempts.noticed
        for unit in (self._model, *self._methods, *(u for own in self._metrics for u in own)):
            for call in unit.guarded:
                # What a method's helper reads bears on the method, but a distribution has cells.
                is_law = unit is self._model and call is not unit.calls[0]
                key = call.plugin.key if is_law else unit.subject
                found.reads.update(WATCH.reads(call.importer, key))
                found.remarks |= {((key,), text) for text in call.remarks}
                if files := WATCH.record(call.importer).rewritten:
                    found.remarks.add(((key,), _about_rewritten(files)))
        return found

    def draw_and_fit(self, streams: Mapping[int, Stream]) -> list[Fitted]:
        """`streams` has the model's, by replication."""
        work = self._detached_draw if len(streams) > 1 else self._draw
        drawn = self._attempts.each(self._model, work, streams)
        draws = {number: own.value for number, own in drawn.items() if own.error is None}
        fits = [
            self._attempts.each(unit, partial(self._answer, unit, unit.calls[0]), draws)
            for unit in self._methods
        ]
        return [
            Fitted(number, own, [answers.get(number) or _unmade(own) for answers in fits])
            for number, own in drawn.items()
        ]

    def score(self, fitted: Sequence[Fitted]) -> list[Rows]:
        """The rows of each task. Without tasks, as in a recheck, they are those of the draws."""
        checked = range(-self._n_scored % _CHECKSUMS_EVERY, len(fitted), _CHECKSUMS_EVERY)
        self._n_scored += len(fitted)
        shared = self._about_draws(fitted, checked)
        if not self.tasks:
            return [shared | {"error": [own.drawn.error for own in fitted]}]
        tasks = []
        for number, method in enumerate(self._methods):
            rows = shared | _about_fits(method, fitted, checked)
            for metric in self._metrics[number]:
                rows |= self._scores(metric, fitted)
            tasks.append(rows)
        return tasks

    def _draw(self, replication: int, stream: Stream) -> Draw:
        return self._drawer.draw(stream)

    def _detached_draw(self, replication: int, stream: Stream) -> Draw:
        draw = self._drawer.draw(stream)
        draw.detach()
        return draw

    def _answer(self, unit: Unit, method: Call, replication: int, draw: Draw) -> Answer:
        inputs = {}
        for name, value in method.plugin.inputs.items():
            if isinstance(value, Plugin):
                helper = next(call for call in unit.calls if call.plugin is value)
                inputs[name] = self._answer(unit, helper, replication, draw).fit.value
            else:
                inputs[name] = value
        stream = self.cell.stream(replication, method.plugin.identity)
        return draw.convention.answer(method, stream, draw, inputs)

    def _about_draws(self, fitted: Sequence[Fitted], checked: range) -> Rows:
        rows: Rows = {
            "cell": [self.cell.key] * len(fitted),
            "replication": [own.replication for own in fitted],
        }
        if self._model.guarded:
            draws = [own.drawn.value for own in fitted]
            rows["draw"] = [draw and draw_digest(draw.witness) for draw in draws]
            rows["draw_check"] = _checksums(draws, checked)
        return rows

    def _scores(self, metric: Unit, fitted: Sequence[Fitted]) -> Rows:
        """The columns of one metric."""
        answered = {own.replication: own for own in fitted if own.fits[metric.task].value}
        attempts = self._attempts.each(metric, partial(self._evaluate, metric), answered)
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
        return {metric.key + ending: column for ending, column in rows.items()}

    def _evaluate(self, metric: Unit, replication: int, fitted: Fitted) -> dict[str, float]:
        """The metric's values, by the endings of their columns."""
        call, draw, answer = metric.calls[0], fitted.drawn.value, fitted.fits[metric.task].value
        try:
            arguments = draw.convention.metric_arguments(call, answer, draw)
            stream = self.cell.stream(replication, call.plugin.identity)
            returned = call(stream, LEADING["metric"], draw.offered | arguments)
        except DoesNotApplyError as reason:
            text = f"{reason}, so the metric {call.plugin.label} does not apply to it."
            self._attempts.noticed.remarks.add(((self._methods[metric.task].key, metric.key), text))
            returned = math.nan
        if not isinstance(returned, float) and isinstance(returned, Mapping) and returned:
            return {f"{PART}{name}": as_number(value) for name, value in returned.items()}
        return {"": as_number(returned)}


def _about_rewritten(files: set[str]) -> str:
    return (
        f"may have written to {some_of(sorted(files))}, which changed while the study ran, and is "
        "taken for a log or a cache. If it is an input, list it in `depends`."
    )


def _unmade(drawn: Attempt) -> Attempt:
    return Attempt(error=f"{IN_THE_MODEL}{drawn.error}")


def _about_fits(method: Unit, fitted: Sequence[Fitted], checked: range) -> Rows:
    fits = [own.fits[method.task] for own in fitted]
    draws = [own.drawn for own in fitted]
    answers = [fit.value for fit in fits]
    return {
        "method": [method.key] * len(fits),
        "factor_count": [answer and answer.factor_count for answer in answers],
        "iterations": [answer and answer.iterations for answer in answers],
        "converged": [answer and answer.converged for answer in answers],
        "seconds": [fit.seconds for fit in fits],
        "warnings": [fit.warnings + drawn.warnings for fit, drawn in zip(fits, draws, strict=True)],
        "warning": [
            fit.warning or (drawn.warning and IN_THE_MODEL + drawn.warning)
            for fit, drawn in zip(fits, draws, strict=True)
        ],
        "error": [fit.error for fit in fits],
        FIT_CHECK: _checksums(answers, checked if method.guarded else range(0)),
    } | _checksums_by_output(answers, checked if method.guarded else range(0))


def _checksums_by_output(answers: Sequence[Answer | None], checked: range) -> Rows:
    rows: Rows = {}
    for position in checked:
        outputs = answer.outputs() if (answer := answers[position]) else {}
        for name, value in itertools.islice(outputs.items(), _MOST_OUTPUTS_CHECKED):
            column = rows.setdefault(f"{FIT_CHECK}{PART}{name}", [None] * len(answers))
            column[position] = checksum(value)
    return rows


def _checksums(values: Sequence[Draw | Answer | None], checked: range) -> list[Any]:
    checksums: list[float | None] = [None] * len(values)
    for position in checked:
        if value := values[position]:
            checksums[position] = checksum(value.essence())
    return checksums
