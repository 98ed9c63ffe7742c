"""What a model drew: a dict, or the panel, loadings and factors of a factor study."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.base.text import listed, some_of
from simstudy.base.values import Values, copied
from simstudy.errors import CannotCallError, InputError
from simstudy.estimators.counts.spectra import Spectra
from simstudy.estimators.numerics.panels import owned_matrix, sum_of_squares
from simstudy.metrics.truth import Truth

FACTOR_PARTS = ("panel", "loadings", "factors")
_NO_PANEL = np.empty((0, 0))


class Draw:
    """One replication's values.

    `offered` is all that a function can ask for by name. `is_positional` says that the model
    returned a tuple, so that a method's first arguments go by position. `witness` is what would be
    the same in every replication if a user's code ignored its `rng`.
    """

    def __init__(
        self, values: Mapping[str, Any], params: dict[str, Any], truth: Truth | None = None
    ) -> None:
        self.values, self.params = values, params
        self.is_positional = truth is not None
        self.offered = params | dict(values)
        if "n_factors" not in self.offered and getattr(values.get("loadings"), "ndim", 0) == 2:
            self.offered["n_factors"] = np.shape(values["loadings"])[1]
        self.witness: Any = values if truth is None else truth.panel
        self._truth = truth

    @cached_property
    def truth(self) -> Truth | Values:
        """What a user's metric gets as `truth`."""
        if self.is_positional:
            return self.factor_truth()
        derived: dict[str, Callable[[Values], Any]] = {
            "params": lambda _: copied(self.params),
            "n_factors": lambda _: self._n_factors(),
            "common_component": lambda truth: truth.factors @ truth.loadings.T,
        }
        return Values(self.values, "the model", derived)

    @cached_property
    def spectra(self) -> Spectra:
        """The panel's eigenvalues, which the built-in rules share."""
        return Spectra(self.values.get("panel", _NO_PANEL))

    def essence(self) -> Mapping[str, Any]:
        """The values by which to tell this draw from another."""
        return self.values

    def factor_truth(self) -> Truth:
        """What the built-in metrics of a factor fit get."""
        if self._truth is None:
            if lacking := [name for name in FACTOR_PARTS if name not in self.values]:
                raise CannotCallError(
                    f"the built-in metrics need the model's {listed(lacking)}, and it returns only "
                    f"{some_of(self.values, 20)}. Name your own, as in "
                    "metrics=[file.py:function] or metrics=[{output:NAME}]."
                )
            self._truth = _checked_truth([self.values[name] for name in FACTOR_PARTS], self.params)
        return self._truth

    def discard_panel(self) -> None:
        """Free the memory of a built-in model's panel, once nothing is going to read it."""
        self.factor_truth().panel = _NO_PANEL
        self.values = self.offered = self.witness = self.params
        vars(self).pop("spectra", None)

    def _n_factors(self) -> int:
        if "n_factors" not in self.offered:
            raise AttributeError("the model has no n_factors, and returns no loadings.")
        return int(self.offered["n_factors"])


def as_draw(returned: Any, size: dict[str, int], params: dict[str, Any], is_built_in: bool) -> Draw:
    """From what a model returned. `size` is empty under `sizes: null`."""
    if is_built_in:
        truth = Truth(*returned, params)  # type: ignore[call-arg]
    elif isinstance(returned, Mapping):
        if not all(isinstance(name, str) for name in returned):
            raise InputError(f"expected a dict whose keys are names; got {some_of(returned)}.")
        return Draw(returned, params)
    else:
        truth = _from_tuple(returned, size, params)
    parts = {"panel": truth.panel, "loadings": truth.loadings, "factors": truth.factors}
    return Draw(truth.extras | parts, params, truth)


def checked_draw(
    law: Callable[..., Any], rng: np.random.Generator, n: int, p: int, n_factors: int
) -> tuple[Floats, Floats]:
    """A user's distribution, checked. It gives copies, since the model writes into them."""
    returned = law(rng, n, p, n_factors)
    is_pair = isinstance(returned, tuple | list) and len(returned) == 2
    got = [np.shape(part) for part in returned] if is_pair else type(returned).__name__
    if got != [(n, n_factors), (n, p)]:
        raise InputError(
            f"expected (factors, innovations) of shapes {(n, n_factors)} and {(n, p)}; got {got}."
        )
    return owned_matrix(returned[0], "the factors"), owned_matrix(returned[1], "the draw")


def _from_tuple(returned: Any, size: dict[str, int], params: dict[str, Any]) -> Truth:
    parts = list(returned) if isinstance(returned, tuple | list) else []
    extras = parts.pop() if len(parts) == 4 and isinstance(parts[3], dict) else {}
    got = [np.shape(part) for part in parts] or type(returned).__name__
    if size:
        n, p, m = size["n"], size["p"], size["n_factors"]
        if got != [(n, p), (p, m), (n, m)]:
            raise InputError(
                f"expected a dict, or (panel, loadings, factors) of shapes {(n, p)}, {(p, m)} and "
                f"{(n, m)}; got {got}."
            )
    elif len(parts) != len(FACTOR_PARTS):
        raise InputError(f"expected a dict of named values, as in {{'x': x}}; got {got}.")
    truth = _checked_truth(parts, params)
    truth.extras = extras
    return truth


def is_plain_matrix(value: Any) -> bool:
    """Whether it is a finite matrix of floats. That is the usual case, and needs no other check."""
    is_matrix = type(value) is np.ndarray and value.ndim == 2 and value.dtype == np.float64
    return is_matrix and 0 < sum_of_squares(value) < math.inf


def _checked_truth(parts: list[Any], params: dict[str, Any]) -> Truth:
    if all(map(is_plain_matrix, parts)):
        panel, loadings, factors = (part.copy() for part in parts)
    else:
        panel = owned_matrix(parts[0], "the panel", gaps=True)
        loadings = owned_matrix(parts[1], "the loadings")
        factors = owned_matrix(parts[2], "the factors")
    if panel.shape != (len(factors), len(loadings)) or loadings.shape[1] != factors.shape[1]:
        raise InputError(
            "expected a panel (n × p), loadings (p × m) and factors (n × m); got the shapes "
            f"{panel.shape}, {loadings.shape} and {factors.shape}."
        )
    return Truth(panel, loadings, factors, params)
