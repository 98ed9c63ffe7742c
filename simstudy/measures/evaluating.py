"""A measure's values with their Monte Carlo errors, and comparisons between the methods."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simstudy.base.arrays import Floats, Indices
from simstudy.measures.arrays import N_RESAMPLES, Arrays, bootstrap_deviations, dot, picks
from simstudy.measures.definitions import Definition
from simstudy.measures.measure import Measure

# An advantage under this share of the values comes from rounding.
_ROUNDING = 1e-10


class Evaluation:
    """A measure's `value` and `error` for each setting and method.

    The squares of the `deviations` sum to the squared error. They come from the terms or else from
    the bootstrap, and are paired between methods that count the same replications.
    """

    def __init__(self, measure: Measure, data: Arrays) -> None:
        self._definition, self._data = measure.definition, data
        self._computed = measure.definition.compute(data)
        self.value = np.where(data.size > 0, self._computed.value, np.nan)
        self._base = None
        if measure.relative_to is not None:
            base = replace(data, roles={"values": data["base_values"]})
            self._base = Evaluation(replace(measure, relative_to=None), base)
            self.value = np.where(self._base.value == 0, np.nan, self.value / self._base.value)

    @cached_property
    def error(self) -> Floats:
        error = None if self._base else self._computed.error
        if error is None:
            error = np.sqrt(dot(self.deviations, self.deviations))
        return np.where((self._data.size > 1) & np.isfinite(self.value), error, np.nan)

    @cached_property
    def deviations(self) -> Floats:
        data, terms = self._data, self._computed.terms
        parts = [] if self._computed.deviations is None else [self._computed.deviations]
        if terms is not None:
            scale = np.sqrt(data.size * (data.size - 1.0))
            parts.append(data.kept(data.centred(terms)) / scale[..., None])
        parts = parts or [_bootstrap(self._definition, data)]
        deviations = np.concatenate(parts, axis=-1) if len(parts) > 1 else parts[0]
        if self._base is None:
            return deviations
        # To first order, a ratio errs as (ours − ratio · base) / base does.
        difference = deviations - self.value[..., None] * self._base.deviations
        of_ratio: Floats = difference / self._base.value[..., None]
        return of_ratio


class Pair(NamedTuple):
    """Each method beside one other, on the replications in which both count."""

    value: Floats
    other_value: Floats
    error_of_difference: Floats
    error_of_sum: Floats
    replications: Indices


class Comparison:
    """Sets each method beside any other. `baseline` is the position of the usual other one."""

    def __init__(self, measure: Measure, data: Arrays, found: Evaluation, baseline: int) -> None:
        self._measure, self._data, self._found = measure, data, found
        takes_part = data.size > 0
        n_in_any = np.count_nonzero(data.counts.any(axis=1), axis=-1)[:, None]
        # Only where the methods count different replications must a pair be evaluated anew.
        self._uneven = np.flatnonzero((takes_part & (data.size < n_in_any)).any(axis=1))
        deviations = found.deviations
        self._squares = dot(deviations, deviations)
        # Taken from the baseline's, so that nothing cancels between methods that are nearly equal.
        self._offsets = deviations - np.nan_to_num(deviations[:, [baseline]], posinf=0, neginf=0)
        self._offset_squares = dot(self._offsets, self._offsets)

    def beside(self, other: int) -> Pair:
        size, value = self._data.size, self._found.value
        products = dot(self._offsets, self._offsets[:, [other]])
        apart = np.maximum(
            0, self._offset_squares + self._offset_squares[:, [other]] - 2 * products
        )
        together = np.maximum(0, 2 * (self._squares + self._squares[:, [other]]) - apart)
        others = np.repeat(value[:, [other]], value.shape[1], axis=1)
        n_both = np.minimum(size, size[:, [other]])
        pair = Pair(value.copy(), others, np.sqrt(apart), np.sqrt(together), n_both)
        if len(self._uneven):
            for whole, part in zip(pair, self._evaluated_anew(other), strict=True):
                whole[self._uneven] = part
        return pair

    def lead_of(self, other: int, is_paired: bool) -> Floats:
        """By how many Monte Carlo errors that method is better than each one."""
        pair, best = self.beside(other), self._measure.best
        apart, together = pair.error_of_difference, pair.error_of_sum
        if not is_paired:
            apart = together = np.sqrt(self._squares + self._squares[:, [other]])
        size = np.abs(np.nan_to_num(pair.other_value, posinf=0, neginf=0))
        size += np.nan_to_num(together) + 100 * self._measure.is_percentage
        rounding = _ROUNDING * size

        def in_errors(advantage: Floats, error: Floats) -> Floats:
            return np.where(advantage == np.inf, np.inf, (advantage - rounding) / error)

        if isinstance(best, str):
            return in_errors((pair.value - pair.other_value) * (1 if best == "low" else -1), apart)
        # The other's side of the target is uncertain, so it has to be nearer on either side.
        distance = np.abs(pair.value - best)
        others = (pair.other_value - best) * np.where(pair.value < best, -1, 1)
        return np.minimum(
            in_errors(distance - others, apart), in_errors(distance + others, together)
        )

    def _evaluated_anew(self, other: int) -> Pair:
        data = self._data.of_settings(self._uneven)
        theirs = data.of_method(other).only(data.counts)
        first, second = (
            Evaluation(self._measure, side) for side in (data.only(theirs.counts), theirs)
        )
        apart, together = first.deviations - second.deviations, first.deviations + second.deviations
        errors = np.sqrt(dot(apart, apart)), np.sqrt(dot(together, together))
        return Pair(first.value, second.value, *errors, theirs.size)


def _bootstrap(definition: Definition, data: Arrays) -> Floats:
    """The deviations of a measure in seeded samples of the replications that count."""
    n_settings, n_methods, _ = data.counts.shape
    values = np.full((n_settings, n_methods, N_RESAMPLES), np.nan)
    for setting in range(n_settings):
        alike: dict[bytes, list[int]] = {}
        for method in np.flatnonzero(data.size[setting] > 1).tolist():
            alike.setdefault(data.counts[setting, method].tobytes(), []).append(method)
        for methods in alike.values():
            samples = _resampled(definition, data, setting, methods)
            parts = [definition.compute(sample).value for sample in samples]
            values[setting, methods] = np.concatenate(parts, axis=1)
    return bootstrap_deviations(values)


def _resampled(
    definition: Definition, data: Arrays, setting: int, methods: list[int]
) -> Iterator[Arrays]:
    """Arrays of methods × samples × replications, a few samples at a time."""
    counting = np.flatnonzero(data.counts[setting, methods[0]])
    arrays = {}
    for role in definition.reads:
        array = data[role][setting]
        arrays[role] = array[np.minimum(methods, len(array) - 1)][:, counting]
    for samples in picks(len(counting)):
        roles = {role: array.take(samples, axis=1) for role, array in arrays.items()}
        counts = np.broadcast_to(True, (len(methods), *samples.shape))
        yield replace(data, counts=counts, roles=roles, is_resampled=True)
