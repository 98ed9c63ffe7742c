"""Estimates as flat arrays, with their intervals, and which of them count."""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Self

import numpy as np

from simstudy.base.arrays import Flags, Floats, Indices

ROLES = ("estimate", "truth", "se", "df", "lower", "upper")


@dataclass(frozen=True)
class Answers:
    """A row for each answer. An array is None where the study does not name it.

    A *setting* is one term in one cell, and a *group* is one method in one setting: its number
    is setting × `n_methods` + method. Rows with the same `draw` are the methods' answers in one
    replication of one setting.
    """

    n_settings: int
    n_methods: int
    group: Indices
    draw: Indices
    estimate: Floats
    truth: Floats | None = None
    se: Floats | None = None
    df: Floats | None = None
    lower: Floats | None = None
    upper: Floats | None = None

    @property
    def n_groups(self) -> int:
        return self.n_settings * self.n_methods

    @property
    def n_draws(self) -> int:
        return int(self.draw.max(initial=-1)) + 1

    @property
    def roles(self) -> list[str]:
        return [role for role in ROLES if getattr(self, role) is not None]

    def tally(self, flags: Flags) -> Indices:
        """The number of flagged rows in each group."""
        return np.bincount(self.group[flags], minlength=self.n_groups)

    def only(self, rows: Flags | Indices) -> Self:
        names = ["group", "draw", *self.roles]
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def is_given(self, values: Floats) -> Flags:
        """For each row, whether its group ever has such a value. A method may give no standard
        error at all, and a term may have no true value; neither is a failure."""
        is_there: Flags = (self.tally(~np.isnan(values)) > 0)[self.group]
        return is_there

    def with_intervals(self, level: float) -> Self:
        """With limits from the standard errors, for the groups that give none of their own."""
        if self.se is None:
            return self
        with np.errstate(all="ignore"):
            reach = self._critical_values(level) * self.se
            lower, upper = self.estimate - reach, self.estimate + reach
        if self.lower is not None and self.upper is not None:
            is_own = self.is_given(self.lower) | self.is_given(self.upper)
            lower, upper = np.where(is_own, self.lower, lower), np.where(is_own, self.upper, upper)
        return replace(self, lower=lower, upper=upper)

    def is_usable(self) -> Flags:
        """Whether all that a row's group gives is finite in that row, and makes sense."""
        is_usable: Flags = np.isfinite(self.estimate)
        if self.truth is not None:
            is_usable &= np.isfinite(self.truth) | ~self.is_given(self.truth)
        if self.se is not None:
            is_usable &= (np.isfinite(self.se) & (self.se >= 0)) | ~self.is_given(self.se)
        if self.df is not None:
            is_usable &= (self.df > 0) | ~self.is_given(self.df)
        if self.lower is not None and self.upper is not None:
            is_sound = np.isfinite(self.lower) & np.isfinite(self.upper)
            is_sound &= self.lower <= self.upper
            is_usable &= is_sound | ~(self.is_given(self.lower) | self.is_given(self.upper))
        return is_usable

    def in_common(self, counts: Flags) -> Flags:
        """The rows of the draws in which every method of their setting counts."""
        has_rows = np.bincount(self.group, minlength=self.n_groups) > 0
        n_methods = has_rows.reshape(self.n_settings, self.n_methods).sum(axis=1)
        n_counting = np.bincount(self.draw[counts], minlength=self.n_draws)
        is_common: Flags = n_counting[self.draw] == n_methods[self.group // self.n_methods]
        return is_common

    def _critical_values(self, level: float) -> Floats | float:
        share = 1 - (1 - level) / 2
        normal = NormalDist().inv_cdf(share)
        if self.df is None:
            return normal
        from scipy.special import stdtrit  # slow to import, and most studies have no df

        # A quantile of t is slow too, and most studies have only a few different df.
        distinct, places = np.unique(self.df, return_inverse=True)
        return np.where(np.isfinite(distinct), stdtrit(distinct, share), normal)[places]
