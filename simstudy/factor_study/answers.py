"""What a method returned: a dict, a number, a factor fit, or a rule's count."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from numbers import Integral
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from simstudy.base.text import some_of
from simstudy.base.values import Values, as_scalar, copied, entries_of, is_number
from simstudy.errors import CannotCallError, DoesNotApplyError, InputError
from simstudy.estimators.counts.spectra import sharing
from simstudy.estimators.fitting.factor_fit import FactorFit, checked_fit
from simstudy.estimators.numerics.panels import has_gaps
from simstudy.factor_study.draws import Draw, is_plain_matrix
from simstudy.plugins.spec import Spec

_MOST_ITERATIONS = 2**53
# So many rows and series of a fit are enough to tell it from another.
_COMPARED = 64


class Answer(NamedTuple):
    """`fit` is what the metrics get. The rest is stored beside their values."""

    fit: FactorFit | Values
    factor_count: int | None = None
    iterations: int | None = None
    converged: bool | None = None

    def essence(self) -> Any:
        """Numbers that are the same for equal answers, whatever the rotation of a fit."""
        if isinstance(self.fit, Values):
            return entries_of(self.fit)
        return self.fit.scores[:_COMPARED] @ self.fit.loadings[:_COMPARED].T


def answer_of(method: Spec, call: Callable[[], Any], draw: Draw, inputs: dict[str, int]) -> Answer:
    """Call a method, and check what it returns."""
    if method.kind == "rule":
        with sharing(draw.spectra):
            count = _checked_count(call(), draw.values.get("panel"))
        return Answer(Values({"value": count}, "the rule"), count)
    n_factors = inputs.get("n_factors", draw.offered.get("n_factors"))
    takes_count = draw.is_positional or method.is_built_in
    if takes_count and isinstance(n_factors, Integral) and n_factors == 0:
        return _without_factors(method, call, draw)
    returned = call()
    if method.is_built_in and draw.is_positional:
        return _of_fit(returned)
    return _named(returned) or _of_fit(_checked_fit(returned, draw))


def metric_arguments(metric: Spec, function: Any, answer: Answer, draw: Draw) -> dict[str, Any]:
    """`fit` and `truth`. A built-in metric of a factor fit says what it lacks."""
    if not metric.is_built_in or getattr(function, "takes_any_answer", False):
        return {"fit": answer.fit, "truth": draw.truth}
    truth, fit = draw.factor_truth(), answer.fit
    if isinstance(fit, Values):
        entries = entries_of(fit)
        if "loadings" not in entries or "scores" not in entries:
            raise DoesNotApplyError(f"returns no loadings and scores, only {some_of(entries)}")
        fit = _checked_fit(SimpleNamespace(**entries), draw)
    return {"fit": fit, "truth": truth}


def _without_factors(method: Spec, call: Callable[[], Any], draw: Draw) -> Answer:
    """An estimator need not cope with 0 factors, but a method that fits none must still run."""
    if not method.is_built_in or "panel" not in draw.values:
        try:
            with suppress(SystemExit):
                if named := _named(call()):
                    return named
        except CannotCallError:
            raise
        except Exception:
            pass
    n, p = np.shape(draw.values["panel"])
    return _of_fit(FactorFit(np.empty((p, 0)), np.empty((n, 0))))


def _named(returned: Any) -> Answer | None:
    """The answer, if it is a dict or a number."""
    if type(returned) is tuple:
        return None
    if isinstance(returned, Mapping):
        entries = copied(dict(returned))
        iterations, converged = entries.get("iterations"), entries.get("converged")
        return Answer(
            Values(entries, "the method"),
            iterations=_checked_iterations(iterations) if is_number(iterations) else None,
            converged=bool(converged) if is_number(converged) else None,
        )
    if is_number(returned):
        return Answer(Values({"value": as_scalar(returned)}, "the method"))
    return None


def _of_fit(fit: FactorFit) -> Answer:
    iterations = None if fit.iterations is None else _checked_iterations(fit.iterations)
    return Answer(fit, fit.loadings.shape[1], iterations, fit.converged)


def _checked_fit(returned: Any, draw: Draw) -> FactorFit:
    if not (isinstance(returned, tuple | list) or hasattr(returned, "loadings")):
        raise InputError(
            "expected a dict, one number, a fit or (loadings, scores); got "
            f"{type(returned).__name__}. Return anything else in a dict, as in {{'estimate': x}}."
        )
    panel = draw.values.get("panel")
    if type(returned) is tuple and len(returned) == 2 and all(map(is_plain_matrix, returned)):
        (p, m), (n, m_of_scores) = returned[0].shape, returned[1].shape
        if m == m_of_scores and getattr(panel, "shape", None) == (n, p):
            return FactorFit(returned[0].copy(), returned[1].copy())
    if panel is None or np.ndim(panel) != 2:
        if not hasattr(returned, "scores"):
            raise InputError(
                "a tuple stands for (loadings, scores) of a `panel`, and the model returns none. "
                "Return a dict, which gives each value a name."
            )
        return checked_fit(returned, len(returned.scores), len(returned.loadings), gaps=True)
    n, p = np.shape(panel)
    return checked_fit(returned, n, p, gaps=not draw.is_positional or has_gaps(panel))


def _checked_count(returned: Any, panel: Any) -> int:
    most = min(np.shape(panel)) if np.ndim(panel) == 2 else _MOST_ITERATIONS
    count = as_scalar(returned) if is_number(returned) and np.ndim(returned) == 0 else returned
    is_real = is_number(count) and np.ndim(count) == 0 and not isinstance(count, bool | np.bool_)
    if not (is_real and 0 <= count <= most and count == int(count)):
        raise InputError(f"expected a whole number from 0 to {most}; got {count!r:.60}.")
    return int(count)


def _checked_iterations(iterations: Any) -> int:
    if not abs(iterations) <= _MOST_ITERATIONS:
        raise InputError(f"iterations={iterations} cannot be a number of iterations. Mend it.")
    return int(iterations)
