"""A run keeps what its methods answered, and works out new measures without calling them."""

import json
import shlex
import shutil
from collections import namedtuple
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import simstudy
from simstudy.base.values import NOT_STORED
from simstudy.plugins.outputs import estimates
from simstudy.running import plan
from simstudy.store.answers import StoredAnswer, decoded, encoded
from simstudy.study.cell import Draw, named_answer
from tests.support import DATA, assert_same

STUDY = """
import numpy as np
import simstudy

def line(rng, n, distribution="normal"):
    X = np.c_[np.ones(n), rng.normal(size=n)]
    beta = np.array([1.0, rng.normal()])
    errors = rng.normal(size=n) if distribution == "normal" else rng.standard_t(3, n)
    return {"X": X, "y": X @ beta + errors, "beta": beta}

def ols(X, y):
    with open("calls", "a") as log:
        log.write("x")
    if len(y) < 3:
        raise simstudy.DoesNotApply
    b, (squares,) = np.linalg.lstsq(X, y)[:2]
    se = np.sqrt(squares / (len(y) - 2) * np.diag(np.linalg.inv(X.T @ X)))
    return {"b": b, "se": se, "df": len(y) - 2, "residuals": y - X @ b}

def slope_error(fit, truth):
    return fit.b[1] - truth.beta[1]

def largest(fit, truth):
    try:
        return np.abs(fit.residuals).max()
    except:
        return 0
"""
KEYS = ("model.function=study.py:line", "model.n=[2,12]", "estimators=study.py:ols", "n_jobs=1")
KEYS += ("replications=6", "report.figures=[]", "store_outputs=10", "name=s")
KEYS = ("recheck=false", *KEYS)  # the check would call the methods too
PERFORMANCE = "performance={estimate:b,se:se,df:df,truth:beta}"


@pytest.fixture
def run(cli, write):
    write("study.py", STUDY)
    return lambda *keys: cli("run", *KEYS, *keys)


def n_calls():
    """Since it was last asked."""
    count = len(Path("calls").read_text()) if Path("calls").exists() else 0
    Path("calls").unlink(missing_ok=True)
    return count


def results(name):
    return simstudy.load_results(f"runs/{name}").drop(columns="seconds")


def test_new_measures_call_no_method_unless_they_read_what_is_not_stored(run):
    run(PERFORMANCE)
    seconds = simstudy.load_results("runs/s")["seconds"]
    assert n_calls() >= 12
    assert "s: 6 stored answers to score" in run(PERFORMANCE, "metrics=study.py:slope_error").err
    Path("study.py").write_text(STUDY.replace("fit.b[1] -", "2 * fit.b[1] -"))
    assert (
        "(its code or something that it uses has changed)"
        in run(PERFORMANCE, "metrics=study.py:slope_error").err
    )
    later = "performance={estimate:b,se:se,truth:1,level:0.9}", "metrics=study.py:slope_error"
    assert run(*later).status == run(*later, "performance.level=0.8").status == 0
    assert n_calls() == 0
    pd.testing.assert_series_equal(simstudy.load_results("runs/s")["seconds"], seconds)

    both = "metrics=[study.py:slope_error,study.py:largest]"
    assert "ols again: the metric largest reads its 'residuals', which is not" in run(both).err
    assert n_calls() >= 6
    run(both, "name=fresh")
    assert_same(results("s"), results("fresh"))
    assert results("s").query("n == 12")["largest"].min() > 0


def test_the_answers_of_shards_are_merged_and_scored(run, cli):
    for shard in ("1/2", "2/2"):
        run(PERFORMANCE, f"shard={shard}")
    cli("merge", "runs/s-shard-*", "out=runs/s")
    n_calls()
    run(PERFORMANCE, "metrics=study.py:slope_error")
    assert (n_calls(), results("s")["slope_error"].count()) == (0, 6)


def test_without_answers_a_new_metric_refits_and_says_why(run, cli):
    run("metrics={output:df}", "store_outputs=0")
    assert "new fits of ols, as no answer is stored" in run("metrics=study.py:slope_error").err
    shutil.copytree(DATA / "runs", ".", dirs_exist_ok=True)
    command = json.loads(Path("format_3/manifest.json").read_text())["command"]
    news = cli(*shlex.split(command)[1:], "performance.estimate=value").err
    assert "as the release that made its fits stored no answers" in news


def test_the_truth_of_a_model_that_does_not_repeat_is_not_drawn_again(run):
    unseeded = "rng = np.random.default_rng()\n    X = np.c_"
    Path("study.py").write_text(STUDY.replace("X = np.c_", unseeded))
    run(PERFORMANCE, "model.n=400")
    assert "the model is not repeatable" in run("metrics=study.py:slope_error", "model.n=400").err
    assert results("s")["slope_error"].abs().max() < 0.4


def test_a_plain_study_has_no_factor_model_in_its_way(cli, write):
    write("study.py", STUDY + "def pair(X, y):\n    return y.mean(), y.std()")
    keys = "model.distribution=[normal,t]", "estimators=[study.py:ols,study.py:pair]"
    finished = cli("run", *KEYS[:-1], *keys, "metrics={output:df}")
    table = simstudy.load_results("runs/line")
    assert (set(table["scenario"]), set(table["distribution"])) == ({"line"}, {"normal", "t"})
    assert "Name them in a dict" in finished.out
    assert "loadings" not in finished.out
    assert table.query("estimator == 'ols'")["error"].isna().all()


