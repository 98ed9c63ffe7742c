"""Comparing two rows of one result, and telling which function made them differ."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from simstudy.plugins.plugin import Plugin
from simstudy.store.answers import ABSENT, entries_in
from simstudy.store.manifest import ANY_OUTPUT, Unrepeatable
from simstudy.store.outcome import FAILURE, FIT_CHECK, IN_THE_MODEL, PART, ResultRow
from simstudy.study.replication.replicator import EARLIER, NAMES_READ
from simstudy.study.study_code import StudyCode

# In place of the name of an output.
FAILED, DRAW, WHOLE_ANSWER = "failure", "draw", "answer"
# These failures say nothing about the numbers.
_INCONCLUSIVE = re.compile(rf"({IN_THE_MODEL})?(Timeout: the call was stopped|\w*MemoryError: )")
_ABOUT_THE_FIT = ("skipped", "converged", "factor_count")
# Another processor, or a solver that starts at random, changes a result by less than this share.
_ROUNDING = 1e-6
# Two numbers that differ by less than this share differ in their last digits only.
_LAST_DIGITS = 1e-12
# What rounding leaves of a value that should be 0 is below this, and varies by less than a factor.
_NOISE, _SPREAD_OF_NOISE = 1e-10, 1e6
_NAME_OF_A_TIME = re.compile(
    r"(?i)(^|[._])(time|timing|runtime|seconds?|secs?|elapsed|duration)($|[._])"
)
_COARSEST_TICK_SECONDS = 0.02


class ResultId(NamedTuple):
    """Which result a row holds, by the numbers of its cell, method and replication."""

    cell: int
    method: int
    replication: int


class Difference(NamedTuple):
    """An output that differs between a stored result and a fresh one.

    `key` is the result key of the plugin that returned it. It `is_timing` if its name and both its
    values fit a clock that timed the call.
    """

    result: ResultId
    key: str
    output: str
    stored: Any
    now: Any
    is_timing: bool = False


class Comparer:
    """Compares rows, but for the outputs that are `passed_over`.

    Unless it `minds_mended_failures`, a stored failure that now succeeds is no difference.
    Only if it `allows_noise` can two tiny numbers count as the same 0.
    """

    def __init__(
        self,
        study: StudyCode,
        passed_over: Iterable[Unrepeatable],
        minds_mended_failures: bool,
        allows_noise: bool,
    ) -> None:
        self._study, self._minds_mended_failures = study, minds_mended_failures
        self._metrics, self._allows_noise = dict(study.tasks()), allows_noise
        self._passed_over: dict[str, set[str]] = {}
        for known in passed_over:
            outputs = known.outputs if known.cause == "chance" else [ANY_OUTPUT]
            self._passed_over.setdefault(known.key, set()).update(outputs)

    def has_compared(self, result: ResultId, now: ResultRow) -> bool:
        """Whether a lack of differences says anything about the method's answer."""
        passed_over = self._passed_over.get(self._study.methods[result.method].key, set())
        prefix = FIT_CHECK + PART
        names = {column.removeprefix(prefix) for column in now if column.startswith(prefix)}
        is_left_empty = names & passed_over and names <= {*passed_over, *_ABOUT_THE_FIT}
        return self._can_compare(result, now) and not is_left_empty

    def _can_compare(self, result: ResultId, now: ResultRow) -> bool:
        if any(plugin.key in self._passed_over for plugin in self._drawing(result)):
            return False
        method = self._study.methods[result.method]
        is_passed_over = ANY_OUTPUT in self._passed_over.get(method.key, ())
        return not is_passed_over and not is_inconclusive(now.get("error"))

    def differences(self, result: ResultId, stored: ResultRow, now: ResultRow) -> list[Difference]:
        """Those of the first function that differs, since the later ones follow from it."""
        if not self._can_compare(result, now):
            return []
        drawing = [plugin for plugin in self._drawing(result) if plugin.runs_users_code]
        method = self._study.methods[result.method]
        if found := list(self._of_draw(stored, now)):
            return _blamed(result, drawing or [method], found)
        passed_over = self._passed_over.get(method.key, set())
        found = [
            output
            for output in self._of_method(stored, now, passed_over)
            if output[0] not in passed_over
        ]
        differences = [
            Difference(
                result,
                method.key,
                name,
                before,
                after,
                _is_reading(name, before, stored) and _is_reading(name, after, now),
            )
            for name, before, after in found
        ]
        if not found and "error" not in stored and "error" not in now:
            differences = list(self._of_metrics(result, stored, now, passed_over))
        # Earlier releases stored too little to tell that the draw is the same.
        digests = now.get("draw"), now.get(f"{EARLIER}draw")
        is_same_draw = "draw_check" in stored or stored.get("draw", -1) in digests
        if differences and not is_same_draw and not _model_error(stored):
            differences += _blamed(result, drawing, [(DRAW, None, None)])
        return differences

    def _drawing(self, result: ResultId) -> list[Plugin]:
        law = self._study.cells[result.cell].distribution
        return [self._study.model, law] if law else [self._study.model]

    def _of_draw(self, stored: ResultRow, now: ResultRow) -> Iterator[tuple[str, Any, Any]]:
        if self._fail_otherwise(_model_error(stored), _model_error(now)):
            yield FAILED, _model_error(stored), _model_error(now)
        elif self._column_differs("draw_check", stored, now):
            yield DRAW, stored["draw_check"], now["draw_check"]

    def _of_method(
        self, stored: ResultRow, now: ResultRow, passed_over: set[str]
    ) -> Iterator[tuple[str, Any, Any]]:
        if "error" in stored or "error" in now:
            if self._fail_otherwise(stored.get("error"), now.get("error")):
                yield FAILED, stored.get("error"), now.get("error")
            return
        before, after = _numbers_in(stored), _numbers_in(now)
        for name in before.keys() & after.keys():
            if before[name].keys() != after[name].keys():
                yield name, list(before[name]), list(after[name])
            elif terms := [
                t for t, was in before[name].items() if self._differ(was, after[name][t])
            ]:
                yield name, before[name][terms[0]], after[name][terms[0]]
        if "answer_layout" in stored and "answer_layout" in now:
            yield from ((name, None, None) for name in _names_in(stored) ^ _names_in(now))
        for column in stored:
            name = column.removeprefix(FIT_CHECK + PART)
            is_compared = column in _ABOUT_THE_FIT or (name != column and name not in before)
            if is_compared and self._column_differs(column, stored, now):
                yield name, stored[column], now[column]
        has_parts = any(column.startswith(FIT_CHECK + PART) for column in stored)
        if not (has_parts or passed_over) and self._column_differs(FIT_CHECK, stored, now):
            yield WHOLE_ANSWER, stored[FIT_CHECK], now[FIT_CHECK]

    def _of_metrics(
        self, result: ResultId, stored: ResultRow, now: ResultRow, unrepeatable: set[str]
    ) -> Iterator[Difference]:
        """`unrepeatable` are outputs of the method, with which a metric may rightly differ."""
        method = self._study.methods[result.method]
        for metric in (self._study.metrics[number] for number in self._metrics[result.method]):
            names_read = now.get(metric.key + NAMES_READ)
            if unrepeatable and (names_read is None or names_read & unrepeatable):
                continue
            passed_over = self._passed_over.get(metric.key, set())
            found = [
                output
                for output in self._of_metric(metric.key, stored, now)
                if output[0] not in passed_over
            ]
            if found and ANY_OUTPUT not in passed_over:
                yield from _blamed(result, [metric], found)
                if not _vouches_for(stored, names_read):
                    yield Difference(result, method.key, WHOLE_ANSWER, None, None)

    def _of_metric(
        self, key: str, stored: ResultRow, now: ResultRow
    ) -> Iterator[tuple[str, Any, Any]]:
        before, after = _values_of(key, stored), _values_of(key, now)
        failures = None if before else stored.get(key + FAILURE), now.get(key + FAILURE)
        if not (before or failures[0]) or not (after or failures[1]):  # it is still to be computed
            return
        if any(failures):
            if self._fail_otherwise(*failures) and not is_inconclusive(failures[1]):
                yield FAILED, *failures
            return
        for name in before.keys() | after.keys():
            values = before.get(name, float("nan")), after.get(name, float("nan"))
            if self._differ(*values):
                yield name, *values

    def _column_differs(self, column: str, stored: ResultRow, now: ResultRow) -> bool:
        """A row does not say which release made its checksum, so either kind will do."""
        if column not in stored or column not in now:
            return False
        kinds = now[column], now.get(EARLIER + column) or now[column]
        return all(self._differ(stored[column], value) for value in kinds)

    def _differ(self, stored: float, now: float) -> bool:
        if math.isnan(stored) or math.isnan(now):
            return math.isnan(stored) != math.isnan(now)
        smaller, larger = sorted([abs(stored), abs(now)])
        is_noise = larger < _NOISE and not 0 < smaller < larger / _SPREAD_OF_NOISE
        return not (
            math.isclose(stored, now, rel_tol=_ROUNDING) or (is_noise and self._allows_noise)
        )

    def _fail_otherwise(self, stored: str | None, now: str | None) -> bool:
        if stored is None:
            return now is not None
        return now is None and self._minds_mended_failures


