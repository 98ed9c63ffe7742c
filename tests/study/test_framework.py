"""A user's models, metrics, rules and grids."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.estimators.counts import spectra
from simstudy.reporting.figures import curves
from simstudy.reporting.labels import Labels
from simstudy.store.blocks import open_run
from tests.support import ROOT, SMALL, assert_same, needs_program, numbers

OWN = """
import numpy as np, simstudy

def noise(rng, n, p, n_factors, theta=0.0, rho=0.5, weights=(1,)):
    loadings, factors = rng.normal(size=(p, n_factors)), rng.normal(size=(n, n_factors))
    panel = factors @ loadings.T + theta * rng.normal(size=(n, p))
    return panel, loadings, factors, {"rho": rho, "weight": sum(weights)}

def papers(rng, n, p, n_factors, distribution, **params):
    return simstudy.paper_model(rng, n, p, n_factors, distribution, **params)

def transposed(rng, n, p, n_factors):
    panel, loadings, factors, _ = noise(rng, n, p, n_factors)
    return panel.T, loadings, factors

def given(fit, truth):
    return truth.extras | {"theta": truth.params["theta"]}

def residual(fit, truth, power=2):
    truth.panel[:] -= truth.common_component
    fit.scores[:] = 0
    return np.mean(np.abs(truth.panel) ** power)

def corner(fit, truth):
    return truth.panel[0, 0]

def is_positive(fit, truth):
    return truth.panel[0, 0] > 0

def picky(fit, truth):
    return 1.0 if truth.panel[0, 0] > 0 else fit.extras["absent"]

def weighted(panel, n_factors, by=1.0, weights=(1,)):
    fit = simstudy.pca(panel, n_factors)
    return fit.loadings, by * sum(weights) * fit.scores

def namesakes(panel, n_factors, size=1, method=1, metric=1):
    return simstudy.pca(panel, n_factors)

def designed(rng, n, p, n_factors, design=1):
    return noise(rng, n, p, n_factors, theta=design)

def chooses(panel, n_factors):
    return simstudy.pca(panel, 1 + int(panel[0, 0] > 0))

def survivor(panel, n_factors):
    assert panel[0, 0] > 1
    return simstudy.rts_refined(panel, n_factors)

def constant(panel, max_factors, answer=0):
    return min(answer, max_factors)
