"""A study gives the numbers of a plain loop, or says that it does not."""

import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import simstudy
from simstudy.running import plan
from tests.support import DATA


@pytest.fixture
def case(cli):
    """Copies a study here, and gives a function that runs it. The check is off unless asked for."""

    def copy(name):
        shutil.copytree(DATA / "studies" / name, ".", dirs_exist_ok=True)
        keys = "scenario=study", "n_jobs=1", "report.figures=[]", "recheck=false"
        return lambda *more: cli("run", "--config-dir", ".", *keys, *more)

    return copy


def value(metric, name="study"):
    return (
        pd.read_parquet(f"reports/{name}/summary.parquet")
        .query("metric == @metric")["value"]
        .item()
    )


def edit(old, new, file="study.py"):
    assert old in Path(file).read_text()
    Path(file).write_text(Path(file).read_text().replace(old, new))


def test_an_answer_is_scored_before_the_next_call_changes_it(case):
    case("reused_estimator")()
    assert value("error") == pytest.approx(0.1 * np.sqrt(2 / np.pi / 48), rel=0.1)


def test_the_model_and_a_method_share_their_module(case):
    assert "Warning" not in case("shared_global")("recheck=true").out
    assert value("coverage") == pytest.approx(0.95, abs=0.02)


@pytest.mark.whole_report
def test_a_cached_design_is_warned_of_and_cell_rng_mends_it(case):
    run = case("cached_design")
    warning = "the model line depends on earlier calls"
    assert warning in (first := run("recheck=true", "replications=40").out) and "cell_rng" in first
    assert "results of line depend on earlier calls" in Path("reports/study/table.tex").read_text()
    assert warning in Path("reports/study/index.html").read_text("utf-8")
    again = run("recheck=true", "replications=40")
    assert "nothing to compute" in again.err and warning in again.out
    edit("(rng, n):\n    x = design(n)", "(rng, cell_rng, n):\n    x = cell_rng.lognormal(size=n)")
    assert "Warning" not in run("recheck=true", "replications=40", "n_jobs=2").out
    errors = simstudy.load_run("runs/study").estimates.groupby("n")[["se", "estimate"]].nunique()
    assert errors.to_numpy().tolist() == [[1, 40], [1, 40]]


def test_a_helper_that_a_formula_names_is_followed(case):
    pytest.importorskip("statsmodels")
    run = case("formula")
    run("replications=20")
    before = value("rmse")
    edit("-100, 100)", "-1, 1)\n\ndef size(fit, truth):\n    return fit.se")
    assert "Computing again: ols" in run("replications=20", "metrics=study.py:size").err
    assert value("rmse") > 2 * before


def test_a_constant_in_a_comprehension_is_followed(case):
    run = case("comprehension")
    run()
    edit("9.0", "5.0")
    run()
    assert value("bias") == pytest.approx(-0.0057, abs=1e-4)


def test_an_answer_that_would_come_back_otherwise_is_made_again(case):
    run = case("ordered_labels")
    run()
    assert "Calling means again" in run("metrics=[study.py:low,study.py:top]").err
    assert value("top") == pytest.approx(9.98, abs=0.005)


def test_typed_values(case):
    run = case("typed_values")
    assert (
        "n=100.0 is no integer, and neither is a number written like 1e2"
        in run("replications=3").out
    )
    edit("1e2", "100", "study.yaml")
    mended = run("replications=3")
    assert (mended.status, "3 fits to compute" in mended.err) == (0, True)
    for text in ("F", '"false"'):
        run(f"model.shifted={text}").assert_refused("Write false, without quotes")
    assert "write model.mu=[[1,1,1]]" in run("replications=3", "model.mu=[1,1,1]").out


NOTEBOOK = """
import pandas as pd, simstudy
CUT, unrelated = 0.5, open("unrelated", "w")
def counter():
    last = None
    def sample(rng):
        nonlocal last
        last = rng.normal(size=40)
        return {"data": pd.DataFrame({"x": last})}
    def peek(data): return float(last[0] - data.x[0])
    return sample, peek
sample, peek = counter()
def count(data, rule="x > 0", note="not unrelated"): return len(data.query(rule))
for CUT in (0.5, 9.0):
    table = simstudy.run(
        model=sample, estimators=[peek, {"function": count, "rule": "x > @CUT"}],
        metrics=[{"output": "value"}], replications=3, n_jobs=1, recheck=False,
        report={"figures": []},
    )
    print("values", *(table["value"] > 0), table["value"][0])
"""


def test_callables_share_their_state_and_find_what_a_formula_names():
    done = subprocess.run([sys.executable, "-c", NOTEBOOK], capture_output=True, text=True)
    lines = [line for line in done.stdout.splitlines() if line.startswith("values")]
    assert lines == ["values False True 0.0", "values False False 0.0"], done.stdout + done.stderr


