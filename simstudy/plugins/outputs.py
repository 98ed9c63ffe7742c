"""The built-in metrics that take numbers from a method's answer as they are."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from simstudy.base.frames import is_series
from simstudy.base.text import some_of
from simstudy.base.values import Values, as_scalar, entries_of, is_number
from simstudy.errors import CannotCallError, DoesNotApplyError, InputError

_NAMES_SHOWN = 20
# An answer needs one of these. The first that it has gives the terms.
LEADING_ROLES = ("estimate", "p_value", "lower", "upper")
# One number of these may stand for every term.
_SHARED_ROLES = ("truth", "df")
# Where a truth without names is matched with named terms: the place that each term had.
POSITION = "position"


class _Vector(NamedTuple):
    """The numbers of one output, with the terms that they belong to.

    `terms` is None for one number. `is_labelled` is false if the terms are only positions.
    """

    numbers: list[float]
    terms: list[str] | None
    is_labelled: bool = False
    has_index: bool = False


def output(fit: Any, truth: Any, name: str) -> Any:
    """A number that the method returned."""
    returned, names = _named(fit)
    if name not in names:
        raise DoesNotApplyError(_lacks(name, names))
    return math.nan if returned[name] is None else returned[name]


def estimates(fit: Any, truth: Any, roles: dict[str, str | float]) -> dict[str, float]:
    """What the performance measures are made of, as ROLE or ROLE.TERM. Each role is given by a
    name or a number. Those that the answer lacks are left out."""
    returned, names = _named(fit)
    leading = next((role for role in LEADING_ROLES if roles.get(role) in names), None)
    if leading is None:
        wanted = next(str(roles[role]) for role in LEADING_ROLES if role in roles)
        raise InputError(f"the method {_lacks(wanted, names)}. Return it under that name.")
    found: dict[str, float] = {}
    estimate = _vector(roles[leading], returned[roles[leading]])
    for role, source in roles.items():
        value: Any = source
        if isinstance(source, str):
            if role != "truth" and source not in names:
                continue
            value = _true_value(truth, source) if role == "truth" else returned[source]
        if estimate.terms is None and isinstance(value, float):  # as in most studies
            found[role] = value
            continue
        vector = _vector(source, value)
        found |= _by_column(role, _aligned(role, source, vector, estimate), estimate)
        if (
            role == "truth"
            and vector.terms
            and estimate.is_labelled
            and not _share_terms(vector, estimate)
        ):
            found |= _by_column(POSITION, list(range(len(estimate.numbers))), estimate)
    return found


def by_term(value: Any) -> dict[str, float] | None:
    """The entries of a vector that a metric returned, or None if it is no vector."""
    is_vector = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
    if not is_vector or (is_number(value) and not is_series(value)):
        return None
    vector = _vector("a metric's value", value)
    return dict(zip(vector.terms or [], vector.numbers, strict=True))


def _by_column(role: str, numbers: list[float], estimate: _Vector) -> dict[str, float]:
    columns = [role] if estimate.terms is None else [f"{role}.{term}" for term in estimate.terms]
    return dict(zip(columns, numbers, strict=True))


def _share_terms(vector: _Vector, estimate: _Vector) -> bool:
    """Whether they match by name. Positions count as names if the estimate has no others."""
    if vector.is_labelled and estimate.is_labelled:
        return True
    return set(estimate.terms or [""]) <= set(vector.terms or [])


def _named(fit: Any) -> tuple[Any, Collection[str]]:
    if isinstance(fit, Values):
        return fit, entries_of(fit)
    returned = {"iterations": fit.iterations, "converged": fit.converged} | fit.extras
    return returned, returned


def _lacks(name: str, names: Collection[str]) -> str:
    return f"returns no '{name}'" + (f", only {some_of(names, _NAMES_SHOWN)}" if names else "")


def _true_value(truth: Any, name: str) -> Any:
    drawn = entries_of(truth) if isinstance(truth, Values) else truth.extras
    if name in drawn:
        return drawn[name]
    if name not in truth.params:
        raise CannotCallError(
            f"performance.truth={name} is neither among the model's values nor among its "
            f"parameters. Give a number, or one of {some_of([*drawn, *truth.params], 20)}."
        )
    return truth.params[name]


def _vector(name: object, value: Any) -> _Vector:
    if value is None:
        return _Vector([math.nan], None)
    if is_number(value) and np.ndim(value) == 0:
        return _Vector([float(as_scalar(value))], None)
    labels = None
    if isinstance(value, Mapping):
        labels, value = list(value), list(value.values())
    elif is_series(value):
        labels, value = list(value.index), value.to_numpy(na_value=np.nan)
    try:
        numbers = np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else value
        numbers = np.asarray(numbers, dtype=float)
    except (TypeError, ValueError):
        numbers = np.empty((0, 0))
    if numbers.ndim != 1:
        raise InputError(f"{name} must be a number or a vector of numbers; got {value!r:.60}.")
    positions = list(map(str, range(len(numbers))))
    terms = positions if labels is None else list(map(str, labels))
    if len(set(terms)) < len(terms):
        raise InputError(f"{name} has a term twice, among {some_of(terms)}. Rename one.")
    return _Vector(list(map(float, numbers)), terms, terms != positions, labels is not None)


def _aligned(role: str, name: object, vector: _Vector, estimate: _Vector) -> list[float]:
    """A number for each of the estimate's terms: by name where both have names."""
    n_terms = len(estimate.numbers)
    if vector.terms is None and (role in _SHARED_ROLES or math.isnan(vector.numbers[0])):
        return vector.numbers * n_terms
    # An array beside the estimate is in the estimate's order, whatever its labels are.
    is_beside = role != "truth" and not vector.has_index
    if (
        not is_beside
        and (vector.is_labelled or estimate.is_labelled)
        and _share_terms(vector, estimate)
    ):
        numbers = dict(zip(vector.terms or [], vector.numbers, strict=True))
        if not numbers.keys().isdisjoint(estimate.terms or []):
            return [numbers.get(term, math.nan) for term in estimate.terms or []]
        raise InputError(
            f"{name} has the terms {some_of(numbers)}, and the estimate has "
            f"{some_of(estimate.terms or [])}. Give both the same names."
        )
    if len(vector.numbers) != n_terms:
        raise InputError(
            f"{name} has {len(vector.numbers)} entries, and the estimate has {n_terms}. Give both "
            "the same length, or give both names, as a dict or a Series does."
        )
    return vector.numbers
