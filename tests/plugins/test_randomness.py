"""However a plugin draws, replications differ and the results do not depend on the workers."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support import SMALL, assert_same, numbers, start

DRAWING = """
import functools, random
from concurrent.futures import ProcessPoolExecutor
from random import gauss
import joblib, numpy as np, simstudy
from numpy.random import standard_t
from scipy.stats import t

RNG, LEGACY = np.random.default_rng(0), np.random.RandomState(0)
PLAIN, FROZEN = random.Random(0), t(3)

class Holder:
    rng = np.random.default_rng(0)

@functools.lru_cache
def cached(k):
    return k if k < 2 else cached(k - 1)

def scipy_law(rng, n, p, m):
    return t.rvs(3, size=(n, m)), t.rvs(3, size=(n, p))

def report(panel, n_factors, source, given=None, default=np.random.default_rng(0)):
    draw = {
        "scipy": lambda: t.rvs(3), "numpy": lambda: standard_t(3), "python": lambda: gauss(0, 1),
        "module": lambda: RNG.normal(), "legacy": lambda: LEGACY.normal(),
        "plain": lambda: PLAIN.random(), "frozen": lambda: FROZEN.rvs(),
        "class": lambda: Holder.rng.normal(), "default": default.normal,
        "given": lambda: (given or RNG).normal(),
    }[source]()
    fit = simstudy.pca(panel, n_factors)
    return simstudy.FactorFit(fit.loadings, cached(3) * fit.scores, extras={"draw": draw})

def drawn(fit, truth):
    return {"own": fit.extras["draw"], "factor": truth.factors[0, 0]}

def helper(panel):
    return panel.T @ panel

def parallel(panel, n_factors):
    (first,) = joblib.Parallel(2)([joblib.delayed(helper)(panel)])
    with ProcessPoolExecutor(1) as pool:
        loadings = np.linalg.eigh(first + pool.submit(helper, panel).result())[1][:, -n_factors:]
    return loadings, panel @ loadings

def unseeded(panel, n_factors):
    return simstudy.pca(panel + np.random.default_rng().normal(size=panel.shape), n_factors)

CALLS = []
def remembers(panel, n_factors):
    CALLS.append(1)
    return simstudy.pca(panel * len(CALLS), n_factors)

def same_every_time(rng, n, p, n_factors):
    fixed = np.random.default_rng(0)
    return fixed.normal(size=(n, n_factors)), fixed.normal(size=(n, p))
"""
SOURCES = [
    "scipy",
    "numpy",
    "python",
    "module",
    "legacy",
    "plain",
    "frozen",
    "class",
    "default",
    "given",
]


def assert_distinct_and_alike():
    one, two = numbers("runs/1"), numbers("runs/2")
    assert_same(one, two)
    assert one["error"].isna().all()
    assert one["drawn.own"].nunique() == len(one) == 30 * len(SOURCES)
    assert one["drawn.factor"].nunique() == 30


def test_callables_from_a_notebook(write):
    call = f"""
for jobs in (1, 2, 2):
    np.random.random()
    given = {{"function": report, "source": {{"grid": {SOURCES}}}, "given": Holder.rng}}
    simstudy.run(*{SMALL}, "replications=30", f"name={{jobs}}", f"n_jobs={{jobs}}",
                 recheck=jobs == 2, estimators=[given], distributions=[scipy_law], metrics=[drawn])
"""
    done = subprocess.run([sys.executable, "-c", DRAWING + call], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stdout
    assert done.stderr.count("nothing to compute") == 1
    assert_distinct_and_alike()


def test_plugins_in_a_file(run_small, write):
    write("drawing.py", DRAWING)
    study = (
        "estimators=drawing.py:report",
        "distributions=drawing.py:scipy_law",
        "metrics=drawing.py:drawn",
    )
    for jobs in (1, 2):
        grid = f"estimator.report.source={','.join(SOURCES)}"
        assert (
            "identical"
            not in run_small(*study, grid, "replications=30", f"name={jobs}", f"n_jobs={jobs}").out
        )
    assert_distinct_and_alike()


@pytest.mark.parametrize(
    ("name", "fault"),
    [("unseeded", "is not repeatable"), ("remembers", "depends on earlier calls")],
)
@pytest.mark.whole_report
def test_a_plugin_that_cannot_repeat_runs_and_is_marked(run_small, write, name, fault):
    write("drawing.py", DRAWING)
    first = run_small(f"estimators=[rts,drawing.py:{name}]", "recheck=true")
    mark = f"Warning: the estimator {name} {fault}"
    assert (first.status, len(numbers("runs/s"))) == (0, 24)
    again = run_small(f"estimators=[rts,drawing.py:{name}]", "recheck=true")
    assert "nothing to compute" in again.err
    assert mark in first.out
    assert mark in again.out
    assert mark in Path("reports/s/index.html").read_text("utf-8")


def test_identical_replications_are_reported(run_small, write, cli):
    write("drawing.py", DRAWING)
    run_small("distributions=[t3,drawing.py:same_every_time]")
    assert "in 1 cell, 5 of 6 replications are identical" in cli("report", "runs/s").out


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_plugin_may_start_processes_of_its_own(run_small, write, n_jobs):
    write("far/drawing.py", DRAWING)
    run_small("estimators=[pca,far/drawing.py:parallel]", f"n_jobs={n_jobs}", "replications=2")
    errors = numbers("runs/s").groupby("estimator")["loading_error"].agg(list)
    np.testing.assert_allclose(errors["parallel"], errors["pca"], rtol=1e-6)


def test_files_that_hide_the_standard_library(write):
    for name in ("signal", "random", "queue"):
        write(f"{name}.py", "import simstudy\nfit = lambda y, m: simstudy.pca(y, m)")
    process = start("run", *SMALL, "n_jobs=2", "estimators=[rts,signal.py:fit]")
    errors = process.communicate()[1]
    assert process.returncode == 0, errors
