"""Files of estimates as people save them, and the advice on keys that do not fit."""

import shlex

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.reporting import writing
from tests.support import DATA, REAL_FILES, needs_real_files

FILES = DATA / "estimates" / "files"
USUAL = "estimate=b se=se truth=0.5"
LIMITS = "interval=[lower,upper]"
QUICK = "out=out", "report.figures=[]"


@pytest.fixture(autouse=True)
def without_the_page(monkeypatch):
    monkeypatch.setattr(writing, "write_study_page", lambda *_: None)


def values(metric):
    return list(pd.read_parquet("out/summary.parquet").query("metric == @metric")["value"])


@pytest.mark.parametrize(
    ("name", "keys", "metric", "right", "phrase"),
    [
        ("scenario_1_10", f"{USUAL} by=[scenario]", "bias", [-0.007, 0.004, 0.968], "'1.10'"),
        ("joined_reordered", f"{USUAL} by=[n] replication=rep", "model_se", [0.2, 0.2], ""),
        ("truth_is_the_factor", f"{USUAL} truth=beta", "power", [0.51], "values of 'beta'"),
        ("truth_is_the_factor", f"{USUAL} truth=beta by=beta", "power", [0.04, 0.98], ""),
        ("pooled_after_dropped_failures", USUAL, "failed", [0], "values of 'n'"),
        ("variance_as_se", f"{USUAL} se=var", "coverage", [0.37], "variance="),
        ("variance_as_se", "estimate=b variance=var truth=0.5", "coverage", [0.95], ""),
        ("converged_column", USUAL, "failed", [0], "converged=converged"),
        ("converged_column", f"{USUAL} converged=converged", "failed", [0], "‡7"),
        (
            "converged_column", f"{USUAL} converged=converged report.exclude=[not_converged]",
            "bias", [-0.013], "Left out: 7 fits",
        ),
        ("omitted_zero", USUAL, "coverage", [0.83], "23 standard errors of 0"),
        ("one_sided_intervals", f"{USUAL} interval=[lower,upper]", "coverage", [0.965], ""),
        ("unbounded_intervals", f"estimate=b truth=0 {LIMITS}", "coverage", [0.973], ""),
        ("limits_only", "truth=0.5 interval=[lower,upper]", "coverage", [0.95], ""),
        ("p_values_only", "method=test p_value=p", "rejection", [0.35, 0.35], ""),
        ("wide", "estimate=b_* se=se_* truth=0.5", "bias", [-0.007, 0.204], "iv"),
        ("wide", "estimate=[b_iv,b_ols] se=[se_iv,se_ols] truth=0.5", "bias", [0.204, -0.007], ""),
        ("part_n*", f"{USUAL} by=[file,n] replication=rep", "bias", [0.004, -0.007], "part_n50"),
        ("two_method_columns", f"{USUAL} method=[m1,m2]", "failed", [0, 0, 0], "MI log"),
        ("term_empty", f"{USUAL} method=estimator term=term", "failed", [0, 0], ""),
        ("labels_merged_as_gaps", f"{USUAL} by=[effect]", "failed", [0, 0, 0], ""),
        ("thousands_in_factor", f"{USUAL} by=[n]", "failed", [0, 0, 0], "2500"),
    ],
)  # fmt: skip
def test_the_right_values(cli, name, keys, metric, right, phrase):
    finished = cli("performance", FILES / f"{name}.csv", *keys.split(), *QUICK)
    assert finished.status == 0, finished.err
    assert values(metric) == pytest.approx(right, abs=0.0055)
    assert phrase in finished.out if phrase else "Warning" not in finished.out


@pytest.mark.parametrize("truth", ["truth={trt:-0.5,fv:0.75}", "truth=trt:-0.5 truth=fv:0.75"])
def test_a_truth_for_each_term(cli, truth):
    file = FILES / "truth_per_term.csv"
    cli("performance", file, "estimate=b", "term=par", *truth.split(), *QUICK)
    means = pd.read_csv(file).groupby("par")["b"].mean()
    assert values("bias") == pytest.approx([means["trt"] + 0.5, means["fv"] - 0.75])


def test_two_stars_and_a_column_that_two_patterns_fit():
    frame = pd.DataFrame({f"b{m}_{t}": [m, m + 2.0] for m in (1, 5) for t in "xz"})
    frame = frame.assign(**{f"{name}_se": at + 1.0 for at, name in enumerate(frame)})
    found = simstudy.performance(frame, "b*_*", "b*_*_se", {"x": 0, "z": 1})
    found = found.set_index(["metric", "method", "term"])["value"]
    assert found["bias"].to_dict() == {("1", "x"): 2, ("1", "z"): 1, ("5", "x"): 6, ("5", "z"): 5}
    assert list(found["model_se"]) == [1, 2, 3, 4]


def test_units_signed_infinity_and_labels_across_files(cli, write):
    one = write("a.csv", "s,m,lo,hi\n,,mg,mg\n1.1,a,−∞,1\n1.1,a,-Inf,0\n")
    two = write("b.csv", "hi,lo,m,s\n∞,0,a,1.10\n1,0,a,1.10\n")
    cli("performance", one, two, "interval=[lo,hi]", "truth=0.5", "method=m", "by=s", *QUICK)
    assert values("coverage") == [0.5, 1]


@pytest.mark.parametrize(
    ("name", "keys", "phrase"),
    [
        ("wide", "truth=0.5", "'estimate=b_*' 'se=se_*' truth=0.5 replication=rep"),
        ("p_values_only", "", "p_value=p method=test"),
        ("limits_only", "", "interval=[lower,upper]"),
        ("variance_as_se", "estimate=b se=se", "variance=var"),
        ("part_n*", "estimate=b replication=rep", "by=[n]"),
    ],
)
def test_the_command_that_is_offered_runs(cli, name, keys, phrase):
    finished = cli("performance", FILES / f"{name}.csv", *keys.split(), *QUICK)
    finished.assert_refused(phrase)
    assert cli(*shlex.split(finished.err.splitlines()[-1])[1:]).status == 0


@needs_real_files
def test_real_r_files(cli):
    keys = "estimate=theta_* se=se_* truth=-0.5 by=dgmgamma replication=rep"
    assert (
        cli("performance", REAL_FILES / "morris_estimates.rds", *keys.split(), *QUICK).status == 0
    )
    frame = pytest.importorskip("rdata").read_rds(REAL_FILES / "morris_estimates.rds")
    means = frame.groupby("dgmgamma")[["theta_1", "theta_2", "theta_3"]].mean()
    np.testing.assert_allclose(values("bias"), means.to_numpy().ravel() + 0.5)


@pytest.mark.parametrize(("first", "failed"), [("-,-,", 0), ("mg,mg,", 0), ("NA,NA,null", 1 / 3)])
def test_a_row_of_units_is_told_from_a_failed_fit(cli, write, first, failed):
    file = write("e.csv", f"b,se,m\n{first}\n1,1,null\n2,1,null\n")
    cli("performance", file, *USUAL.split(), "method=m", *QUICK)
    assert values("failed") == pytest.approx([failed])


def test_one_huge_standard_error_and_one_fit_that_did_not_converge():
    frame = pd.DataFrame({"b": [1, 2, 3, 90], "se": [1, 1, 1, 5000], "ok": [1, 1, 1, 0]})
    with pytest.warns(UserWarning, match="1 standard error of over 1,000 times"):
        simstudy.performance(frame, "b", "se", 0)
    found = simstudy.performance(frame, "b", "se", 0, converged="ok", exclude=["not_converged"])
    assert found.set_index("metric").loc["bias", "value"] == 2
