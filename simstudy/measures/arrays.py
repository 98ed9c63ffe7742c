"""The arrays from which measures are computed, sums over them, and their bootstrap samples."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from simstudy.base.arrays import Flags, Floats, Indices
from simstudy.plugins.user_measures import UserMeasure

N_RESAMPLES = 200
_RESAMPLED_AT_ONCE = 10**6


class Computed(NamedTuple):
    """A measure's value for each setting and method, and the terms of its replications.

    An `error` is given only where it does not follow from the terms or from the bootstrap.
    `deviations` are those of a bootstrap of its own, independent of any terms.
    """

    value: Floats
    terms: Floats | None = None
    error: Floats | None = None
    deviations: Floats | None = None


@dataclass(frozen=True)
class Arrays:
    """What is known of each replication, as arrays of settings × methods × replications.

    A *setting* is one term in one cell. An array that all methods share has one method.

    Attributes
    ----------
    counts : ndarray of bool
        The replications that enter a measure.
    roles : mapping
        The arrays by what they hold: "estimate", "truth" and the like, or a metric's "values".
    parameters : sequence of mappings
        For each setting, the parameters of its cell.
    null_value : float
        The value whose rejection counts as power.
    alpha : float
        The level at which a p-value rejects.
    is_resampled : bool
        Whether these are bootstrap samples, of which only a measure's value is wanted.
    compute_users : callable or None
        It gives the values of a user's own measure.
    """

    counts: Flags
    roles: Mapping[str, Floats]
    parameters: Sequence[Mapping[str, Any]] = ()
    null_value: float = 0.0
    alpha: float = np.nan
    is_resampled: bool = False
    compute_users: Callable[[UserMeasure, "Arrays"], Computed] | None = None

    def __getitem__(self, role: str) -> Floats:
        return self.roles[role]

    @cached_property
    def size(self) -> Indices:
        """The number of replications that count, for each setting and method."""
        size: Indices = np.count_nonzero(self.counts, axis=-1)
        return size

    def kept(self, values: Floats | Flags, otherwise: float = 0.0) -> Floats:
        """The values, with another number in the replications that do not count."""
        if self._all_count:
            return np.broadcast_to(np.asarray(values, dtype=float), self.counts.shape)
        return np.where(self.counts, values, otherwise)

    def mean(self, values: Floats | Flags) -> Floats:
        mean: Floats = self.kept(values).sum(axis=-1) / self.size
        return mean

    def centred(self, values: Floats) -> Floats:
        centred: Floats = values - self.mean(values)[..., None]
        return centred

    def variance(self, values: Floats) -> Floats:
        deviations = self.kept(self.centred(values))
        return np.where(self.size > 1, dot(deviations, deviations) / (self.size - 1), np.nan)

    def ordered(self, values: Floats) -> Floats:
        """Sorted, with the replications that do not count last."""
        return np.sort(self.kept(values, np.nan), axis=-1)

    def quantile(self, ordered: Floats, share: float | Floats) -> Floats:
        """As `np.quantile`, of values that are `ordered`."""
        place = np.nan_to_num(share * np.maximum(self.size - 1, 0))
        below, above = (take(ordered, end(place).astype(np.intp)) for end in (np.floor, np.ceil))
        quantile: Floats = below + (place % 1) * (above - below)
        return quantile

    def only(self, counts: Flags) -> Self:
        """With only those replications counting that are among these too."""
        return replace(self, counts=self.counts & counts)

    def of_settings(self, settings: Indices) -> Self:
        roles = {role: values[settings] for role, values in self.roles.items()}
        parameters = [self.parameters[at] for at in settings] if self.parameters else ()
        return replace(self, counts=self.counts[settings], roles=roles, parameters=parameters)

    def of_method(self, method: int) -> Self:
        """With this method's arrays in the place of every method's."""

        def repeated(values: Any) -> Any:
            chosen = values[:, [min(method, values.shape[1] - 1)]]
            return np.broadcast_to(chosen, values.shape)

        roles = {role: repeated(values) for role, values in self.roles.items()}
        return replace(self, counts=repeated(self.counts), roles=roles)

    @cached_property
    def _all_count(self) -> bool:
        return bool(self.counts.all())


def dot(first: Floats, second: Floats) -> Floats:
    """The sum of their products over the last axis."""
    products: Floats = np.einsum("...r,...r->...", first, second)
    return products


def take(values: Floats, places: Indices) -> Floats:
    """For each setting and method, the value at its place along the last axis."""
    return np.take_along_axis(values, places[..., None], axis=-1)[..., 0]


def bootstrap_deviations(values: Floats) -> Floats:
    """From a measure's values in the samples. Their squares sum to its squared error."""
    deviations: Floats = (values - values.mean(axis=-1, keepdims=True)) / np.sqrt(N_RESAMPLES - 1)
    return deviations


def picks(size: int) -> Iterator[Indices]:
    """The seeded bootstrap samples of so many replications, a few at a time."""
    at_once = max(1, _RESAMPLED_AT_ONCE // size)
    if at_once >= N_RESAMPLES:
        yield _all_picks(size)
        return
    rng = np.random.default_rng(0)
    for start in range(0, N_RESAMPLES, at_once):
        yield rng.integers(size, size=(min(at_once, N_RESAMPLES - start), size))


@lru_cache(maxsize=1)
def _all_picks(size: int) -> Indices:
    return np.random.default_rng(0).integers(size, size=(N_RESAMPLES, size))