def test_a_model_whose_default_gives_way_to_a_size_is_warned_of(write):
    write("own.py", "def f(rng, n=9, p=2, rho=0.5):\n    return {'x': rho}\nm = lambda x: x")
    keys = "model.function=own.py:f", "estimators=own.py:m", "replications=1", "n_jobs=1"
    summary = simstudy.run(*keys, "performance.estimate=value", "name=new", "report.figures=[]")
    assert not summary.empty
    ((study, _),) = plan([*keys, "metrics={output:value}"], None, {})
    assert "its 'rho' does not keep its default" in study.cautions[0]


NUMBERS = st.one_of(
    st.floats(),
    st.booleans(),
    st.integers(-(2**53), 2**53),
    st.floats(width=32).map(np.float32),
    st.integers(0, 255).map(np.uint8),
)
ARRAYS = arrays.arrays(st.sampled_from(["f8", "f4", "i4", "?"]), st.integers(0, 4))
VALUES = st.one_of(
    NUMBERS,
    st.none(),
    ARRAYS,
    ARRAYS.filter(len).map(lambda own: pd.Series(own, list("abcd")[: len(own)], name="b")),
    st.lists(NUMBERS, max_size=4),
    st.lists(NUMBERS, max_size=4).map(tuple),
    st.dictionaries(st.text(max_size=3) | st.integers(0, 9), NUMBERS, max_size=4),
)


@given(st.dictionaries(st.text(max_size=3), VALUES, max_size=4))
def test_a_stored_answer_comes_back_as_it_was(answer):
    found = decoded(StoredAnswer(*encoded(answer, 4), None))
    with (
        np.printoptions(precision=17, floatmode="unique"),
        pd.option_context("display.precision", 17),
    ):
        assert repr(found) == repr(answer)


@pytest.mark.parametrize(
    "value",
    [np.ones(5), np.ones((2, 2)), "text", 2**53 + 1, [2**60], np.ma.masked_array([1.0]), [[1]], 1j],
)
def test_what_would_not_come_back_exactly_is_not_stored(value):
    assert decoded(StoredAnswer(*encoded({"a": value, "b": 2}, 4), None)) == {
        "a": NOT_STORED,
        "b": 2,
    }


@pytest.mark.parametrize(
    "value",
    [
        pd.Series([1.0, 2.0], pd.Index(np.array(["b", "a"]), dtype=object)),
        pd.Series([1.0, 2.0], pd.Index([np.str_("b"), np.str_("a")], dtype=object)),
        pd.Series([1.0, 2.0], pd.Index([7, 3], dtype="int32")),
        pd.Series([1.0, 2.0], pd.RangeIndex(4, 0, -2, name="k")),
        dict(zip(np.array(["b", "a"]), [1.0, 2.0], strict=True)),
        dict(zip(np.array([7, 3]), [1.0, 2.0], strict=True)),
    ],
)
def test_labels_come_back_in_their_order_and_with_their_types(value):
    found = decoded(StoredAnswer(*encoded({"a": value}, 4), None))["a"]
    assert [(type(label), label) for label in found.keys()] == [  # noqa: SIM118
        (type(label), label)
        for label in value.keys()  # noqa: SIM118
    ]
    if isinstance(value, pd.Series):
        pd.testing.assert_series_equal(found, value, check_index_type=True)


def test_a_vector_that_is_too_long_to_store_is_mentioned_once(run):
    assert run(PERFORMANCE).err.count("The 'residuals' of ols has over 10 entries") == 1


@dataclass
class Record:
    b: float
    se: float


def gathered(returned, truth=0.5):
    fit, drawn = named_answer(returned).fit, Draw({"beta": truth}, {}, None).truth
    return estimates(fit, drawn, {"estimate": "b", "truth": "beta", "se": "se"})


@pytest.mark.parametrize(
    "returned",
    [pd.Series({"b": 1.0, "se": 2.0}), namedtuple("Fit", "b se")(1, 2), Record(1.0, 2.0)],
)
def test_records_are_answers(returned):
    assert gathered(returned) == {"estimate": 1, "truth": 0.5, "se": 2}


def test_terms_are_matched_by_name_where_they_have_names():
    frame = pd.DataFrame({"term": ["x", "z"], "b": [1.0, 2.0], "se": [3.0, 4.0]})
    found = gathered(frame, truth={"z": 6, "x": 5, "unused": 7})
    assert found.items() <= gathered(frame.set_index("term"), truth=[5, 6]).items()
    assert [found[f"{role}.z"] for role in ("estimate", "se", "truth")] == [2, 4, 6]
    for truth, phrase in (([1, 2, 3], "3 entries"), ({"a": 1}, "same names")):
        with pytest.raises(simstudy.InputError, match=phrase):
            gathered(frame, truth)


def test_nan_is_no_convergence_and_fails_no_fit():
    answer = named_answer({"converged": np.nan, "iterations": np.nan})
    assert (answer.converged, answer.iterations) == (False, None)
    assert named_answer(pd.DataFrame({"converged": [True, False]})).converged is False


def test_whole_numbers_as_labels_index_a_truth_without_names():
    estimate = pd.Series([1.1, 5.1, 3.1]).sort_values(ascending=False)[:2]
    found = gathered({"b": estimate, "se": [0.5, 0.3]}, truth=np.array([1, 5, 3]))
    assert [found[name] for name in ("truth.1", "truth.2", "se.1", "se.2")] == [5, 3, 0.5, 0.3]


def test_terms_in_another_order_than_the_truth_are_warned_of(run):
    methods = """
def one(y): return {"b": {"const": 1.0, "x": 0.0}}
def other(y): return {"b": {"x": 0.0, "const": 1.0}}
"""
    Path("study.py").write_text(STUDY + methods)
    keys = "estimators=[study.py:one,study.py:other]", "performance={estimate:b,truth:beta}"
    assert "do not always stand at the same position" in run(*keys).out
