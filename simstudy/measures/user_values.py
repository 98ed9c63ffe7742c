"""The values of users' own measures: computed where their functions are at hand, and otherwise
looked up among those that the run has stored."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.base.arrays import Floats
from simstudy.base.files import replacing
from simstudy.base.text import counted, some_of
from simstudy.base.values import as_scalar, is_number
from simstudy.errors import InputError, describe_exception
from simstudy.measures.arrays import N_RESAMPLES, Arrays, Computed, bootstrap_deviations, picks
from simstudy.plugins.source.code import Function
from simstudy.plugins.user_measures import UserMeasure

_FILE = "measures.parquet"


class UserValues:
    """A value and its bootstrap values are filed under a digest of the function and its arguments.

    `functions` are by the measures' keys. `folder` is the run's, if there is one.
    """

    def __init__(
        self, functions: Mapping[str, Function] | None = None, folder: Path | None = None
    ) -> None:
        self._functions, self._folder = functions or {}, folder
        self._stored: dict[str, Floats] | None = None
        self._new: dict[str, Floats] = {}
        self._failures: dict[str, list[str]] = {}
        self._unknown: dict[str, None] = {}

    def compute(self, measure: UserMeasure, data: Arrays) -> Computed:
        found = np.full((*data.size.shape, 1 + N_RESAMPLES), np.nan)
        for setting, method in np.argwhere(data.size > 0).tolist():
            counts, cell = data.counts[setting, method], data.parameters[setting]
            arrays = {
                role: np.broadcast_to(data[role], data.counts.shape)[setting, method][counts]
                for role in measure.reads
            }
            names = (*measure.required, *measure.optional)
            parameters = {name: cell[name] for name in names if name in cell}
            found[setting, method] = self._values(measure, arrays, parameters)
        return Computed(found[..., 0], deviations=bootstrap_deviations(found[..., 1:]))

    def remarks(self, command: str | None) -> Iterator[str]:
        """`command` is the one that computes the measures."""
        for label, messages in self._failures.items():
            yield (
                f"Warning: the measure {label} failed {counted(len(messages), 'time')}, and has a "
                f"dash or no error there. First: {messages[0]}"
            )
        if self._unknown:
            way_out = (
                f"This command runs that code: {command}" if command else "Run the study again."
            )
            yield (
                f"Warning: no values of {some_of(self._unknown)} are stored for these "
                f"replications, and a report runs no code that a run names. {way_out}"
            )

    def save(self) -> None:
        """Add the new values to the run's. Its lock must be held."""
        if self._folder and self._new:
            every = self._read() | self._new
            table = pa.table({"digest": list(every), "values": list(every.values())})
            with replacing(self._folder / _FILE) as stream:
                pq.write_table(table, stream)

    def _values(
        self, measure: UserMeasure, arrays: dict[str, Floats], parameters: dict[str, Any]
    ) -> Floats | float:
        hashed = hashlib.sha256(f"{measure.key}{parameters!r}".encode())
        for values in arrays.values():
            hashed.update(values.astype("<f8").tobytes())
        digest = hashed.hexdigest()
        # What is stored is never trusted over a function, which may read files.
        if measure.key in self._functions and digest not in self._new:
            self._new[digest] = self._called(measure, arrays, parameters)
        known = self._new if measure.key in self._functions else self._read()
        if digest not in known:
            self._unknown[measure.label] = None
        elif measure.key not in self._functions and np.isnan(known[digest][0]):
            self._failures.setdefault(measure.label, []).append("it gave no number in the run.")
        return known.get(digest, np.nan)

    def _called(
        self, measure: UserMeasure, arrays: dict[str, Floats], parameters: dict[str, Any]
    ) -> Floats:
        function, size = self._functions[measure.key], len(next(iter(arrays.values())))
        found = np.full(1 + N_RESAMPLES, np.nan)
        samples = [np.arange(size), *(sample for some in picks(size) for sample in some)]
        number = 0
        try:
            for number, sample in enumerate(samples):
                chosen = {role: values[sample] for role, values in arrays.items()}
                found[number] = _as_number(function(**chosen, **parameters))
        except Exception as error:
            where = "in a bootstrap sample, " if number else ""
            self._failures.setdefault(measure.label, []).append(where + describe_exception(error))
        return found

    def _read(self) -> dict[str, Floats]:
        """A file that is absent or damaged holds nothing."""
        if self._stored is None:
            self._stored = {}
            with suppress(OSError, ValueError, KeyError, TypeError, pa.ArrowException):
                if self._folder:
                    table = pq.read_table(self._folder / _FILE)
                    values = np.array(table["values"].to_pylist(), float).reshape(
                        -1, 1 + N_RESAMPLES
                    )
                    self._stored = dict(zip(table["digest"].to_pylist(), values, strict=True))
        return self._stored


def _as_number(value: Any) -> float:
    if not is_number(value):
        raise InputError(f"it must return one number, and gave {value!r:.60}.")
    return float(as_scalar(value))
