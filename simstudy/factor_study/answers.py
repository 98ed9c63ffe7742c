"""What a method returned, a factor fit or a rule's count, and what to say about the counts."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from simstudy.base.arrays import Flags, Floats
from simstudy.base.text import some_of
from simstudy.base.values import Values, as_scalar, entries_of, is_number
from simstudy.errors import CannotCallError, DoesNotApply, DoesNotApplyError, InputError
from simstudy.estimators.counts.rules import RULES, Rule
from simstudy.estimators.counts.selecting import search_cap
from simstudy.estimators.counts.spectra import sharing
from simstudy.estimators.fitting.factor_fit import FactorFit, checked_fit
from simstudy.estimators.numerics.panels import has_gaps
from simstudy.factor_study.draws import FactorDraw, are_plain_matrices
from simstudy.plugins.built_ins import LEADING
from simstudy.plugins.call import Call, Stream
from simstudy.plugins.spec import Spec
from simstudy.study.cell import MOST_ITERATIONS, Answer, Draw, checked_iterations, named_answer

# So many rows and series of a fit are enough to tell it from another.
_COMPARED = 64
_NAME_THEM = (
    "a tuple or a list does not say what its values are. Name them in a dict, as in "
    "{'estimate': estimate, 'se': se}."
)
_WHOLE = (int, np.integer)


class _FitAnswer(Answer):
    """An answer that is a factor fit."""

    def essence(self) -> Any:
        """Numbers that are the same for equal fits, whatever their rotation."""
        return self.fit.scores[:_COMPARED] @ self.fit.loadings[:_COMPARED].T

    def outputs(self) -> Mapping[str, Any]:
        extras = self.fit.extras if isinstance(self.fit.extras, Mapping) else {}
        return {**extras, "fit": self.essence()}


def answer_of(method: Call, stream: Stream, draw: FactorDraw, inputs: dict[str, int]) -> Answer:
    """Call a method, and check what it returns."""
    kind, is_trusted = method.plugin.spec.kind, method.traits.is_trusted
    arguments = stream, LEADING[kind] if draw.is_positional else (), draw.offered, inputs
    if kind == "rule":
        with sharing(draw.spectra):
            count = checked_count(method(*arguments), draw.values.get("panel"))
        return Answer(Values({"value": count}, "the rule"), count)
    n_factors = inputs.get("n_factors", draw.offered.get("n_factors"))
    if (draw.is_positional or is_trusted) and isinstance(n_factors, _WHOLE) and not n_factors:
        return _without_factors(partial(method, *arguments), is_trusted, draw)
    returned = method(*arguments)
    if is_trusted and draw.is_positional:
        return _of_fit(returned)
    return as_answer(returned, draw)


def as_answer(returned: Any, draw: Draw) -> Answer:
    return _named_unless_a_fit(returned, draw) or _of_fit(_checked_fit(returned, draw))


def _named_unless_a_fit(returned: Any, draw: Draw) -> Answer | None:
    """A record with loadings and scores is a fit, and so is any pair of matrices for a panel."""
    if type(returned) is tuple:
        return None
    has_its_names = hasattr(returned, "loadings") and hasattr(returned, "scores")
    is_fit = has_its_names or ("panel" in draw.values and _is_pair_of_matrices(returned))
    return None if is_fit and not isinstance(returned, Mapping) else named_answer(returned)


def _is_pair_of_matrices(returned: Any) -> bool:
    is_pair = isinstance(returned, tuple) and len(returned) == 2
    return is_pair and all(getattr(part, "ndim", 0) == 2 for part in returned)


def factor_fit(answer: Answer, draw: Draw) -> Any:
    """What a built-in metric of a factor fit gets."""
    if not isinstance(answer.fit, Values):
        return answer.fit
    entries = entries_of(answer.fit)
    if "loadings" not in entries or "scores" not in entries:
        raise DoesNotApplyError(f"returns no loadings and scores, only {some_of(entries)}")
    used = (
        name
        for name in ("loadings", "scores", "iterations", "converged", "extras")
        if name in entries
    )
    return _checked_fit(SimpleNamespace(**{name: answer.fit[name] for name in used}), draw)


def _without_factors(call: Callable[[], Any], is_trusted: bool, draw: Draw) -> Answer:
    """An estimator need not cope with 0 factors, but a method that fits none must still run."""
    if not is_trusted or "panel" not in draw.values:
        try:
            with suppress(SystemExit):
                if named := _named_unless_a_fit(call(), draw):
                    return named
        except (CannotCallError, DoesNotApply):
            raise
        except Exception:
            pass
    n, p = np.shape(draw.values["panel"])
    return _of_fit(FactorFit(np.empty((p, 0)), np.empty((n, 0))))


def _of_fit(fit: FactorFit) -> Answer:
    iterations = None if fit.iterations is None else checked_iterations(fit.iterations)
    return _FitAnswer(fit, fit.loadings.shape[1], iterations, fit.converged)


def _checked_fit(returned: Any, draw: Draw) -> FactorFit:
    panel = draw.values.get("panel")
    if type(returned) is tuple and returned and type(panel) is np.ndarray and panel.ndim == 2:
        (n, p), m = panel.shape, getattr(returned[0], "size", 0) // max(1, panel.shape[1])
        if are_plain_matrices(returned, (p, m), (n, m)):
            return FactorFit(returned[0].copy(), returned[1].copy())
    if isinstance(returned, tuple | list) and returned and all(map(is_number, returned)):
        raise InputError(_NAME_THEM)
    if not (isinstance(returned, tuple | list) or hasattr(returned, "loadings")):
        raise InputError(
            f"expected {'a fit, (loadings, scores), ' * (panel is not None)}a dict, a record, a "
            f"frame or numbers; got {type(returned).__name__}. Return what you need of it in a "
            "dict, as in {'estimate': x}."
        )
    if panel is None or np.ndim(panel) != 2:
        if not hasattr(returned, "scores"):
            raise InputError(_NAME_THEM)
        return checked_fit(returned, len(returned.scores), len(returned.loadings), gaps=True)
    n, p = np.shape(panel)
    is_positional = isinstance(draw, FactorDraw) and draw.is_positional
    return checked_fit(returned, n, p, gaps=not is_positional or has_gaps(panel))


def checked_count(returned: Any, panel: Any) -> int:
    most = min(np.shape(panel)) if np.ndim(panel) == 2 else MOST_ITERATIONS
    count = as_scalar(returned) if is_number(returned) and np.ndim(returned) == 0 else returned
    is_real = is_number(count) and np.ndim(count) == 0 and not isinstance(count, bool | np.bool_)
    if not (is_real and 0 <= count <= most and count == int(count)):
        raise InputError(f"expected a whole number from 0 to {most}; got {count!r:.60}.")
    return int(count)


def as_at_first(method: Spec, sizes: list[dict[str, int]]) -> bool:
    """Whether the first release's results hold for a method. Its rules counted otherwise where
    the search reached a panel's last eigenvalues."""
    if method.kind != "rule" or method.built_in is None:
        return True
    return all(
        size and method.params["max_factors"] < min(size["p"], size["n"]) - 1 for size in sizes
    )


