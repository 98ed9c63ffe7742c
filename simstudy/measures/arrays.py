"""The arrays from which measures are computed, and sums over the replications that count."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from simstudy.base.arrays import Flags, Floats, Indices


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
    """

    counts: Flags
    roles: Mapping[str, Floats]
    parameters: Sequence[Mapping[str, Any]] = ()
    null_value: float = 0.0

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