def is_rounded_otherwise(stored: ResultRow, now: ResultRow) -> bool:
    """Whether some number differs in its last digits, as on another processor.

    Without such a sign, a tiny number that differs is no noise, but a p-value or in small units.
    """
    pairs = [(value, now.get(column)) for column, value in stored.items()]
    pairs += [(value, now.get(EARLIER + column)) for column, value in stored.items()]
    pairs += zip(stored.get("answer", ()), now.get("answer", ()), strict=False)
    return any(
        one != other and math.isclose(one, other, rel_tol=_LAST_DIGITS)
        for one, other in pairs
        if isinstance(one, float) and isinstance(other, float)
    )


def is_name_of_a_time(name: str) -> bool:
    return bool(_NAME_OF_A_TIME.search(name))


def _is_reading(name: str, value: Any, row: ResultRow) -> bool:
    """Whether a clock could show this for the row's fit, in seconds or in whole milliseconds."""
    if not (is_name_of_a_time(name) and isinstance(value, float) and "seconds" in row):
        return False
    longest: float = 2 * row["seconds"]  # rounding up can double it
    is_in_milliseconds = value.is_integer() and 0 <= value <= 1000 * longest + 1
    return is_in_milliseconds or 0 <= value <= longest + _COARSEST_TICK_SECONDS


