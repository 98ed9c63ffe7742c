"""Saying at once that a function has failed in every call so far."""

from collections import Counter
from collections.abc import Iterator

from simstudy.store.manifest import Manifest
from simstudy.store.outcome import FAILURE, IN_THE_MODEL, Rows, each_row, holds_values, metric_of

# Fewer failures than this in a row could well be chance.
_FAILURES_TO_TELL = 5


class EarlyFailures:
    """A function is watched until it first succeeds, or until that is told."""

    def __init__(self, manifest: Manifest) -> None:
        specs = [manifest.model, *manifest.methods, *manifest.metrics]
        self._watched = {own.key: f"{own.kind} {own.full_label}" for own in reversed(specs)}
        self._model = manifest.model.key
        self._failures: Counter[str] = Counter()

    def notes(self, rows: Rows) -> Iterator[str]:
        """What to say after these further rows."""
        in_rows = {self._model, *rows.get("method", ()), *map(metric_of, rows)}
        messages: dict[str, str] = {}
        for row in each_row(rows):
            if in_rows.isdisjoint(self._watched):
                break
            for key, message in self._calls(row):
                if message is None:
                    self._watched.pop(key, None)
                else:
                    self._failures[key] += 1
                    messages.setdefault(key, message)
        for key, message in messages.items():
            if key in self._watched and self._failures[key] >= _FAILURES_TO_TELL:
                yield (
                    f"Warning: every call of the {self._watched.pop(key)} has failed so far. "
                    f"Ctrl-C stops the study, and keeps what is stored. {message}"
                )

    def _calls(self, row: dict[str, str]) -> Iterator[tuple[str, str | None]]:
        """Each call behind a row, with its failure."""
        error = row.get("error")
        if error is not None and error.startswith(IN_THE_MODEL):
            yield self._model, error.removeprefix(IN_THE_MODEL)
            return
        yield self._model, None
        yield row["method"], error
        for column, value in row.items():
            if column.endswith(FAILURE) or holds_values(column):
                yield metric_of(column), None if holds_values(column) else value
