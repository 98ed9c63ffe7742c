"""Runs in which fits go wrong: what is marked, what is left out, and who is blamed."""

import re
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.measures.run_source import RunSource
from simstudy.reporting.notebook import RunReport
from simstudy.store.blocks import open_run
from tests.support import DATA

COUNT = 40
STUDY = """
import warnings
import numpy as np
import simstudy

def model(rng, n):
    fate = rng.random()
    if fate > 0.9 and n == 9:
        raise ValueError("no draw")
    return {"x": rng.normal(1, 1, (n, 2)), "fate": fate, "mu": {"a": 1.0, "b": 1.0}}

def steady(x, fate):
    b = dict(zip("ab", x.mean(axis=0)))
    return {"b": b, "se": dict.fromkeys("ab", 0.5), "first": b["a"], "s": 0.5, "fate": fate}

def shaky(x, fate):
    answer = steady(x[1:], fate)
    if fate < 0.2:
        answer |= {"se": dict.fromkeys("ab", np.nan), "s": np.nan}
    elif fate < 0.35:
        answer |= {"b": dict.fromkeys("ab", 20.0), "first": 20.0, "converged": False}
    elif fate < 0.45:
        warnings.warn("hmm")
    elif fate < 0.5:
        raise RuntimeError("no fit")
    return answer

def small_only(x, fate):
    if len(x) > 4:
        raise simstudy.DoesNotApply
    return steady(x, fate)

def hollow(x):
    return {"b": dict.fromkeys("ab", np.nan), "se": dict.fromkeys("ab", 1.0)}

def gives_up(x, fate):
    return {"value": np.nan if fate < 0.5 else x[: len(x) // 4, 0]}

def covers(fit, truth):
    return abs(fit.first - 1) <= 1.96 * fit.s

def broken(fit, truth):
    raise KeyError("no")
"""
KEYS = (
    "name=s", "n_jobs=1", "sizes=null", "report.figures=[]", f"replications={COUNT}",
    "model.function=own.py:model", "model.n=[4,9]",
)  # fmt: skip
PERFORMANCE = "performance={estimate:b,se:se,truth:mu}"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("doubtful")
    (folder / "own.py").write_text(STUDY)
    metrics = "metrics=[{function:own.py:covers,summary:share},{output:first,summary:sd},"
    metrics += "{output:first,label:ratio,summary:sd,relative_to:shaky},{output:fate}]"
    methods = "estimators=[own.py:steady,own.py:shaky,own.py:small_only]"
    with chdir(folder):
        simstudy.run(*KEYS, PERFORMANCE, metrics, methods)
    return folder / "runs" / "s"


@pytest.fixture(scope="module")
def fits(folder):
    """Those of `shaky` with n = 4, with the fate of each."""
    results = simstudy.load_results(folder).query("n == 4").set_index("replication")
    steady = results.query("estimator == 'steady'")
    return results.query("estimator == 'shaky'").assign(fate=steady["fate"], other=steady["first"])


def reported(cli, folder, *keys):
    finished = cli("report", folder, *keys)
    assert finished.status == 0, finished.err
    summary = pd.read_parquet("reports/s/summary.parquet")
    summary = summary[summary["term"].fillna("a") == "a"]
    return finished.out, summary.set_index(["n", "estimator", "metric"])


def test_doubtful_values_are_marked_and_counted(cli, folder, fits):
    out, summary = reported(cli, folder)
    n_nan, n_unconverged = (fits["fate"] < 0.2).sum(), fits["fate"].between(0.2, 0.35).sum()
    n_fitted = COUNT - fits["fate"].between(0.45, 0.5).sum()
    assert min(n_nan, n_unconverged, COUNT - n_fitted) > 0
    own = summary.loc[4].loc["shaky"]
    assert list(own.loc[["covers", "first", "bias"], "non_finite"]) == [n_nan, 0, n_nan]
    table = RunReport(RunSource(open_run(folder))).table(
        where={"n": 4, "estimator": "shaky"}, columns=["covers", "first", "bias"]
    )
    entries = table.to_frame()[["covers", "first", "Bias"]].max()
    assert table.to_latex().count(r"\caption") == 2  # the metrics have no terms
    marks = [re.sub(r".*\) ", "", entry) for entry in entries]
    assert marks == [
        f"†{n_fitted} ‡{n_nan + n_unconverged}",
        f"†{n_fitted} ‡{n_unconverged}",
        f"†{n_fitted - n_nan} ‡{n_unconverged}",
    ]
    assert "shaky gave NaN or infinity to the metric covers" in out
    assert "not computed" not in out


@pytest.mark.parametrize(
    ("exclude", "lowest"),
    [
        ("non_finite", 0.2),
        ("non_finite,not_converged", 0.35),
        ("non_finite,not_converged,warned", 0.45),
    ],
)
def test_excluded_answers_leave_the_summaries(cli, folder, fits, exclude, lowest):
    out, summary = reported(cli, folder, f"report.exclude=[{exclude}]")
    kept = fits[(fits["fate"] > lowest) & fits["error"].isna()]
    own = summary.loc[4].loc["shaky"]
    assert list(own.loc[["covers", "bias", "failed"], "value"]) == pytest.approx(
        [kept["covers"].mean(), kept["first"].mean() - 1, 1 - len(kept) / COUNT]
    )
    assert own.loc["covers", "excluded"] == (fits["fate"] < lowest).sum()
    assert "Left out: " in out
    assert ("After ‡" in out) == (exclude == "non_finite")


