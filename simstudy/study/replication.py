"""One replication: draw a panel, give it to every method, measure each fit."""

import copy
import math
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Floats
from simstudy.errors import InputError, describe_exception
from simstudy.estimators.counts.spectra import Spectra
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.metrics.truth import Truth
from simstudy.plugins.calls import LoadedPlugin
from simstudy.plugins.plugin import Plugin
from simstudy.store.outcome import FAILURE, PART, Outcome
from simstudy.study.cell import Cell, LoadedCell

# A call within a replication: of the model, of a method, or of a method's metric; by their keys.
Step = tuple[str, ...]
Work = Callable[[], Any]

_MAX_MESSAGE = 500


class Task(NamedTuple):
    """A method, and those of its metrics that are missing."""

    method: Plugin
    metrics: tuple[Plugin, ...]


@dataclass(slots=True)
class Attempt:
    """A call's value or else its failure, with its time and its warnings."""

    value: Any = None
    error: str | None = None
    seconds: float | None = None
    warnings: int = 0
    warning: str | None = None


class Fitted(NamedTuple):
    replication: int
    drawn: Attempt
    fits: list[Attempt]


class Replicator:
    """`caught` receives the warnings. Every call goes through `call`, which a guard overrides."""

    def __init__(
        self, cell: Cell, tasks: Iterable[Task], caught: list[warnings.WarningMessage]
    ) -> None:
        self.cell, self.tasks, self._caught = cell, list(tasks), caught
        self._drawer = LoadedCell(cell)
        plugins = (
            p for method, metrics in self.tasks for p in (method, method.n_factors, *metrics)
        )
        self._loaded = {p.key: LoadedPlugin(p) for p in plugins if isinstance(p, Plugin)}
        functions = (self._loaded[m.key].function for task in self.tasks for m in task.metrics)
        self.needs_panels = not all(getattr(f, "reads_no_panel", False) for f in functions)

    def call(self, step: Step, plugins: list[Plugin], work: Work) -> Attempt:
        start = time.perf_counter()
        try:
            attempt = Attempt(work(), None, time.perf_counter() - start)
        except (Exception, SystemExit) as error:
            attempt = Attempt(error=describe_exception(error)[:_MAX_MESSAGE])
        if self._caught:
            attempt.warnings = len(self._caught)
            first = self._caught[0].message
            first = first if isinstance(first, Warning) else Warning(first)
            attempt.warning = describe_exception(first)[:_MAX_MESSAGE]
            self._caught.clear()
        return attempt

    def draw_and_fit(self, replication: int, rng: np.random.Generator | None = None) -> Fitted:
        def draw() -> tuple[Truth, int | None]:
            return self._drawer.draw(rng or self.cell.stream(replication))

        drawn = self.call((), self.cell.plugins, draw)
        if drawn.error:
            failure = Attempt(error=f"drawing the panel: {drawn.error}")
            return Fitted(replication, drawn, [failure] * len(self.tasks))
        panel = drawn.value[0].panel
        spectra = Spectra(panel)
        fits = [
            self.call(
                (method.key,),
                [method],
                partial(self._estimate, method, replication, panel, spectra),
            )
            for method, _ in self.tasks
        ]
        return Fitted(replication, drawn, fits)

    def measure(self, fitted: Fitted) -> list[Outcome]:
        replication, drawn, fits = fitted
        truth, digest = drawn.value if not drawn.error else (drawn.value, None)
        on_drawing = drawn.warning and f"drawing the panel: {drawn.warning}"
        outcomes = []
        for (method, metrics), fit in zip(self.tasks, fits, strict=True):
            values: dict[str, float | str] = {}
            n_warnings, warning = fit.warnings + drawn.warnings, fit.warning or on_drawing
            about: dict[str, Any] = {"factor_count": fit.value}
            if isinstance(answer := fit.value, FactorFit):
                about = {"factor_count": answer.loadings.shape[1]}
                about |= {"iterations": answer.iterations, "converged": answer.converged}
                for metric in metrics:
                    work = partial(self._evaluate, metric, replication, answer, truth)
                    measured = self.call((method.key, metric.key), [metric], work)
                    values |= measured.value or {metric.key + FAILURE: measured.error}
                    n_warnings += measured.warnings
                    warning = warning or (
                        measured.warning and f"in {metric.label}: {measured.warning}"
                    )
            outcomes.append(
                Outcome(
                    self.cell.key,
                    method.key,
                    replication,
                    values,
                    **about,
                    seconds=fit.seconds,
                    warnings=n_warnings,
                    warning=warning,
                    error=fit.error,
                    draw=digest,
                )
            )
        return outcomes

    def _estimate(
        self, method: Plugin, replication: int, panel: Floats, spectra: Spectra
    ) -> FactorFit | int:
        stream = partial(self.cell.stream, replication, method.identity)
        if method.kind == "rule":
            return self._loaded[method.key].count(stream, panel, spectra)
        count: Any = self.cell.model.n_factors if method.n_factors is None else method.n_factors
        if isinstance(count, Plugin):
            count = self._estimate(count, replication, panel, spectra)
        return self._loaded[method.key].fit(stream, panel, count)

    def _evaluate(
        self, metric: Plugin, replication: int, fit: FactorFit, truth: Truth
    ) -> dict[str, float]:
        loaded = self._loaded[metric.key]
        if metric.is_built_in:
            returned = loaded.function(fit, truth, **metric.params)
        else:  # what it changes, the next one must not see
            stream = partial(self.cell.stream, replication, metric.identity)
            returned = loaded(stream, *copy.deepcopy((fit, truth)))
        if type(returned) is float and math.isfinite(returned):
            return {metric.key: returned}
        if not (isinstance(returned, Mapping) and returned):
            return {metric.key: _number(returned)}
        # In a dict, NaN says that one entry does not apply.
        return {f"{metric.key}{PART}{name}": _number(v, True) for name, v in returned.items()}


def _number(value: Any, may_be_nan: bool = False) -> float:
    value = value.item() if isinstance(value, np.ndarray | np.bool_) and value.size == 1 else value
    if not isinstance(value, float | Real):
        raise InputError(f"expected a number or a dict of numbers; got {type(value).__name__}.")
    if math.isinf(value) or (math.isnan(value) and not may_be_nan):
        raise InputError(f"expected a finite number; got {value}.")
    return float(value)
