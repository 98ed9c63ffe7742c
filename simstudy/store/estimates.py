"""What the performance measures are made of: each term's estimate, its error and its truth."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from simstudy.base.arrays import Flags, Floats
from simstudy.store.outcome import PART

# The term of an estimate that is one number.
NO_TERM = ""


@dataclass(frozen=True)
class Estimates:
    """Each term's estimates, with their errors and true values.

    Each array is cells × methods × terms × replications, with NaN where nothing is stored.

    An array is None if the study does not name it. `has_term` is cells × methods × terms, and is
    false where a method never gave that term in that cell, as when the cells differ in length.
    """

    terms: list[str]
    has_term: Flags
    estimate: Floats
    truth: Floats | None
    se: Floats | None
    df: Floats | None
    lower: Floats | None
    upper: Floats | None

    @classmethod
    def from_parts(cls, parts: dict[str, Floats], named: list[str], shape: tuple[int, ...]) -> Self:
        """From columns called .ROLE or .ROLE.TERM. `named` are the roles that the study names."""
        prefix = f"{PART}estimate"
        terms = [name.removeprefix(prefix)[1:] for name in parts if name.startswith(prefix)]
        terms = terms or [NO_TERM]
        absent = np.broadcast_to(np.nan, shape)

        def stacked(role: str) -> Floats:
            columns = (column_name(role, term) for term in terms)
            return np.stack([parts.get(PART + name, absent) for name in columns], axis=2)

        found = {role: stacked(role) for role in named}
        has_term = np.asarray(~np.isnan(found["estimate"]).all(axis=3))
        if "truth" in found:  # it is stored beside every estimate, even beside one that is NaN
            has_term |= ~np.isnan(found["truth"]).all(axis=3)
        has_term[~has_term.any(axis=2)] = True
        others = (found.get(role) for role in ("truth", "se", "df", "lower", "upper"))
        return cls(terms, has_term, found["estimate"], *others)


def column_name(role: str, term: str) -> str:
    return role if term == NO_TERM else f"{role}{PART}{term}"
