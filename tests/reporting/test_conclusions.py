"""Runs with tests, users' measures, vectors and `precision`, from the command to the report."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy
from simstudy.study.execution import runner
from tests.support import DATA

CODE = """
import numpy as np
from scipy.special import ndtr

def sample(rng, delta, sd):
    return {"x": delta + sd * rng.standard_normal(4)}

def z_test(x, sd):
    return {"b": x.mean(), "se": sd / 2, "p": 2 * ndtr(-abs(x.mean()) / (sd / 2))}

def rash(x, sd):
    return {"p": 2 * ndtr(-abs(x.mean()) / (sd / 4))}

def first(x, sd):
    return {"b": x[0], "se": sd, "p": 2 * ndtr(-abs(x[0]) / sd)}

def near(estimate, truth):
    return np.mean(abs(estimate - truth) < 0.5)

def width(values):
    return values.max() - values.min()

def positive(fit, truth):
    return truth.x > 0
"""
STUDY = """
model: {function: s.py:sample, delta: [0, 1], sd: [1, 3]}
estimators: [s.py:z_test, s.py:rash, s.py:first]
replications: 200
performance: {estimate: b, se: se, p_value: p, truth: delta, null_cell: {delta: 0}}
report: {figures: []}
"""


@pytest.fixture
def run(cli, write):
    write("s.py", CODE)
    write("s.yaml", STUDY)
    keys = "--config-dir", ".", "scenario=s", "n_jobs=1", "recheck=false"
    return lambda *more: cli("run", *keys, *more)


def summary(name="s"):
    return pd.read_parquet(f"reports/{name}/summary.parquet").drop(columns="seconds")


def test_each_method_gets_the_measures_that_its_answer_allows(cli):
    shutil.copytree(DATA / "studies" / "mixed_answers", ".", dirs_exist_ok=True)
    keys = "run", "--config-dir", ".", "scenario=study", "n_jobs=1", "recheck=false"
    finished = cli(*keys, "performance.measures=[bias,coverage,interval_width]")
    assert finished.status == 0 and "Of the intervals of exact, 3" in finished.out
    k = np.arange(11)
    true_bias = stats.binom.pmf(k, 10, 0.9) @ ((k + 0.5) / (10.5 - k)) - 9
    found = summary("study").set_index(["metric", "estimator"])
    assert (abs(found.loc["bias", "value"] - true_bias) < 3 * found.loc["bias", "mcse"]).all()
    assert found.loc["coverage", "replications"].tolist() == [0, 1000, 1000]
    assert found.loc[("coverage", "exact"), "value"] == pytest.approx(0.987, abs=0.011)
    assert found.loc[("interval_width", "exact"), "value"] == np.inf
    cli(*keys, "performance.se=sd").assert_refused("no method returns 'sd'", "estimate, se, low")


def test_sizes_are_marked_and_power_is_adjusted(run):
    out = run("performance.alpha=[0.05,0.1]", "report.bold=ties").out
    found = summary().set_index(["metric", "delta", "sd", "estimator"]).sort_index()["value"]
    stored = simstudy.load_run("runs/s")
    p = stored.estimates.query("delta == 1 and sd == 3 and estimator == 'rash'")["p"]
    assert found["rejection(alpha=0.1)", 1, 3, "rash"] == (p <= 0.1).mean()
    adjusted = found["adjusted_power(alpha=0.05)"][1].unstack()
    assert adjusted["rash"].tolist() == adjusted["z_test"].tolist()  # one statistic, two scales
    table = stored.table(columns=["rejection"]).to_frame()
    is_marked = table.iloc[:, 0].str.contains("§")
    assert is_marked[is_marked].index.tolist() == [("0", "1", "rash"), ("0", "3", "rash")]
    assert "tie for best" in out and "rash has no estimates in 4 cells" in out
    curve = stored.figure("curve", x="delta", columns=["rejection"], percent=["rejection"])
    assert "The dotted line is the level, 5." in curve.get_label()
    overview = Path("reports/s/overview.tex").read_text("utf-8")
    assert "4 of 4" in overview and "0 of 4" in overview
    assert "Each estimator minus z" in Path("reports/s/differences.tex").read_text("utf-8")
    run("report.columns=[rejection]")
    # A share near a half needs 0.25 / 0.005² replications, and none needs more.
    advice = Path("reports/s/index.html").read_text("utf-8").partition("Precision</h2>")[2]
    needed = re.findall(r"([\d,]+) \(0\.005\)", advice)
    assert 9000 < max(int(count.replace(",", "")) for count in needed) <= 10_000


def test_ties_in_bold_are_among_the_methods_that_are_shown(run):
    run("estimators=[s.py:z_test,s.py:first,{function:s.py:first,label:again}]")
    table = simstudy.load_run("runs/s").table

    def n_bold(**keys):
        return table(bold="ties", columns=["rmse"], **keys).to_latex().count(r"\textbf{")

    assert (n_bold(), n_bold(where={"estimator": ["first", "again"]})) == (4, 8)


def test_a_users_measure_refits_nothing_and_a_report_runs_none_of_it(run, cli, write):
    keys = "performance.measures=[bias,s.py:near]", "metrics=[{output:p,summary:s.py:width}]"
    run(keys[1].replace("s.py:width", "mean"))
    assert "nothing to compute" in run(*keys).err
    write("s.py", CODE.replace("< 0.5", "< 0.25"))
    assert "nothing to compute" in run(*keys).err
    found, stored = summary(), simstudy.load_run("runs/s")
    fits = stored.estimates.query("delta == 1 and sd == 3 and estimator == 'first'")
    last = found.query("delta == 1 and sd == 3 and estimator == 'first'").set_index("metric")
    assert last.loc["near", "value"] == (abs(fits["b"] - 1) < 0.25).mean()
    assert last.loc["p", ["summary", "value"]].tolist() == ["width", np.ptp(fits["p"])]
    write("s.py", "raise SystemExit('imported')")
    assert "no values of" not in cli("report", "runs/s").out
    pd.testing.assert_frame_equal(summary(), found)
    assert "largest" in repr(
        stored.table(measures=[{"function": lambda se: se[0], "label": "largest"}])
    )
    write("runs/s/measures.parquet", "damaged")
    assert "This command runs that code: simstudy run" in cli("report", "runs/s").out


def test_a_vector_has_terms_and_a_curve_along_them(run):
    run("metrics=[{function:s.py:positive,summary:share}]", "estimators=[s.py:first]")
    found = summary().query("metric == 'positive' and delta == 1 and sd == 1")
    assert found["term"].tolist() == list("0123")
    assert found["value"].mean() == pytest.approx(stats.norm.cdf(1), abs=0.04)
    stored = simstudy.load_run("runs/s")
    assert (stored.results["positive.0"] == (stored.estimates["b"] > 0)).all()
    figure = stored.figure("curve", x="term", where={"delta": 1, "sd": 1})
    np.testing.assert_allclose(figure.axes[0].lines[0].get_xydata().T, [range(4), found["value"]])


def test_published_values_in_percent_and_by_level(run, cli, write):
    rows = "".join(f"0,z_test,rejection,{a},{100 * a}\n" for a in (0.1, 0.05))
    write("theirs.csv", f"delta,estimator,metric,alpha,value\n{rows}")
    out = run("published=theirs.csv", "performance.alpha=[0.1,0.05]").out
    assert "0 of 4 published values agree" in out and "set report.percent=[rejection]" in out
    assert "4 of 4 published" in cli("report", "runs/s", "report.percent=rejection").out


def stopping_point(errors, target, most):
    looks = [count for count in (200, 300, 400, 600, 800, 1200) if count < most]
    return next((n for n in looks if errors[:n].std(ddof=1) / n**0.5 <= target), most)


def test_cells_stop_at_their_precision_whatever_is_stored(run, monkeypatch):
    keys = "estimators=[s.py:z_test]", "model.sd=[0.5,1,3]", "model.delta=0", "replications=900"
    run(*keys, "name=whole")
    estimates = simstudy.load_run("runs/whole").estimates.groupby("sd")["b"]
    out = run(*keys, "precision.bias=0.022").out
    found = summary()
    counts = [stopping_point(values.to_numpy(), 0.022, 900) for _, values in estimates]
    biases = [values[:n].mean() for (_, values), n in zip(estimates, counts, strict=True)]
    assert (
        len(set(counts)) == 3 and found.query("metric == 'bias'")["replications"].tolist() == counts
    )
    assert found.query("metric == 'bias'")["value"].tolist() == pytest.approx(biases)
    assert "200 to 900 replications" in out and "†" not in out and "Only" not in out
    assert "came first at sd = 3." in " ".join(out.split())
    assert len(simstudy.load_run("runs/s").estimates) == sum(counts)

    assert "nothing to compute" in run(*keys, "name=whole", "precision.bias=0.022").err
    pd.testing.assert_frame_equal(summary("whole"), found)
    assert len(simstudy.load_results("runs/whole")) == sum(counts)

    def interrupt(*_):
        raise KeyboardInterrupt

    run(*keys, "name=later", "precision.bias=0.1")
    with monkeypatch.context() as patch:
        patch.setattr(runner.Runner, "_compute", interrupt)
        assert run(*keys, "name=later", "precision.bias=0.022").status
    assert "stopped before that in 2 cells" in " ".join(
        repr(simstudy.load_run("runs/later").table()).split()
    )
    run(*keys, "name=later", "precision.bias=0.022", "n_jobs=2")
    pd.testing.assert_frame_equal(summary("later"), found)


def test_a_share_near_one_does_not_stop_too_soon(run):
    keys = "estimators=[s.py:z_test]", "model.sd=0.1", "performance.null_cell={delta:1}"
    run(*keys, "model.delta=1", "replications=5000", "precision.rejection=0.004")
    assert set(summary()["replications"]) == {400}  # √2/R is at most 0.004 from R = 354


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("precision.covrage=0.01", "Did you mean 'coverage'"),
        ("precision.bias=0", "precision.bias=0 is not allowed"),
        ("precision=0.1", "name the measures"),
        ("precision.median_bias=0.1", "only if performance.measures names it"),
        ("performance.alpha=5", "between 0 and 1"),
        ("performance.null_cell.delta=2", "is no cell of this study"),
        ("performance.null_cell.dleta=0", "Did you mean 'delta'"),
        ("performance.variance=se", "Give one of them"),
        ("performance.measures=[s.py:width]", "asks for no array"),
        ("performance.measures=[{function:s.py:near,label:bias}]", "built-in measure's name"),
        ("report.bold=best", "true, false or ties"),
    ],
)
def test_a_wrong_key_is_refused_before_any_work(run, key, message):
    run(key).assert_refused(message)
    assert not Path("runs").exists()


def test_shards_cannot_run_to_a_precision(run):
    run("precision.bias=0.1", "shard=1/2").assert_refused("merge them")