def _blamed(
    result: ResultId, plugins: list[Plugin], found: list[tuple[str, Any, Any]]
) -> list[Difference]:
    return [Difference(result, plugin.key, *output) for plugin in plugins for output in found]


def is_inconclusive(error: str | None) -> bool:
    return bool(_INCONCLUSIVE.match(error or ""))


def _model_error(row: ResultRow) -> str | None:
    error: str = row.get("error", "")
    return error.removeprefix(IN_THE_MODEL) if error.startswith(IN_THE_MODEL) else None


def _numbers_in(row: ResultRow) -> dict[str, dict[str, float]]:
    """The stored part of an answer, by name and term."""
    entries = entries_in(row["answer_layout"]) if "answer_layout" in row else []
    return {
        entry.name: dict(zip(entry.terms, row["answer"][start:], strict=False))
        for start, entry in entries
        if entry.form != ABSENT
    }


def _names_in(row: ResultRow) -> set[str]:
    return {entry.name for _, entry in entries_in(row["answer_layout"])}


def _values_of(key: str, row: ResultRow) -> dict[str, float]:
    """A metric's values, by their names."""
    columns = (column for column in row if column.partition(PART)[0] == key)
    return {column.partition(PART)[2] or "value": row[column] for column in columns}


def _vouches_for(stored: ResultRow, names_read: set[str] | None) -> bool:
    """Whether a row holds enough of the answer to tell that a metric was given the same.

    The checksum of what is not made of numbers, such as a function, is 0.
    """
    if names_read is None:
        return bool(stored.get(FIT_CHECK) or stored.get(f"{FIT_CHECK}{PART}fit"))
    numbers = _numbers_in(stored)
    return all(name in numbers or stored.get(FIT_CHECK + PART + name) for name in names_read)