def notable_counts(
    method: Spec, cells: list[dict[str, Any]], counts: Floats
) -> Iterator[tuple[str, Flags]]:
    """Phrases about a method, each with the results of which it is true.

    `counts` is cells × replications, with NaN where the method fitted or counted no factors.
    """
    if method.kind == "estimator":
        true = np.array([[_number(cell.get("n_factors"))] for cell in cells])
        yield "fitted another number of factors than the model has", abs(counts - true) > 0
        return
    asked = _number(method.params.get("max_factors"))
    caps = np.array([[_cap(method, asked, cell)] for cell in cells])
    yield (
        "searched only to half the shorter side, or less, as max_factors needs more eigenvalues,",
        ~np.isnan(counts) & (caps < asked),
    )
    yield "sat at its cap, max_factors,", counts == caps


def _cap(rule: Spec, asked: float, cell: dict[str, Any]) -> float:
    side = np.min([_number(cell.get("p")), _number(cell.get("n"))])
    if rule.built_in is None or np.isnan(side + asked):
        return asked
    known = RULES.get(str(rule.params.get("method")))
    spare = known.spare_eigenvalues if isinstance(known, Rule) else 1
    return min(search_cap(int(asked), int(side)), float(side) - spare)


def _number(value: Any) -> float:
    return float(value) if isinstance(value, int | float) else np.nan
