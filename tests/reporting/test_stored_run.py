"""`load_run`: a run as an object."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from tests.support import DATA, assert_same

NOTEBOOK = """
import numpy as np, pandas as pd, simstudy

def sample(rng, n, weights):
    return {"x": weights * rng.normal(size=(n, 2)), "mu": 0.0}

def means(x):
    if len(x) < 3:
        raise simstudy.DoesNotApply
    columns = {"b": x.mean(axis=0), "se": x.std(axis=0, ddof=1) / len(x) ** 0.5}
    return pd.DataFrame(columns, index=["left", "right"])

def first(x, rng):
    if x[0, 0] > 0.5:
        raise ZeroDivisionError("too high")
    return {"b": {"left": x[0, 0], "right": rng.normal()}, "se": np.ones(2), "n": 1, "ok": True}
"""


@pytest.fixture
def notebook(capsys):
    """The namespace of a notebook that has run a study. `printed` is what that printed."""
    scope = {"__name__": "__main__"}
    exec(NOTEBOOK, scope)
    scope["summary"] = simstudy.run(
        name="s",
        model={"function": scope["sample"], "n": [2, 5], "weights": 2},
        estimators=[scope["means"], scope["first"]],
        performance={"estimate": "b", "se": "se", "truth": "mu"},
        replications=12,
        n_jobs=1,
        report={"figures": []},
    )
    return scope | {"printed": capsys.readouterr().out}


def test_a_run_has_its_estimates_table_and_replications(notebook):
    run = simstudy.load_run("runs/s")
    assert_same(run.results, simstudy.load_results("runs/s"))
    assert_same(run.summary, notebook["summary"])
    assert r"\toprule" in run.table(digits=2).to_latex()
    assert run.figure("zip").axes

    estimates = run.estimates
    names = ["estimator", "replication", "term", "b", "se", "answer.n", "ok"]
    assert (sorted(estimates.columns[-7:]), len(estimates)) == (sorted(names), 3 * 12 * 2)
    keys = {"method": "estimator", "by": ["n"], "term": "term", "replication": "replication"}
    again = simstudy.performance(
        estimates, estimate="b", se="se", truth=0, reference="means", **keys
    )
    both = again.merge(run.summary, on=["n", "estimator", "term", "metric"])
    np.testing.assert_allclose(both["value_x"], both["value_y"], rtol=1e-12)
    assert len(both) == len(again)

    row = estimates.dropna(subset="ok").query("term == 'right' and n == 2").iloc[0]
    draw, answers = run.replay(replication=row["replication"], n=2, functions=notebook)
    assert (answers["means"], answers["first"]["b"]["right"]) == (None, row["b"])
    assert answers["first"]["b"]["left"] == draw["x"][0, 0]
    with pytest.raises(simstudy.InputError, match=r"functions=\[sample, means, first\]"):
        run.replay(n=5)

    (hint,) = [line for line in notebook["printed"].splitlines() if "load_run" in line]
    with pytest.raises(ZeroDivisionError, match="too high"):
        exec(hint.strip(), notebook)


def test_an_earlier_format_says_that_it_lacks_the_answers():
    shutil.copytree(DATA / "runs" / "format_3-released", "sent")
    run = simstudy.load_run("sent")
    assert isinstance(run.summary, pd.DataFrame)
    assert len(run.results) == 20
    with pytest.raises(simstudy.InputError, match="holds no answers"):
        _ = run.estimates
    assert not Path("reports").exists()
