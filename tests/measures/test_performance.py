"""The measures against rsimsum, their definitions, and the scatter of repeated studies."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import simstudy
from tests.support import DATA, REAL_FILES, needs_real_files

ESTIMATES = DATA / "estimates"
OUR_NAMES = {
    "bias": "bias", "rbias": "relative_bias", "empse": "empirical_se", "modelse": "model_se",
    "relerror": "se_error", "mse": "mse", "cover": "coverage", "power": "power",
    "becover": "bias_eliminated_coverage", "relprec": "precision_gain",
}  # fmt: skip
# rsimsum's errors of these assume normal estimates.
NORMAL_THEORY = ["empirical_se", "se_error", "precision_gain"]
REGRESSION = {
    "estimate": "estimate", "se": "se", "df": "df", "truth": "true", "method": "method",
    "by": ["n", "errors"], "term": "term", "replication": "replication",
}  # fmt: skip


def by_metric(frame, **keys):
    return simstudy.performance(frame, **keys).set_index("metric")


def assert_as_rsimsum(ours, name, but=()):
    theirs = pd.read_csv(ESTIMATES / f"{name}_rsimsum.csv")
    keys = list(theirs.columns[3:])
    counts = theirs.query("measure == 'nsim'").merge(ours.query("metric == 'bias'"), on=keys)
    assert list(counts["value_x"]) == list(counts["replications"])
    theirs = theirs.query("measure != 'nsim'").assign(metric=theirs["measure"].map(OUR_NAMES))
    both = theirs.merge(ours, on=[*keys, "metric"], suffixes=("_r", ""))
    assert len(both) == len(theirs) == 10 * len(counts)
    both = both[~both["metric"].isin(but)]
    np.testing.assert_allclose(both["value"], both["value_r"], rtol=1e-8, atol=1e-12)
    both = both[~both["metric"].isin(NORMAL_THEORY)]
    # It gives no error of the relative bias where an estimate is missing.
    both = both.query("not (metric == 'relative_bias' and failures > 0)")
    np.testing.assert_allclose(both["mcse"], both["mcse_r"], rtol=1e-8, atol=1e-12)


def test_regression_estimates_as_in_rsimsum():
    frame = pd.read_csv(ESTIMATES / "regression.csv")
    assert_as_rsimsum(simstudy.performance(frame, **REGRESSION), "regression", but=["power"])
    # Its power is that of normal intervals, whatever the degrees of freedom.
    normal = simstudy.performance(frame.drop(columns="df"), **REGRESSION | {"df": None})
    assert_as_rsimsum(normal, "regression", but=["coverage", "bias_eliminated_coverage"])


@needs_real_files
@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("MIsim", {"estimate": "b", "truth": 0.5, "method": "method"}),
        (
            "relhaz",
            {"estimate": "theta", "truth": -0.5, "method": "model", "by": ["n", "baseline"]},
        ),
    ],
)
def test_real_estimates_as_in_rsimsum(name, keys):
    frame = pd.read_csv(REAL_FILES / f"{name}.csv")
    assert_as_rsimsum(simstudy.performance(frame, se="se", replication="dataset", **keys), name)


@pytest.mark.parametrize(
    "law", [stats.norm(), stats.gamma(2), stats.t(7)], ids=["normal", "skewed", "heavy-tailed"]
)
def test_monte_carlo_errors_match_the_scatter_of_repeated_studies(law):
    """Over 600 studies the scatter itself is known to about 3%."""
    rng, shape = np.random.default_rng(0), (2, 600, 400)
    shocks = (law.rvs(shape, random_state=rng) - law.mean()) / law.std()
    estimates = 1.1 + np.stack([shocks[0], 0.7 * shocks[0] + 0.5 * shocks[1]])
    ses = np.sqrt(rng.chisquare(12, shape) / 12 * (0.7 + 0.1 * np.abs(shocks)))
    estimates[rng.random(shape) < 0.1] = np.nan
    method, study, replication = np.indices(shape).reshape(3, -1)
    frame = pd.DataFrame({"estimate": estimates.ravel(), "se": ses.ravel(), "method": method})
    found = simstudy.performance(
        frame.assign(study=study, replication=replication), se="se", truth=1,
        method="method", by="study", replication="replication",
    )  # fmt: skip
    groups = found.query("method == 1").groupby("metric")
    ratios = groups["mcse"].mean() / groups["value"].std()
    assert len(ratios) == 13
    assert ratios.between(0.85, 1.15).all(), ratios


def test_the_measures_that_rsimsum_lacks_and_the_three_errors_that_differ():
    rng = np.random.default_rng(1)
    b, s = rng.standard_t(5, (2, 50)), rng.uniform(0.5, 2, (2, 50))
    frame = pd.DataFrame({"estimate": b.ravel(), "se": s.ravel(), "m": np.repeat(["r", "o"], 50)})
    keys = {"se": "se", "truth": 0.2, "method": "m", "df": 9, "level": 0.8, "null_value": 1}
    found = by_metric(frame, **keys).query("m == 'o'")
    d, v = b - b.mean(axis=1, keepdims=True), b.var(axis=1, ddof=1)
    emp, mod, rmse = np.sqrt([v[1], np.mean(s[1] ** 2), np.mean((b[1] - 0.2) ** 2)])
    reach = stats.t(9).ppf(0.9) * s[1]
    expected = {
        "rmse": (rmse, (b[1] - 0.2) ** 2 / (2 * rmse)),
        "interval_width": (2 * reach.mean(), 2 * reach),
        "empirical_se": (emp, d[1] ** 2 / (2 * emp)),
        "se_error": (
            100 * (mod / emp - 1),
            100 * mod / emp * (s[1] ** 2 / (2 * mod**2) - d[1] ** 2 / (2 * v[1])),
        ),
        "precision_gain": (
            100 * (v[0] / v[1] - 1),
            100 * v[0] / v[1] * (d[0] ** 2 / v[0] - d[1] ** 2 / v[1]),
        ),
    }
    for name, (value, terms) in expected.items():
        assert list(found.loc[name, ["value", "mcse"]]) == pytest.approx([value, stats.sem(terms)])
    assert found.loc["power", "value"] == np.mean(np.abs(b[1] - 1) > reach)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.floats(-1e3, 1e3))
def test_neither_the_order_of_the_rows_nor_a_moving_truth_matters(seed, spread):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"estimate": rng.normal(size=24), "se": rng.uniform(0.2, 1, 24), "t": 0.0})
    frame = frame.assign(m=np.tile([0, 1], 12), r=np.repeat(np.arange(12), 2))
    keys = {"se": "se", "truth": "t", "method": "m", "replication": "r", "reference": 1}
    truths = spread * rng.normal(size=12)[frame["r"]]
    moved = frame.assign(estimate=frame["estimate"] + truths, t=truths).sample(24, random_state=rng)
    first, second = (
        simstudy.performance(own, **keys).set_index(["m", "metric"]).sort_index()
        for own in (frame, moved)
    )
    kept = ~first.index.isin(["relative_bias", "power"], level="metric")
    pd.testing.assert_frame_equal(first[kept], second[kept], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1.0])
def test_a_bad_standard_error_is_a_failure_and_no_miss(bad):
    frame = pd.DataFrame({"estimate": [0.1, -0.1, 9.0, 0.2], "se": [1, 1, bad, 1]})
    found = by_metric(frame, se="se", truth=0)
    columns = ["value", "replications", "failures"]
    assert list(found.loc["coverage", columns]) == [1, 3, 1]
    assert list(found.loc["failed", columns]) == [0.25, 4, 1]
    assert found.loc["bias", "value"] == pytest.approx(0.2 / 3)
    assert np.isnan(found.loc["relative_bias", "value"])


def test_each_method_has_its_own_limits_or_standard_errors_or_neither():
    frame = pd.DataFrame(
        {
            "m": np.repeat(["wald", "bootstrap", "bare"], 2),
            "estimate": [1, 3] * 3,
            "se": [1, 1, *[None] * 4],
            "low": [None, None, -1, -1, None, None],
            "high": [None, None, 2, 4, None, None],
        }
    )
    found = simstudy.performance(frame, se="se", truth=0, interval=["low", "high"], method="m")
    values = found.pivot(index="metric", columns="m", values="value")[["wald", "bootstrap", "bare"]]
    np.testing.assert_allclose(
        values.loc[["bias", "coverage", "interval_width", "model_se", "failed"]],
        [[2, 2, 2], [0.5, 1, np.nan], [3.919928, 4, np.nan], [1, np.nan, np.nan], [0, 0, 0]],
    )


def test_only_what_can_be_made_is_given():
    found = simstudy.performance(pd.DataFrame({"estimate": [1.0, 2.0]}))
    assert list(found["metric"]) == ["empirical_se", "failed"]
    assert list(found) == ["metric", "value", "mcse", "replications", "failures", "ties_for_best"]


def test_the_frames_own_columns_come_back_as_they_were():
    frame = pd.read_csv(ESTIMATES / "regression.csv").query("n == 12 or method == 'ols'")
    frame["errors"] = frame["errors"].astype("category")
    found = simstudy.performance(frame.set_index("replication"), **REGRESSION)
    names = ["n", "errors", "method", "term"]
    assert list(found.dtypes[:4].items()) == list(frame.dtypes[names].items())
    assert len(found) == 13 * len(frame[names].drop_duplicates())


def test_rows_of_unknown_pairs_give_no_error_of_the_gain():
    frame = pd.DataFrame({"estimate": [1, 2, 3, 1, 5], "m": list("aaabb")})
    gain = by_metric(frame, method="m").loc["precision_gain"].iloc[1]
    assert gain["value"] == pytest.approx(-87.5)
    assert np.isnan(gain["mcse"])


def test_a_forgotten_factor_is_named():
    frame = pd.read_csv(ESTIMATES / "regression.csv")
    with pytest.raises(simstudy.InputError, match=r"duplicate replications.*differ in 'errors'"):
        simstudy.performance(frame, **REGRESSION | {"by": "n"})
    with pytest.warns(UserWarning, match="different values of 'errors' are summarised together"):
        simstudy.performance(frame, **REGRESSION | {"by": "n", "replication": None})


@pytest.mark.parametrize(
    ("keys", "phrase"),
    [
        ({"estimate": "estimat"}, "no such column. Did you mean 'estimate'"),
        ({"se": "text"}, "'text' has the text 'failed' among its numbers, in row 1"),
        ({"replication": "m"}, "rows 0, 1 have the same m=a"),
        ({"method": "gap"}, "empty in 1 row, first in row 0"),
        ({"method": "m", "reference": "b"}, "reference=b is not known"),
        ({"method": "m", "by": ["m"]}, "named twice"),
        ({"by": "value"}, "Rename it"),
        ({"level": 95}, "between 0 and 1"),
        ({"interval": "estimate"}, "name two columns"),
        ({"df": 3}, "Give se too"),
    ],
)
def test_what_cannot_be_summarised_is_refused(keys, phrase):
    columns = {
        "estimate": [1, 2],
        "text": ["0.1", "failed"],
        "m": "a",
        "gap": [None, 1],
        "value": 1,
    }
    with pytest.raises(simstudy.InputError, match=phrase):
        simstudy.performance(pd.DataFrame(columns), **keys)


def test_a_runs_null_value_decides_its_power(cli):
    keys = "scenario=morris", "replications=30", "n_jobs=1", "recheck=false", "report.figures=[]"
    cli("run", *keys, "performance.null_value=-0.5")
    power = pd.read_parquet("reports/morris/summary.parquet").query("metric == 'power'")["value"]
    fits = simstudy.load_run("runs/morris").estimates
    rejects = (fits["estimate"] + 0.5).abs() > stats.norm.ppf(0.975) * fits["se"]
    expected = rejects.groupby([fits["gamma"], fits["estimator"]], sort=False).mean()
    assert list(power) == pytest.approx(list(expected))


def test_an_interval_holds_a_true_value_at_its_limit():
    frame = pd.DataFrame({"b": [0.5, -0.5], "lo": [0.0, -1.0], "hi": [1.0, 0.0]})
    found = by_metric(frame, estimate="b", interval=["lo", "hi"], truth=0)
    assert found.loc["coverage", "value"] == 1


def test_the_gain_in_precision_leaves_out_the_references_unusable_answers():
    columns = {"m": [*"aaaabbbb"], "r": [0, 1, 2, 3] * 2, "b": [-2, 0, 2, 50, -1, 0, 1, np.nan]}
    frame = pd.DataFrame(columns).assign(se=[1, 1, 1, np.nan, 1, 1, 1, 1])
    found = by_metric(frame, estimate="b", se="se", truth=0, method="m", replication="r")
    assert found.query("m == 'b'").loc["precision_gain", "value"] == pytest.approx(300)


def test_a_paired_difference_in_percent_has_its_error_in_percent(cli):
    keys = "scenario=morris", "replications=30", "n_jobs=1", "recheck=false", "report.figures=[]"
    shown = []
    for percent in ("[]", "[bias]"):
        cli("run", *keys, "performance.measures=[bias]", f"report.percent={percent}")
        page = Path("reports/morris/index.html").read_text("utf-8")
        text = re.sub("<.*?>", "", page.rpartition("Paired differences")[2])
        shown.append(float(re.search(r"\d\s*\((\d[\d.]*)\)", text)[1]))
    assert shown[1] == pytest.approx(100 * shown[0])


def test_a_share_of_fractions_has_the_error_of_a_mean():
    keys = {"model": lambda rng: {"x": rng.random()}, "estimators": [lambda x: x], "n_jobs": 1}
    metric = {"output": "value", "summary": "share"}
    found = simstudy.run(name="s", replications=20, metrics=[metric], recheck=False, **keys)
    values = simstudy.load_results("runs/s")["value"]
    assert found["mcse"].item() == pytest.approx(values.sem())
