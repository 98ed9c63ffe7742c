"""The errors that users are meant to see, and the checks that word them."""

import difflib
import math
from collections.abc import Callable, Collection, Iterable
from numbers import Integral, Real


class InputError(ValueError):
    """A value, a file or a function cannot be used.

    The message names the value, the cause and the way out. It is a `ValueError`.

    Examples
    --------
    >>> import simstudy
    >>> try:
    ...     simstudy.run(replications=0)
    ... except simstudy.InputError as error:
    ...     print(error)
    replications=0 is not allowed: give a whole number of at least 1.
    """


class CannotCallError(InputError):
    """A plugin needs a value that its study does not have, so no replication could succeed."""


class DoesNotApply(Exception):
    """Raise this in a method to say that a cell is not for it.

    The table then has a dash, and no failure is counted. In a metric, it stands for NaN.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> def least_squares(X, y):
    ...     if X.shape[1] >= len(y):
    ...         raise simstudy.DoesNotApply
    ...     return {"estimate": np.linalg.lstsq(X, y)[0]}
    """


class DoesNotApplyError(DoesNotApply):
    """A built-in metric does not apply to a method. The message goes on from the method's label."""


class RunStoppedError(RuntimeError):
    """A study could not go on, as when the disk is full or the cluster is lost.

    What it has stored is kept, and the same call carries on. It is a `RuntimeError`.

    Examples
    --------
    >>> import simstudy
    >>> try:  # doctest: +ELLIPSIS
    ...     summary = simstudy.run(name="long", replications=2, sizes=[40, 30], n_jobs=1)
    ... except simstudy.RunStoppedError as error:
    ...     print(f"Mend this, and call it again: {error}")
    <BLANKLINE>
    Study long, 2 replications...
    """


def suggestion(name: object, options: Iterable[str]) -> str:
    """A sentence with the option nearest to a mistyped name, or else with all the options."""
    by_lower_case = {option.lower(): option for option in options}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from: {', '.join(by_lower_case.values()) or '(none)'}."


def check_choice(key: str, value: object, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{key}={value} is not known. {suggestion(value, options)}")
    return value


def check_integer(key: str, value: object, minimum: int, maximum: float = math.inf) -> int:
    if isinstance(value, int | Integral) and not isinstance(value, bool):
        whole = int(value)
        if minimum <= whole <= maximum:
            return whole
    allowed = f"of at least {minimum}" if maximum == math.inf else f"from {minimum} to {maximum}"
    raise InputError(f"{key}={value!r} is not allowed: give a whole number {allowed}.")


def check_number(
    key: str, value: object, holds: Callable[[float], bool] = math.isfinite, allowed: str = ""
) -> float:
    """The value as a finite float for which `holds` is true; `allowed` says that in words."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value) + 0.0  # -0.0 and 0.0 must name the same cell
        if math.isfinite(number) and holds(number):
            return number
    raise InputError(
        f"{key}={value!r} is not allowed: give a finite number {allowed}".strip() + "."
    )


def check_positive(key: str, value: object) -> float:
    return check_number(key, value, lambda number: number > 0, "above 0")


def check_non_negative(key: str, value: object) -> float:
    return check_number(key, value, lambda number: number >= 0, "of at least 0")


def describe_exception(error: BaseException) -> str:
    # Lone surrogates, as from undecodable file names, cannot be stored in parquet.
    return f"{type(error).__name__}: {error}".encode(errors="backslashreplace").decode()
