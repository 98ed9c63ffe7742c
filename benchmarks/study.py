"""Whole studies, with storing, and without start-up and reports."""

import tempfile
import time

import numpy as np

from benchmarks.measuring import seconds, show, show_ratio
from simstudy.running import plan
from simstudy.store.lock import locked
from simstudy.study.execution.dispatch import open_pool
from simstudy.study.execution.runner import Runner

_CELLS = {
    "A": ("gaussian", "t3", "t1", "stable"),
    "B": ("gaussian", "t3", "t1", "stable"),
    "C": ("t3",),
}


class Stopwatch:
    """Counts from the first result, by when the workers have started."""

    def __init__(self) -> None:
        self.first_result = 0.0

    def note(self, text: str) -> None:
        if " to compute on " not in text:
            print(text)

    def begin(self, n_missing: int, work: float, noun: str) -> None:
        self.first_result = 0.0

    def advance(self, n_results: int, work: float) -> None:
        self.first_result = self.first_result or time.perf_counter()


def study_seconds(*arguments: str) -> float:
    stopwatch = Stopwatch()
    with tempfile.TemporaryDirectory() as folder:
        ((study, origin),) = plan([*arguments, f"runs_dir={folder}"], None, {})
        with open_pool(study.config) as pool, locked(study.folder) as lock:
            Runner(study, origin, pool, stopwatch).run(lock)
            return time.perf_counter() - stopwatch.first_result


def run() -> None:
    rng = np.random.default_rng(0)

    def floor() -> None:
        panel = rng.standard_normal((200, 250))
        panel @ panel.T

    for scenario, laws in _CELLS.items():
        for law in laws:
            cell = f"scenario={scenario}", f"distributions={law}", "sizes=[250,200]", "n_jobs=1"
            cell += ("replications=201", *["model.snr=0.4"] * (scenario == "C"))
            pairs = [
                (study_seconds(*cell) / 200, *seconds(floor, rounds=1, at_least=0.3))
                for _ in range(7)
            ]
            target = {"at_most": 3} if (scenario, law) == ("A", "gaussian") else {}
            show_ratio(
                f"one replication / the floor, {scenario}, {law}, (250, 200)",
                *np.median(pairs, axis=0),
                **target,
            )

    scenario = "scenario=A", "replications=250"
    runs = [[study_seconds(*scenario, f"n_jobs={jobs}") for jobs in (1, 2)] for _ in range(3)]
    one, two = np.median(runs, axis=0)
    show(
        "one worker / two, Scenario A, 250 replications",
        one / two,
        f"{one:.1f} s / {two:.1f} s",
        at_least=1.8,
    )
