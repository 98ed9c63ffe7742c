"""One replication, as the plain loop makes it: draw, and then fit and score each method in turn.

A call's failure or warning is recorded, and ends nothing.
"""

import itertools
import math
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from simstudy.base.streams import MODELS_STREAM
from simstudy.base.values import (
    PLAIN_NUMBERS,
    Values,
    as_number,
    read_non_finite,
    read_unstored,
)
from simstudy.errors import CannotCallError, DoesNotApply, DoesNotApplyError, describe_exception
from simstudy.plugins.built_ins import LEADING
from simstudy.plugins.call import Call, NeedsSeeding, Stream
from simstudy.plugins.outputs import by_term
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.source.code import Program
from simstudy.plugins.watching.watch import WATCH
from simstudy.store.answers import StoredAnswer, decoded, encoded, unstored_names
from simstudy.store.outcome import (
    FAILURE,
    FIT_CHECK,
    IN_THE_MODEL,
    PART,
    READ_NON_FINITE,
    TERM,
    WARNING,
    WARNINGS,
    ResultRow,
)
from simstudy.study.cell import SKIPPED, Answer, Cell, Draw
from simstudy.study.replication.checksums import checksum, digest_of, draw_checks
from simstudy.study.replication.diagnostics import MODEL, WorkerDiagnostics, imported_libraries
from simstudy.study.replication.earlier_releases import earlier_checksum

# In a `Step`, in place of the number of a task or a metric.
NONE = -1
_MAX_MESSAGE = 500

# In the rows of a check, KEY with this ending has the names of the outputs that a metric read.
NAMES_READ = "~read"
# They also have each checksum as an earlier release made it, in a column that starts so.
EARLIER = "earlier:"
_MOST_OUTPUTS_CHECKED = 20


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


class Task(NamedTuple):
    """A method, those of its metrics that are missing, and its stored answers by replication."""

    method: Plugin
    metrics: tuple[Plugin, ...]
    stored: Mapping[int, StoredAnswer]

    @property
    def plugins(self) -> list[Plugin]:
        return [*self.method.with_inputs(), *self.metrics]


class Replication(NamedTuple):
    """A replication's draw, and each task's answer and row. What failed is None."""

    draw: Draw | None
    answers: list[Answer | None]
    rows: list[ResultRow]


class _LoadedTask(NamedTuple):
    """A task whose functions are ready to be called.

    The first of the `methods` is the task's own, and any others compute its inputs.
    """

    number: int
    methods: list[Call]
    metrics: list[Call]
    stored: Mapping[int, StoredAnswer]


