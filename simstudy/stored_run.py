"""`simstudy.load_run`: a stored run as an object."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from simstudy.base.text import counted, some_of
from simstudy.base.values import Values, entries_of
from simstudy.measures.run_source import RunSource
from simstudy.plugins.call import process_state_kept
from simstudy.plugins.references import callable_name
from simstudy.reporting.notebook import ResultTable, RunReport
from simstudy.store.blocks import StoredRun, open_run
from simstudy.store.results import answer_frame, load_results
from simstudy.study.checking.verify import Verification, verify
from simstudy.study.execution.worker import one_blas_thread
from simstudy.study.replay import Replay
from simstudy.study.replication.replicator import Attempts
from simstudy.study.resuming.outdated import outdated_note

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Functions = Iterable[Callable[..., Any]] | Mapping[str, Any] | Callable[..., Any]


class Replayed(NamedTuple):
    """One replication of a study, made again.

    Attributes
    ----------
    draw : dict
        The values that the model returned.
    answers : dict
        By the methods' labels, what each answered: a dict, a `FactorFit`, or None if it raised
        `DoesNotApply`.
    """

    draw: dict[str, Any]
    answers: dict[str, Any]


class Run:
    """A stored run, as `load_run` gives it. Only `replay` and `verify` run any of the study's
    code."""

    def __init__(self, stored: StoredRun, study: int | None) -> None:
        self._stored, self._study, self._report = stored, study, RunReport(RunSource(stored))

    @cached_property
    def results(self) -> pd.DataFrame:
        """The metrics' values in each replication, as `load_results` gives them."""
        has_only_rules = self._stored.manifest.kinds == ["rule"]
        return load_results(self._stored.folder, factor_counts=has_only_rules, study=self._study)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """What the methods answered, with a row for each cell, replication, estimator and term.

        It has the cell's parameters, `estimator`, `replication`, `term`, and a column for each name
        in the answers. That column is called `answer.NAME` if the name is taken. A fit that failed
        has NaN, and one that raised `DoesNotApply` has no row.
        """
        return answer_frame(self._stored)

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each cell, method and measure, as in `summary.parquet`."""
        return self._report.summary

    def table(self, **keys: Any) -> ResultTable:
        """Make the table of results.

        Parameters
        ----------
        **keys
            Any of the keys under `report`, such as `digits` or `where`, and `level`, `null_value`,
            `alpha`, `null_cell`, `reference` and `measures` of those under `performance`.

        Returns
        -------
        table
            It shows in a notebook and prints as text. It has `to_latex()` and `to_frame()`.
        """
        return self._report.table(**keys)

    def figure(self, name: str, **keys: Any) -> "Figure":
        """Draw a figure.

        Parameters
        ----------
        name : str
            A kind of figure, such as "zip" or "curve", for the first of that kind. Or else the name
            of a figure's file, such as "nested_loop_coverage".
        **keys
            As for `table`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return self._report.figure(name, **keys)

    def replay(
        self, replication: int = 0, functions: Functions | None = None, **keys: Any
    ) -> Replayed:
        """Make one replication again, in this process. This runs the code that the run names.

        An exception of the model, of a method or of a metric is raised as it is, for a debugger.

        Parameters
        ----------
        replication : int, default 0
            Its number.
        functions : list or dict of callables, optional
            The functions that the study was given from Python, since a run stores no code. A dict
            has them by label or by name, so `globals()` will do.
        **keys
            The parameters that pick the cell, and `estimator` for one method alone.

        Returns
        -------
        Replayed
            Its `draw` and its `answers`.
        """
        with process_state_kept(), one_blas_thread():
            keys = keys | {"replication": replication}
            replay = Replay(self._stored, keys, _by_name(functions), _warn_of_change)
            made = replay.replicate(list(map(replay.task, replay.methods)), _Raising())
        answers = {}
        for method, answer in zip(replay.methods, made.answers, strict=True):
            fit = None if answer is None or answer.is_skipped else answer.fit
            answers[method.full_label] = dict(entries_of(fit)) if isinstance(fit, Values) else fit
        return Replayed(dict(made.draw.values if made.draw else {}), answers)

    def verify(
        self, functions: Functions | None = None, *, seconds: float = 60, all: bool = False
    ) -> Verification:
        """Make stored replications again in a fresh process, and compare them with the run's.

        This runs the code that the run names, and changes nothing in the run.

        Parameters
        ----------
        functions : list or dict of callables, optional
            The functions that the study was given from Python, as for `replay`.
        seconds : float, default 60
            The time to spend. The fits are spread over the cells and methods.
        all : bool, default False
            Compare every stored fit, however long that takes.

        Returns
        -------
        Verification
            It prints as `simstudy verify` does.
        """
        return verify(self._stored, _by_name(functions), math.inf if all else seconds)

    def __repr__(self) -> str:
        manifest = self._stored.manifest
        methods = some_of(dict.fromkeys(method.label for method in manifest.methods))
        return (
            f"<Run {manifest.name}: {counted(len(manifest.cells), 'cell')} × "
            f"{manifest.replications_in_words()} of {methods}>"
        )


def load_run(run: str | Path, *, study: int | None = None) -> Run:
    """Open a stored run, for its results, estimates, tables and figures.

    No code that the run names is imported, so it is safe on a run that somebody sent you. It warns
    if the study's code or inputs have changed since its results were computed.

    Parameters
    ----------
    run : str or pathlib.Path
        The run's folder, such as "runs/morris".
    study : int, optional
        An earlier study of the run, counted from 0. By default it is the latest.

    Returns
    -------
    Run

    Examples
    --------
    >>> import simstudy
    >>> summary = simstudy.run(  # doctest: +ELLIPSIS
    ...     scenario="morris", replications=5, n_jobs=1, report={"figures": []}
    ... )
    <BLANKLINE>
    Study morris, 5 replications...
    >>> run = simstudy.load_run("runs/morris")
    >>> run
    <Run morris: 2 cells × 5 replications of exponential, weibull, cox>
    >>> list(run.estimates.columns[-5:])
    ['estimator', 'replication', 'term', 'estimate', 'se']
    >>> list(run.replay(replication=3, gamma=1.5).draw)
    ['time', 'event', 'treated']
    """
    stored = open_run(run, study)
    if study is None and (note := outdated_note(stored)):
        warnings.warn(f"In {stored.folder}, {note}", stacklevel=2)
    return Run(stored, study)


class _Raising(Attempts):
    fatal = (BaseException,)


def _by_name(functions: Functions | None) -> Mapping[str, Any]:
    if isinstance(functions, Mapping):
        return {name: function for name, function in functions.items() if callable(function)}
    listed = [functions] if callable(functions) else functions or []
    return {callable_name(function): function for function in listed}


def _warn_of_change(text: str) -> None:
    warnings.warn(f"{text[0].upper()}{text[1:]}", stacklevel=4)