def test_a_ratio_is_on_the_same_replications_or_says_that_it_is_not(cli, folder, fits):
    assert "and so not on the same ones" in reported(cli, folder)[0]
    out, summary = reported(cli, folder, "report.common=true", "report.exclude=not_converged")
    assert "and so not on the same ones" not in out
    values = summary["value"].loc[4].unstack("estimator")
    assert values.loc["ratio", "steady"] == pytest.approx(
        values.loc["first", "steady"] / values.loc["first", "shaky"]
    )
    kept = fits[(fits["fate"] > 0.35) & fits["error"].isna()]
    assert values.loc["bias", "steady"] == pytest.approx(kept["other"].mean() - 1)
    assert values.loc["failed", "steady"] == 0
    assert summary.loc[(9, "steady", "bias"), "replications"] > 0  # although small_only has none


def test_neither_the_models_failures_nor_a_skipped_cell_are_a_methods(cli, folder):
    out, summary = reported(cli, folder)
    steady, skipped = (summary.loc[9].loc[name] for name in ("steady", "small_only"))
    n_undrawn = COUNT - steady.loc["bias", "replications"]
    assert set(steady["model_failures"]) == {n_undrawn} != {0}
    assert set(steady["failures"]) == set(skipped["failures"]) == {steady.loc["failed", "value"]}
    assert f"The model failed in {n_undrawn} replications of 1 cell" in out
    assert not re.search("(steady|small_only) failed", out)
    table = RunReport(RunSource(open_run(folder))).table(where={"n": 9, "estimator": "small_only"})
    assert set(table.to_frame().filter(regex="Bias|covers").to_numpy().ravel()) == {"–", ""}


def test_the_level_and_the_reference_change_when_reporting(cli, folder, fits):
    keys = "performance.level=0.5", "performance.reference=shaky", "performance.measures=power"
    out, summary = reported(cli, folder, *keys)
    covers = (fits["other"] - 1).abs() <= 0.6744897502 * 0.5
    assert summary.loc[(4, "steady", "coverage"), "value"] == covers.mean()
    assert summary.loc[(4, "shaky", "precision_gain"), "value"] == 0
    assert "50% normal intervals" in out
    assert "Empirical SE" not in out
    cli("report", folder, "performance.se=s").assert_refused("`simstudy run`")


def test_terms_are_judged_against_a_published_file(cli, folder, write):
    write("theirs.csv", "n,estimator,term,metric,value\n4,steady,a,bias,0.0\n4,steady,b,bias,7.0\n")
    out, _ = reported(cli, folder, "published=theirs.csv", "report.notes=false")
    assert re.search(r"These differ:\n.*\n +n = 4 +steady +b +bias +7.0 ", out)
    assert list(pd.read_parquet("reports/s/comparison.parquet")["agrees"]) == [True, False]
    assert "After" in Path("reports/s/table_notes.tex").read_text("utf-8")
    assert "After" not in Path("reports/s/table.tex").read_text("utf-8")


@pytest.mark.parametrize(
    "keys",
    [
        ("estimators=own.py:steady", "metrics=own.py:broken"),
        ("estimators=own.py:hollow", "metrics=[]", PERFORMANCE),
    ],
)
def test_a_run_in_which_every_value_failed_says_so_by_its_status(cli, write, keys):
    write("own.py", STUDY)
    finished = cli("run", *KEYS, *keys, "replications=3", "model.n=4")
    assert finished.status == 1
    assert "every value of this study failed" in finished.out


def test_each_cell_has_its_own_terms_and_one_nan_adds_none(cli, write):
    write("own.py", STUDY)
    keys = "estimators=own.py:gives_up", "metrics=[]", "performance={estimate:value,truth:1}"
    cli("run", *KEYS, *keys, "model.n=[4,8]", "replications=9")
    rows = pd.read_parquet("reports/s/summary.parquet").query("metric == 'bias'")
    assert list(zip(rows["n"], rows["term"], strict=True)) == [(4, "0"), (8, "0"), (8, "1")]
    assert set(rows["replications"] + rows["failures"]) == {9}
    assert rows["failures"].all()


def test_an_earlier_format_does_not_pass_for_examined(cli):
    shutil.copytree(DATA / "runs" / "format_3-released", "old")
    finished = cli("report", "old", "report.exclude=non_finite", "report.figures=[]")
    assert "did not record what the metrics read" in finished.out
    assert pd.read_parquet("reports/old/summary.parquet")["non_finite"].isna().all()


def test_a_long_dict_is_rows_and_panels(cli, write):
    many = "def many(fit, truth):\n    return {f'v{at}': fit.first + at for at in range(30)}"
    write("own.py", f"{STUDY}\n{many}")
    keys = "estimators=own.py:steady", "metrics=own.py:many", "model.n=4", "replications=3"
    assert re.search(r"v29 +steady", cli("run", *KEYS, *keys).out)
    assert pd.read_parquet("reports/s/summary.parquet")["metric"].iloc[-1] == "many.v29"
    figure = RunReport(RunSource(open_run("runs/s"))).figure(
        "boxplots", where={"term": ["v3", "v29"]}
    )
    assert [ax.get_title() for ax in figure.axes] == ["v3", "v29"]
    medians = [ax.lines[0].get_ydata()[0] for ax in figure.axes]
    assert np.diff(medians) == pytest.approx(26)