class Replicator:
    """A cell and its tasks, loaded. Every call is made through `attempts`.

    `store_outputs` is the longest vector that is stored. A check takes no shortcut in seeding, and
    its rows have more to compare by.
    """

    def __init__(
        self,
        cell: Cell,
        tasks: Iterable[Task],
        program: Program | None,
        attempts: Attempts,
        store_outputs: int = 0,
        is_check: bool = False,
    ) -> None:
        self._cell, self._attempts = cell, attempts
        self._store_outputs, self._is_check = store_outputs, is_check
        self._loaded = program.loaded() if program else {}
        self._diagnostics = WorkerDiagnostics()
        drawing = [self._call(plugin) for plugin in cell.plugins]
        self._drawer = cell.convention.drawer(cell, drawing)
        self._tasks = [
            _LoadedTask(
                number,
                [self._call(plugin) for plugin in task.method.with_inputs()],
                [self._call(plugin) for plugin in task.metrics],
                task.stored,
            )
            for number, task in enumerate(tasks)
        ]

    def replicate(self, replications: Sequence[int]) -> Iterator[Replication]:
        return itertools.starmap(self._replicate, self._cell.streams(replications))

    def _replicate(self, replication: int, stream: Stream) -> Replication:
        drawn = self._attempts.make((replication, NONE, NONE), self._drawer.draw, stream)
        draw = drawn.value
        shared: ResultRow = {
            "cell": self._cell.key,
            "replication": replication,
            "warnings": drawn.warnings,
        }
        if drawn.warning:
            shared["warning"] = IN_THE_MODEL + drawn.warning
        if draw is None:
            shared["error"] = f"{IN_THE_MODEL}{drawn.error}"
        elif self._cell.runs_users_code:
            shared["draw_check"], shared["draw"] = draw_checks(draw.values, draw.digest_source)
            if self._is_check:
                shared[f"{EARLIER}draw_check"] = earlier_checksum(draw.values)
                shared[f"{EARLIER}draw"] = _earlier_digest(draw)
        answers, rows = [], []
        for task in self._tasks:
            row = shared | {"method": task.methods[0].key}
            answers.append(draw and self._fit_and_score(task, draw, row))
            rows.append(row)
        return Replication(draw, answers, rows)

    def diagnostics(self) -> WorkerDiagnostics:
        found = self._diagnostics | WorkerDiagnostics(libraries=set(imported_libraries()))
        model, *laws = self._drawer.calls
        keyed = [(model, MODEL), *((law, law.plugin.key) for law in laws)]
        for task in self._tasks:  # what a method's helper reads bears on the method
            keyed += [(call, task.methods[0].plugin.key) for call in task.methods]
            keyed += [(call, call.plugin.key) for call in task.metrics]
        WATCH.look_for_changes()
        for call, key in keyed:
            if not call.traits.is_trusted:
                found.add_call(call, key)
        return found

    def _call(self, plugin: Plugin) -> Call:
        cell_stream = self._cell.whole_stream(
            MODELS_STREAM if plugin.kind == "model" else plugin.identity
        )
        # A distribution spawns its seeds from the model's generator, which cannot be left out.
        may_skip_seeding = WATCH.is_on and not self._is_check and plugin.kind != "distribution"
        return Call(plugin, self._loaded.get(plugin.code.place), cell_stream, may_skip_seeding)

    def _fit_and_score(self, task: _LoadedTask, draw: Draw, row: ResultRow) -> Answer | None:
        """Fill in the task's row."""
        stored = task.stored.get(row["replication"])
        if stored is not None and self._scored_from_store(task, stored, draw, row):
            return None
        step = row["replication"], task.number, NONE
        fit = self._attempts.make(step, self._answer, task, task.methods[0], step[0], draw)
        row["seconds"], row["error"] = fit.seconds, fit.error
        if fit.warnings:
            row["warnings"], row["warning"] = row["warnings"] + fit.warnings, fit.warning
        answer: Answer | None = fit.value
        if answer is not None:
            self._describe(task.methods[0], answer, row)
            for position in () if answer.is_skipped else range(len(task.metrics)):
                self._score(task, position, answer, draw, row)
        return answer

    def _answer(self, task: _LoadedTask, method: Call, replication: int, draw: Draw) -> Answer:
        inputs = {}
        for name, value in method.plugin.inputs.items():
            if isinstance(value, Plugin):
                helper = next(call for call in task.methods if call.plugin is value)
                if (helped := self._answer(task, helper, replication, draw)).is_skipped:
                    return SKIPPED
                inputs[name] = helped.fit.value
            else:
                inputs[name] = value
        stream = self._cell.stream(replication, method.plugin.identity)
        try:
            return draw.convention.answer(method, stream, draw, inputs)
        except DoesNotApply:
            return SKIPPED

    def _describe(self, method: Call, answer: Answer, row: ResultRow) -> None:
        """Add the answer to the row. What cannot be stored gets a checksum."""
        row["factor_count"], row["iterations"] = answer.factor_count, answer.iterations
        row["converged"], row["skipped"] = answer.converged, answer.is_skipped
        is_users = not method.traits.is_trusted
        is_named = type(answer.fit) is Values and not answer.is_skipped
        row["has_answer"] = has_answer = is_users and is_named and self._store_outputs > 0
        unstored: Iterable[str] | None = None
        if has_answer:
            row["answer_layout"], row["answer"] = encoded(answer.outputs(), self._store_outputs)
            if not (unstored := unstored_names(row["answer_layout"])) and not self._is_check:
                return
            self._note_long_vectors(method, answer, unstored)
        if is_users or self._is_check:
            outputs = answer.outputs()
            names = outputs if self._is_check or unstored is None else unstored
            for name in list(names)[: None if self._is_check else _MOST_OUTPUTS_CHECKED]:
                row[f"{FIT_CHECK}{PART}{name}"] = checksum(outputs.get(name))
        if self._is_check:
            row[FIT_CHECK] = earlier_checksum(answer.essence())
            for name, output in answer.outputs().items():
                row[f"{EARLIER}{FIT_CHECK}{PART}{name}"] = earlier_checksum(output)

    def _note_long_vectors(self, method: Call, answer: Answer, names: Iterable[str]) -> None:
        for name in names:
            value = answer.outputs().get(name)
            is_vector = isinstance(value, list | tuple | dict) or getattr(value, "ndim", 0) == 1
            if is_vector and len(value) > self._store_outputs:  # type: ignore[arg-type]
                self._diagnostics.notes.add(
                    f"The '{name}' of {method.plugin.label} has over {self._store_outputs} "
                    "entries, and is not stored. To keep it for later metrics, raise "
                    "store_outputs."
                )

    def _scored_from_store(
        self, task: _LoadedTask, stored: StoredAnswer, draw: Draw, row: ResultRow
    ) -> bool:
        """Score a stored answer, unless the method has to be called after all."""
        label = task.methods[0].plugin.label
        if stored.draw not in (None, row.get("draw")) and stored.draw != _earlier_digest(draw):
            reason = "the model does not draw exactly what it answered"
            self._diagnostics.notes.add(f"Calling {label} again: {reason}.")
            return False
        scored = dict(row)
        for position, metric in enumerate(task.metrics):
            entries = decoded(stored, only_exact=not metric.traits.is_trusted)
            answer = Answer(Values(entries, "the method"))
            names_read = self._score(task, position, answer, draw, scored)
            if lacking := read_unstored(answer.fit, names_read):
                self._diagnostics.notes.add(
                    f"Calling {label} again: the metric {metric.plugin.label} reads its "
                    f"'{lacking}', which is not stored. Only numbers are, and vectors with plain "
                    "labels and up to `store_outputs` entries."
                )
                return False
        row.update(scored, warnings=None, warning=None)  # the fit is described in its first row
        return True

    def _score(
        self, task: _LoadedTask, position: int, answer: Answer, draw: Draw, row: ResultRow
    ) -> set[str]:
        """Add a metric's columns to the row, and return the names that it read in the answer."""
        replication, key = row["replication"], task.metrics[position].key
        names_read: set[str] = set()
        arguments = task, task.metrics[position], replication, answer.noting(names_read), draw
        step = replication, task.number, position
        scored: Attempt = self._attempts.make(step, self._metric_values, *arguments)
        if scored.error is not None:
            row[key + FAILURE] = scored.error
        else:
            row.update(scored.value)
            if names_read and read_non_finite(answer.fit, names_read):
                row[key + READ_NON_FINITE] = 1.0
        if scored.warnings:
            row[key + WARNING], row[key + WARNINGS] = scored.warning, float(scored.warnings)
        if self._is_check and type(answer.fit) is Values:
            row[key + NAMES_READ] = names_read
        return names_read

    def _metric_values(
        self, task: _LoadedTask, metric: Call, replication: int, answer: Answer, draw: Draw
    ) -> dict[str, float]:
        """The metric's values, by their columns."""
        plugin, key = metric.plugin, metric.key
        returned: Any
        try:
            arguments = draw.convention.metric_arguments(metric, answer, draw)
            stream = self._cell.stream(replication, plugin.identity)
            returned = metric(stream, LEADING["metric"], draw.offered | arguments)
        except DoesNotApply as reason:
            if isinstance(reason, DoesNotApplyError):
                text = f"{reason}, so the metric {plugin.label} does not apply to it."
                self._diagnostics.remarks.add(((task.methods[0].plugin.key, key), text))
            returned = math.nan
        if type(returned) in PLAIN_NUMBERS:
            return {key: as_number(returned)}
        if vector := by_term(returned):
            return {f"{key}{TERM}{term}": as_number(value) for term, value in vector.items()}
        if not isinstance(returned, Mapping) or not returned:
            return {key: as_number(returned)}
        number = float if metric.traits.keeps_infinity else as_number
        return {f"{key}{PART}{name}": number(value) for name, value in returned.items()}


def _earlier_digest(draw: Draw) -> int:
    return digest_of(earlier_checksum(draw.digest_source))
