"""Tables of estimates in one long form, whether they came wide, long or in several parts."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from simstudy.base.arrays import Floats
from simstudy.errors import InputError
from simstudy.measures.columns import ColumnError, Columns, as_numbers, as_truth_values
from simstudy.measures.design_checks import may_be_factor

# A column's method and term, as far as its key tells them.
Place = tuple[str, ...]
# A method with a column for one of these has an answer. The other roles only go with an answer.
_ANSWERS = ("estimate", "p_value", "lower")


@dataclass(frozen=True)
class LongForm:
    """`labels` has the columns that label the rows, and any others that may be factors of the
    design. `values` has an array for each role."""

    labels: pd.DataFrame
    values: dict[str, Floats]
    columns: Columns


def places_of_columns(
    columns: Columns, present: Sequence[Hashable]
) -> dict[str, dict[Place, Hashable]]:
    """For each role, its columns by the methods and terms that they serve."""
    columns.check_among(present)
    taken = {name for _, name in columns.by_key()}
    found: dict[str, dict[Place, Hashable]] = {}
    # The longer pattern chooses first, so that b_* leaves b_ols_se to b_*_se.
    for role, key in sorted(columns.numbers.items(), key=lambda item: -len(str(item[1]))):
        if isinstance(key, list):
            found[role] = {(str(at),): name for at, name in enumerate(key)}
        elif key in present:
            found[role] = {(): key}
        else:
            free = [name for name in present if name not in taken]
            found[role] = _matching(key, free, re.NOFLAG) or _matching(key, free, re.IGNORECASE)
            taken |= set(found[role].values())
            if not found[role]:
                raise ColumnError(f"{columns.key_of(role)}={key}: no column fits that pattern.")
    return {role: found[role] for role in columns.numbers}


def _matching(key: str, names: list[Hashable], flags: re.RegexFlag) -> dict[Place, Hashable]:
    pattern = re.compile("(.+?)".join(map(re.escape, key.split("*"))), flags)
    found: dict[Place, Hashable] = {}
    for name in names:
        if match := pattern.fullmatch(str(name)):
            if match.groups() in found:
                raise InputError(f"two columns are called '{name}'. Rename one.")
            found[match.groups()] = name
    return found


def long_form(frame: pd.DataFrame, columns: Columns) -> LongForm:
    """With a row for each replication, method and term."""
    roles = places_of_columns(columns, list(frame.columns))
    if frame.empty:
        raise InputError("there are no rows of estimates.")
    roles, places = _with_places(roles, columns)
    values = {role: _stacked(frame, role, names, places) for role, names in roles.items()}
    of_fits = {name for role in roles for name in roles[role].values() if role != "truth"}
    kept = [
        name
        for name in frame.columns[~frame.columns.duplicated(keep=False)]
        if name in columns.labelling or (name not in of_fits and may_be_factor(frame[name]))
    ]
    labels = frame[kept].iloc[np.tile(np.arange(len(frame)), len(places))]
    lists = [key for key in columns.numbers.values() if isinstance(key, list)]
    for star, texts in enumerate(zip(*places, strict=True)):
        name = ("method", "term")[star]
        if name in labels or (star and columns.term is not None):
            raise InputError(
                f"a star or a list already gives the {name}, and so does a column. Rename the "
                f"column, and name it in by."
            )
        spelt = [str(lists[0][int(text)]) for text in texts] if lists else texts
        labels = labels.assign(**{name: np.repeat(np.array(spelt, dtype=object), len(frame))})
        changes: dict[str, Any] = {"term": name} if star else {"methods": [*columns.methods, name]}
        columns = replace(columns, **changes)
    return LongForm(labels, values, columns)


def _with_places(
    roles: dict[str, dict[Place, Hashable]], columns: Columns
) -> tuple[dict[str, dict[Place, Hashable]], list[Place]]:
    """The methods and terms that have an answer. Every other column must belong to one of them."""
    depth = max(len(place) for names in roles.values() for place in names)
    answers = (place for role in _ANSWERS for place in roles.get(role, ()) if len(place) == depth)
    # One estimate may have several kinds of standard error.
    places = list(dict.fromkeys(answers)) or list(
        dict.fromkeys(place for names in roles.values() for place in names if len(place) == depth)
    )
    served = {place[:length] for place in places for length in range(depth + 1)}
    for role, names in roles.items():
        partner = {"lower": "upper", "upper": "lower"}.get(role, role)
        for place, name in names.items():
            if place not in served or (place not in roles[partner] and () not in roles[partner]):
                raise ColumnError(
                    f"{columns.key_of(role)}={columns.numbers[role]} takes in the column "
                    f"'{name}', but '{' '.join(place)}' has no estimate or limit to go with it."
                )
    return roles, places


def _stacked(
    frame: pd.DataFrame, role: str, names: dict[Place, Hashable], places: list[Place]
) -> Floats:
    read = as_truth_values if role == "converged" else as_numbers
    arrays = {place: read(frame[name]) for place, name in names.items()}
    depth, nothing = len(next(iter(names))), np.full(len(frame), np.nan)
    return np.concatenate([arrays.get(place[:depth], nothing) for place in places])


def joined(parts: list[LongForm]) -> LongForm:
    """End to end, by the names of their columns."""
    if len(parts) == 1:
        return parts[0]
    values = {role: np.concatenate([p.values[role] for p in parts]) for role in parts[0].values}
    return LongForm(pd.concat([part.labels for part in parts]), values, parts[0].columns)
