"""What a model drew: a dict, or the panel, loadings and factors of a factor study."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.base.text import listed, some_of
from simstudy.base.values import Values
from simstudy.errors import CannotCallError, InputError
from simstudy.estimators.counts.spectra import Spectra
from simstudy.estimators.numerics.panels import owned_matrix
from simstudy.metrics.truth import Truth
from simstudy.study.cell import Cell, Convention, Draw, checked_names

FACTOR_PARTS = ("panel", "loadings", "factors")
_FLOAT = np.dtype(np.float64)
_NO_PANEL = np.empty((0, 0))


class FactorDraw(Draw):
    """A draw that may hold a panel. With a `truth`, the model returned a tuple: the draw then
    `is_positional`, and a method's first arguments go by position."""

    def __init__(
        self,
        values: Mapping[str, Any],
        params: dict[str, Any],
        convention: Convention,
        truth: Truth | None = None,
    ) -> None:
        super().__init__(values, params, convention)
        if "n_factors" not in self.offered and getattr(values.get("loadings"), "ndim", 0) == 2:
            self.offered["n_factors"] = np.shape(values["loadings"])[1]
        self.is_positional, self._truth = truth is not None, truth
        if truth is not None:
            self.truth, self.digest_source = truth, truth.panel

    def derived(self) -> dict[str, Callable[[Values], Any]]:
        return super().derived() | {
            "n_factors": lambda _: self._n_factors(),
            "common_component": lambda truth: truth.factors @ truth.loadings.T,
        }

    @cached_property
    def spectra(self) -> Spectra:
        """The panel's eigenvalues, which the built-in rules share."""
        return Spectra(self.values.get("panel", _NO_PANEL))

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

    def _n_factors(self) -> int:
        if "n_factors" not in self.offered:
            raise AttributeError("the model has no n_factors, and returns no loadings.")
        return int(self.offered["n_factors"])


def as_factor_draw(returned: Any, cell: Cell, convention: Convention) -> FactorDraw:
    params = cell.parameters
    if type(returned) is not tuple and isinstance(returned, Mapping):
        return FactorDraw(checked_names(returned), params, convention)
    if cell.model.runs_users_code:
        truth = _from_tuple(returned, cell.size, params)
    else:
        truth = Truth(*returned, params)  # type: ignore[call-arg]
    parts = {"panel": truth.panel, "loadings": truth.loadings, "factors": truth.factors}
    return FactorDraw(truth.extras | parts, params, convention, truth)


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
    if size and type(returned) is tuple:
        n, p, m = size["n"], size["p"], size["n_factors"]
        if are_plain_matrices(returned, (n, p), (p, m), (n, m)):
            panel, loadings, factors = returned
            return Truth(panel.copy(), loadings.copy(), factors.copy(), params)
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


def are_plain_matrices(values: tuple[Any, ...], *shapes: tuple[int, ...]) -> bool:
    """Whether they are finite floats of these shapes. That is usual, and needs no other check."""
    if len(values) != len(shapes):
        return False
    for value, shape in zip(values, shapes, strict=True):
        if type(value) is not np.ndarray or value.shape != shape or value.dtype is not _FLOAT:
            return False
        if not 0 < np.vdot(value, value) < math.inf:
            return False
    return True


def _checked_truth(parts: list[Any], params: dict[str, Any]) -> Truth:
    panel = owned_matrix(parts[0], "the panel", gaps=True)
    loadings = owned_matrix(parts[1], "the loadings")
    factors = owned_matrix(parts[2], "the factors")
    if panel.shape != (len(factors), len(loadings)) or loadings.shape[1] != factors.shape[1]:
        raise InputError(
            "expected a panel (n × p), loadings (p × m) and factors (n × m); got the shapes "
            f"{panel.shape}, {loadings.shape} and {factors.shape}."
        )
    return Truth(panel, loadings, factors, params)
