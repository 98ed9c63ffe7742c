"""The metric `{output: NAME}`."""

from typing import Any

from simstudy.errors import DoesNotApplyError
from simstudy.metrics.truth import takes_any_answer
from simstudy.text import some_of
from simstudy.values import Values, entries_of


@takes_any_answer
def output(fit: Any, truth: Any, name: str) -> Any:
    """A number that the method returned."""
    if isinstance(fit, Values):
        returned = entries_of(fit)
    else:
        returned = {"iterations": fit.iterations, "converged": fit.converged} | fit.extras
    if returned.get(name) is None:
        others = [other for other, value in returned.items() if value is not None]
        raise DoesNotApplyError(f"returns no '{name}', only {some_of(others, 20)}")
    return returned[name]