"""


@pytest.fixture(autouse=True)
def own_file(write):
    write("own.py", OWN)


def summary(name="summary"):
    return pd.read_parquet(f"reports/s/{name}.parquet")


def test_a_model_gets_its_own_defaults_and_grids(run_small, cli):
    study = "model.function=own.py:noise", "metrics=[loading_error,own.py:given]", "estimators=pca"
    assert run_small(*study, "model.weights=[[1,2],[4]]").status == 0
    results = numbers("runs/s")
    assert "distribution" not in results
    assert len(results) == 12
    assert results["loading_error"].max() < 1e-9
    assert set(results["given.rho"]) == set(results["rho"]) == {0.5}
    assert dict(zip(results["weights"], results["given.weight"], strict=True)) == {
        "[1, 2]": 3,
        "[4]": 4,
    }
    assert "given.weight=4.0" in cli("replay", "runs/s", "weights=[4]").out
    run_small(*study, "model.theta=1,2")
    assert list(summary().query("metric == 'given.theta'")["value"]) == [1, 2]
    assert "nothing to compute" in run_small(*study, "model.theta=2", "model.rho=0.5").err


def test_a_models_faults_are_named(run_small):
    run_small("model.function=own.py:noise", "model.thta=1").assert_refused("Did you mean 'theta'")
    run_small("model.function=own.py:noise", "scenario=B").assert_refused("no parameter 'beta'")
    assert (
        "of shapes (30, 40), (40, 3) and (30, 3)"
        in run_small("model.function=own.py:transposed").out
    )


def test_a_model_builds_on_the_papers(run_small):
    study = (
        "metrics=own.py:residual",
        "estimators=pca",
        "distributions=[gaussian,t9]",
        "replications=60",
    )
    run_small("scenario=B", "model.function=own.py:papers", "model.theta=4", "model.J=2", *study)
    table = summary()
    assert list(table["rho"]) == [0.5, 0.5]
    assert list(table["value"]) == pytest.approx([4, 4 * 9 / 7], rel=0.08)
    by_name, by_function = (
        simstudy.paper_model(np.random.default_rng(0), 9, 7, 2, law, rho=0.3)[0]
        for law in ("t3", simstudy.get_distribution("t", df=3))
    )
    np.testing.assert_array_equal(by_name, by_function)


def test_outliers_and_gaps_have_their_shares():
    rng = np.random.default_rng(0)
    panel, loadings, factors = simstudy.paper_model(rng, 300, 200, 1, theta=0, outliers=0.05)
    is_gross = ~np.isclose(panel, factors @ loadings.T)
    assert is_gross.mean() == pytest.approx(0.05, abs=0.004)
    assert np.abs(panel[is_gross]) == pytest.approx(
        10 * np.median(np.abs(factors @ loadings.T)) / 0.6745
    )
    for pattern, share in (("random", 0.3), ("late", 0.175), ("late", 0.4)):
        is_gap = np.isnan(
            simstudy.paper_model(rng, 200, 2000, 1, missing=share, missing_pattern=pattern)[0]
        )
        assert is_gap.mean() == pytest.approx(share, abs=0.015)
        assert (np.diff(is_gap * 1, axis=0) <= 0).all() == (pattern == "late")


@pytest.mark.usefixtures("unrendered_figures")
def test_cells_move_together(run_small):
    cells = "cells=[{n_factors:1,theta:1},{n_factors:2,theta:2}]"
    run_small(cells, "report.x=theta")
    listed = numbers("runs/s")
    assert set(zip(listed["n_factors"], listed["theta"], strict=True)) == {(1, 1), (2, 2)}
    assert "24 are stored" in run_small("model.n_factors=2", "model.theta=[1,2]").err
    run_small("scenario=bai_ng", "model.theta=2").assert_refused("cells set it too")


@pytest.mark.whole_report
def test_metrics_are_summarised_as_asked(run_small):
    entries = [
        f"{{function:own.py:corner,label:{name}_,summary:{name}}}"
        for name in ("mean", "median", "rms")
    ]
    share = "{function:own.py:is_positive,summary:share}"
    finished = run_small(
        f"metrics=[{','.join(entries)},{share}]",
        "distributions=t3",
        "replications=20",
        "report.figures=boxplots",
    )
    x = numbers("runs/s").query("estimator == 'rts'")["mean_"]
    rows, part = summary().query("estimator == 'rts'"), (x > 0).mean()
    assert list(rows["value"]) == pytest.approx(
        [x.mean(), x.median(), np.sqrt((x**2).mean()), part]
    )
    assert rows["mcse"].iloc[3] == pytest.approx(np.sqrt(part * (1 - part) / 20))
    assert "is_positive" in finished.out
    assert r"is\_positive" in Path("reports/s/table.tex").read_text()
    assert Path("reports/s/boxplot_is_positive.pdf").exists()


def test_a_metric_is_added_alone_and_fails_alone(run_small, cli):
    run_small()
    before = numbers("runs/s")
    (first,) = Path("runs/s/results").iterdir()
    metrics = "metrics=[own.py:residual,cc_error,own.py:picky]"
    finished = run_small(metrics)
    added = pd.concat(
        pd.read_parquet(path) for path in Path("runs/s/results").iterdir() if path != first
    )
    assert "cc_error" not in added
    after = numbers("runs/s")
    assert_same(after[["cc_error", "error"]], before[["cc_error", "error"]])
    assert after["residual"].notna().all()
    assert 0 < after["picky"].count() == 24 - after["error.picky"].count() < 24
    assert "The metric picky of rts failed" in finished.out
    (command,) = [line for line in finished.out.splitlines() if "simstudy replay" in line]
    assert "KeyError: 'absent'" in cli(*shlex.split(command)[1:]).err
    assert "nothing to compute" in run_small(metrics).err
    Path("own.py").unlink()
    assert "picky" in cli("report", "runs/s").out


def test_any_number_of_factors(run_small):
    counted = "{function:pca,label:counted,n_factors:mker},"
    counted += "{function:rts,label:none,n_factors:'own.py:constant'}"
    finished = run_small(
        f"estimators=[rts,own.py:chooses,{counted}]",
        "estimator.rts.n_factors=2,4",
        "factor_rules=mker",
    )
    results = numbers("runs/s")
    assert results["error"].isna().all()
    counts = results.groupby("estimator")["factor_count"].agg(list)
    assert counts["counted"] == list(numbers("runs/s", factor_counts=True)["factor_count"])
    assert (set(counts["chooses"]), set(counts["none"])) == ({1, 2}, {0})
    assert counts["rts"] == list(results["estimator.n_factors"].dropna())
    assert set(results.query("estimator == 'none'")["cc_error"]) == {1}
    assert "chooses fitted another number of factors" in finished.out


def test_survivors_are_never_best(run_small):
    run_small(
        "estimators=[pca,own.py:survivor]",
        "distributions=t1",
        "replications=20",
        "report.bold=true",
    )
    assert summary().query("metric == 'AVE-FL'")["value"].diff().iloc[1] < 0
    lines = Path("reports/s/table.tex").read_text().splitlines()
    assert [line.count("textbf") for line in lines if "PCA" in line or "survivor" in line] == [3, 0]


def test_rules_of_ones_own_with_grids():
    own = {"function": "own.py:constant", "answer": {"grid": [0, 5, 9]}}
    table = simstudy.run(
        *SMALL, "estimators=[]", "distributions=gaussian", factor_rules=[own, "er_ah"]
    )
    assert list(table["rule"]) == ["constant"] * 3 + ["er_ah"]
    assert table[["answer", "mean", "rmse"]][:3].to_numpy().tolist() == [
        [0, 0, 3],
        [5, 5, 2],
        [9, 8, 5],
    ]
    table = simstudy.run(
        *SMALL,
        "estimators=[]",
        "model.n_factors=0",
        "distributions=gaussian",
        "factor_rules=[er,er_ah]",
    )
    assert list(table["exact"]) == [0, 1]


def test_a_rule_must_give_a_whole_number(run_small):
    assert "got 1.5" in run_small("factor_rules={function:own.py:constant,answer:1.5}").out


def test_rules_share_the_eigenvalues(run_small, monkeypatch):
    calls, original = [], spectra.covariance_eigenvalues

    def counting(panel, most):
        calls.append(panel.shape)
        return original(panel, most)

    monkeypatch.setattr(spectra, "covariance_eigenvalues", counting)
    run_small("factor_rules=[er,gr,ic1,pc2]", "estimator.pca.n_factors=ic2")
    assert calls.count((30, 40)) == 12


def test_grids_are_columns_and_lists_are_values(run_small):
    grids = (
        "estimator.weighted.by=range(0,1.5,0.5)",
        "estimator.weighted.weights=[0.5,0.5]",
        "distribution.t.df=3,9",
    )
    run_small("estimators=[pca,own.py:weighted]", "distributions=t", *grids)
    results = numbers("runs/s")
    assert set(results["df"]) == {3, 9}
    errors = results.fillna({"by": -1}).groupby("by")["cc_error"].agg(list)
    assert errors[0] == pytest.approx([1] * 12)
    assert errors[1] == errors[-1] != errors[0.5]
    assert "nothing to compute" in run_small("estimators=pca", "distributions=t3").err


@pytest.mark.parametrize("x", ["theta", "by", "df", "n"])
@pytest.mark.whole_report
def test_curves(run_small, x):
    grids = (
        "estimator.weighted.by=0.5,1",
        "model.theta=[1,2]",
        "sizes=[[9,9],[20,20]]",
        "distributions=[t1,t3]",
    )
    run_small(
        "estimators=[pca,own.py:weighted]",
        "metrics=cc_error",
        "replications=2",
        *grids,
        f"report.x={x}",
    )
    assert Path(f"reports/s/curve_{x}_cc_error.pdf").exists()


@pytest.mark.parametrize("name", ["size", "method", "metric"])
def test_a_parameter_named_as_a_dimension_keeps_its_name(run_small, name):
    study = "estimators=own.py:namesakes", f"estimator.namesakes.{name}=1,2", "report.figures=[]"
    assert f"namesakes, {name} = 2" in run_small(*study).out
    assert f"  {name}  " in run_small(*study, f"report.down=[distribution,estimator.{name}]").out


def test_a_parameter_cannot_take_the_column_of_the_cells_labels(run_small):
    model = "model.function=own.py:designed"
    run_small(model, "cells=[{label:a,design:1},{label:b,design:2}]").assert_refused("'design'")
    assert run_small(model, "cells=[{design:1},{design:2}]").status == 0
    assert set(summary()["design"]) == {1, 2}


def test_what_goes_down_and_across(run_small):
    finished = run_small(
        "model.theta=[1,2]",
        "report.down=[estimator]",
        "report.across=[distribution,theta]",
        "report.columns=[AVE-FL]",
    )
    lines = finished.out.splitlines()
    values = (
        summary()
        .query("metric == 'AVE-FL' and estimator == 'pca'")
        .sort_values(["distribution", "theta"])
    )
    assert lines[3].split() == ["Gaussian", "t₁"]
    assert lines[4].split()[:7] == ["Method", "(p,", "n)", "θ", "=", "1", "θ"]
    assert lines[7].split()[3::2] == [f"{value:.2f}" for value in values["value"]]


@pytest.mark.whole_report
def test_an_unchanged_figure_is_not_drawn_again(run_small):
    figure = Path("reports/s/figure1.png")
    times = []
    for keys in ([], ["report.digits=3"], ["replications=7"]):
        run_small("report.figures=figure1", *keys)
        times.append(figure.stat().st_mtime_ns)
    assert times[0] == times[1] != times[2]


@pytest.mark.whole_report
def test_the_example_study(cli):
    assert (
        cli(
            "run",
            "--config-dir",
            ROOT / "examples",
            "scenario=own_study",
            "replications=4",
            "n_jobs=1",
            "report.figures=[]",
        ).status
        == 0
    )
    assert numbers("runs/own_study")["worst_series"].notna().all()
    assert Path("reports/own_study/curve_phi_worst_series.png").exists()


@needs_program("Rscript", "-e", "svd(1)")
def test_the_example_in_r(run_small, write):
    write(
        "same.py",
        "import numpy as np, simstudy\ndef same(y, m):\n    L = simstudy.pca(y / "
        "np.linalg.norm(y, axis=1, keepdims=True), m).loadings\n    return L, y @ L / len(L)",
    )
    run_small("--config-dir", ROOT / "examples", "estimators=[spherical_pca,same.py:same]")
    errors = numbers("runs/s").groupby("estimator")["cc_error"].agg(list)
    assert errors["spherical_pca"] == pytest.approx(errors["same"], rel=1e-6)


def table_rows(finished):
    lines = finished.out.splitlines()
    return lines[lines.index(next(line for line in lines if line.startswith("---"))) - 2 :]


def test_no_two_values_share_an_entry(run_small):
    rows = table_rows(run_small("estimators=[{function:rts,label:PCA},pca]", "distributions=t1"))
    assert [rows[3].split()[1], rows[4].split()[0]] == ["PCA", "pca"]
    study = (
        "estimators=[rts,pca]",
        "estimator.rts.n_factors=2,3",
        "estimator.pca.n_factors=1",
        "distributions=t1",
        "report.columns=AVE-FL",
    )
    heading, _, _, pca = table_rows(run_small(*study, "report.across=[n_factors]"))[1:5]
    assert pca.index("0.") == heading.index("m = 1")
    both = *study, "model.n_factors=2,3"
    run_small(*both, "report.across=[n_factors]").assert_refused(
        "model.n_factors or estimator.n_factors"
    )
    assert "m = 1" in table_rows(run_small(*both, "report.across=[estimator.pca.n_factors]"))[1]


def test_a_curve_does_not_join_two_designs(run_small):
    run_small(
        "cells=[{label:iid,theta:[1,2]},{label:serial,rho:0.9,theta:[3,4]}]", "distributions=t3"
    )
    manifest = open_run("runs/s").manifest
    labels = Labels(manifest, {})
    axis = curves.Axis("theta", manifest, labels)
    assert len(set(curves._facets(axis, manifest, labels).values())) == 2


def test_a_typed_value_reaches_a_model_that_takes_any(run_small):
    run_small("model.function=own.py:papers", "model.beta=0.2", "model.J=0", "model.theta=1")
    assert numbers("runs/s").loc[0, ["beta", "J", "theta"]].tolist() == [0.2, 0, 1]


def test_a_grid_of_caps_says_which_were_cut_and_replays_by_its_columns(run_small, cli):
    keys = "estimators=[]", "distributions=[t1]", "factor_rules=[ic3]", "max_factors=[15,29]"
    lines = run_small(*keys).out.splitlines()
    assert [line for line in lines if "only to half" in line and "29" in line]
    assert not [line for line in lines if "only to half" in line and "15" in line]
    assert len([line for line in lines if "sat at its cap" in line]) == 2
    replayed = cli("replay", "runs/s", "rule=ic3", "max_factors=29")
    assert replayed.out.count("factor_count=15") == 1


def test_a_share_of_one_is_no_evidence_against_nearly_one(run_small, write):
    write("p.csv", "rule,metric,value\ner,exact,0.997\ngr,exact,0.100\n")
    keys = "estimators=[]", "distributions=[gaussian]", "factor_rules=[er,gr]", "published=p.csv"
    assert "1 of 2 published values agree" in run_small(*keys).out


def test_a_parameter_that_no_cell_uses_is_refused(run_small):
    finished = run_small("cells=[{theta:1},{theta:2}]", "model.theta=[3,4]")
    assert finished.status == 2
    assert "would win" in finished.err


def test_the_relative_error_does_not_apply_without_factors(run_small):
    finished = run_small("model.n_factors=0", "estimators=[pca]", "estimator.pca.n_factors=1")
    assert "no common component" in finished.out
