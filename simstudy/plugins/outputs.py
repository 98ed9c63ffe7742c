"""The metric `{output: NAME}`."""

import math
from typing import Any

from simstudy.base.text import some_of
from simstudy.base.values import Values, entries_of
from simstudy.errors import DoesNotApplyError


def output(fit: Any, truth: Any, name: str) -> Any:
    """A number that the method returned."""
    if isinstance(fit, Values):
        returned = entries_of(fit)
    else:
        returned = {"iterations": fit.iterations, "converged": fit.converged} | fit.extras
    if name not in returned:
        others = f", only {some_of(returned, 20)}" if returned else ""
        raise DoesNotApplyError(f"returns no '{name}'{others}")
    return math.nan if returned[name] is None else returned[name]