# `np.bmat` looks the words of a text up among its caller's names, as a formula does.
HEAD = """
from functools import cache
import numpy as np
SHIFT = 1.0
SCALE = np.eye(1) * 2.0
OTHER = np.eye(1) * 5.0
STATE, BUFFER, LAST = {"calls": 0}, np.zeros(6), 0.0
class Fit: ...
FIT = Fit()
def helper(x): return x + 3.0
@cache
def fixed(n): return np.random.default_rng(n).normal(size=n)
"""
MODELS = {
    "plain": "x = rng.normal(size=n) + SHIFT",
    "a global": "global LAST; x = rng.normal(size=n); LAST = x[0] + SHIFT",
    "a buffer": "BUFFER[:n] = rng.normal(size=n); x = BUFFER[:n]",
    "a sound cache": "x = fixed(n) + helper(rng.normal())",
    "a cache of a draw": "x = STATE.setdefault(n, rng.normal(size=n)) + rng.normal()",
}
METHODS = {
    "plain": "return {'b': helper(x.mean())}",
    "a global": "return {'b': x.mean() + LAST}",
    "a closure": "FIT.b = x.mean() * SHIFT; return {'b': lambda: FIT.b}",
    "a text": "return {'b': x.mean() * np.bmat('SCALE').item()}",
    "a parameter": "return {'b': x.mean() * np.bmat(name).item()}",
    "a counter": "STATE['calls'] += 1; return {'b': x.mean() + STATE['calls']}",
    "a change of its draw": "x += 1; return {'b': x[0]}",
}
# With these, the plain loop's numbers depend on the order of the calls.
STATEFUL = {"a cache of a draw", "a counter"}
EDITS = [("SHIFT = 1", "SHIFT = 11"), ("* 2.", "* 12."), ("* 5.", "* 15."), ("x + 3", "x + 13")]
EDITS += [("abs(b)", "abs(b) ** 2"), ("import numpy", "# A comment.\nimport numpy")]
STUDY = "model.function=study.py:model", "model.n=[3,6]", "replications=5", "report.figures=[]"
STUDY += (
    "estimators=[{function:study.py:first,name:OTHER},{function:study.py:second,name:OTHER}]",
)
STUDY += "metrics=study.py:size", "sizes=null"
FOLDERS = itertools.count()


def study_text(model, methods):
    text = f"{HEAD}\ndef model(rng, n):\n    {MODELS[model]}\n    return {{'x': x}}\n"
    for name, method in zip(("first", "second"), methods, strict=True):
        text += f"def {name}(x, name=''):\n    {METHODS[method]}\n"
    text += "def size(fit, truth):\n    b = fit.b() if callable(fit.b) else fit.b\n"
    return f"{text}    return abs(b)"


def plain_loop():
    """Of the engine, it takes only the seeds."""
    ((planned, _),) = plan(STUDY, None, {})
    study, values = {}, []
    exec(Path("study.py").read_text(), study)
    for cell, replication in itertools.product(planned.cells, range(5)):
        draw = study["model"](cell.stream(replication)(0), **cell.parameters)
        for method in ("first", "second"):
            answer = study[method](draw["x"].copy(), "OTHER")
            values.append(study["size"](pd.Series(answer), draw))
    return values


@pytest.mark.filterwarnings("ignore:the matrix subclass")
@settings(max_examples=int(os.environ.get("EXAMPLES", "3")))
@example("a global", ("a global", "a parameter"), [EDITS[2]], "shards")
@example("a buffer", ("a closure", "a text"), [EDITS[1]], "n_jobs=2")
@example("plain", ("a change of its draw", "a counter"), [], "n_jobs=1")
@given(
    model=st.sampled_from(list(MODELS)),
    methods=st.tuples(*[st.sampled_from(list(METHODS))] * 2),
    edits=st.lists(st.sampled_from(EDITS), max_size=2, unique=True),
    way=st.sampled_from(["n_jobs=1", "n_jobs=2", "shards"]),
)
def test_through_any_edits_a_study_is_the_plain_loop_or_warns(cli, model, methods, edits, way):
    name = f"s{next(FOLDERS)}"
    Path("study.py").write_text(study_text(model, methods))
    for change in [None, *edits]:
        if change:
            edit(*change)
        if way == "shards":
            for shard in ("1/2", "2/2"):
                cli("run", *STUDY, f"name={name}", "n_jobs=1", f"shard={shard}")
            cli("merge", f"runs/{name}-shard-*", f"out=runs/{name}")
            said = cli("report", f"runs/{name}").out
        else:
            said = cli("run", *STUDY, f"name={name}", way).out
        if STATEFUL.isdisjoint([model, *methods]):
            assert "\nWarning: the" not in said
        if "depends on earlier calls" not in said:
            assert simstudy.load_results(f"runs/{name}")["size"].tolist() == plain_loop()
