import json
import os
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml
from hydra.version import VersionBase
from packaging.version import Version

import simstudy
from simstudy.base.text import command_line
from tests.support import DATA, SMALL, numbers


@pytest.mark.parametrize(
    ("argument", "phrase"),
    [
        ("replications=0", "replications=0"),
        ("replications=many", "whole number"),
        ("replications=2.5", "whole number"),
        ("replications=", "has no value"),
        ("replications", "KEY=VALUE"),
        ("replicatons=5", "Did you mean 'replications'"),
        ("+replicatons=5", "Did you mean 'replications'"),
        ("theta=2", "Did you mean 'model.theta'"),
        ("model.thta=2", "Did you mean 'model.theta'"),
        ("model=3", "model.theta"),
        ("scenario=a", "Did you mean 'A'"),
        ("scenario=A,nothing", "Choose from"),
        ("estimators=[rst]", "Did you mean 'rts'"),
        ("estimators=[]", "empty"),
        ("estimators=[3]", "names no estimator"),
        ("estimator=rts", "estimators=[NAME]"),
        ("estimator.rst.tol=1", "Did you mean 'rts'"),
        ("estimator.rts.tol=1", "no parameter 'tol'"),
        ("estimators={function:quantile_regression,quantile:2}", "quantile=2"),
        ("estimators=[huber_pca,{function:huber_pca,tol:0.1}]", "two estimators"),
        ("distributions=[gausian]", "Did you mean 'gaussian'"),
        ("distributions=[t]", "'df'"),
        ("distributions=[t0]", "df=0"),
        ("distributions=[stable2.5]", "alpha=2.5"),
        ("distributions=[{function:stable,alpha:0}]", "alpha=0"),
        ("distributions=[{function:stable,alfa:1}]", "Did you mean 'alpha'"),
        ("factor_rules=[mkr]", "Did you mean 'mker'"),
        ("model.rho=1", "|rho| < 1"),
        ("model.rho=[0,-1.5]", "-1.5"),
        ("model.theta=nan", "theta=nan"),
        ("model.theta=true", "theta=True"),
        ("model.snr=0", "above 0"),
        ("model.J=1.5", "J=1.5"),
        ("model.n_factors=30", "at most min(p, n - 1) = 29"),
        ("sizes=[[40]]", "[p,n]"),
        ("sizes=[[40,30],7]", "[p,n]"),
        ("sizes=[[40,-3]]", "[p,n]"),
        ("sizes=40x30", "[p,n]"),
        ("sizes=[[40,30]", "brackets"),
        ("sizes=[[1000000,1000000]]", "TB of memory"),
        ("model.rho=0.9999999999", "burn-in"),
        ("replications=100000000000", "of memory"),
        ("seed=-1", "seed=-1"),
        ("model.theta=range(1,2,0)", "step"),
        ("model.theta=range(3,1)", "step"),
        ("model.theta=[choice(1,2)]", "inside brackets"),
        ("estimators=glob(*)", "glob(...) is not supported"),
        ("scenario=glob(*)", "glob(...) is not supported"),
        ("shard=3/2", "shard=3/10"),
        ("timeout=0", "above 0"),
        ("model.missing=30", "0.05 for 5%"),
        ("model.missing_pattern=lat", "Did you mean 'late'"),
        ("metrics=[trace_r]", "Did you mean 'trace_r2'"),
        ("metric.cc_error.summary=max", "Choose from: mean"),
        ("estimator.rts.n_factors=mkr", "Did you mean 'mker'"),
        ("estimator.rts.n_factors={grid:3}", "a grid is a list"),
        ("report.x=theta", "no two values"),
        ("report.across=[sise]", "Did you mean 'size'"),
        ("report.columns=[AVE-F]", "Did you mean"),
        ("published=absent.csv", "no such file"),
        ("cells=[3]", "mapping of model parameters"),
        ("model.function=nothing", "file.py:function"),
        ("seed=${nothing}", "nothing"),
        ("n_jobs=0", "n_jobs=0"),
        ("name=../out", "one folder"),
        ("name=..", "one folder"),
        ("name=/tmp", "one folder"),
        ("name=a\\b", "one folder"),
        ("parallel=dask", "parallel.address"),
        ("parallel.address=tcp://127.0.0.1:1", "parallel=dask"),
        ("report.digits=-1", "report.digits"),
        ("report.baseline=pac", "Did you mean 'pca'"),
        ("report.figures=boxplot", "Did you mean 'boxplots'"),
        ("--config-dir=absent", "not a folder"),
        ("--nonsense", "--help"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(run_small, argument, phrase):
    run_small(argument).assert_refused(phrase)
    assert not list(Path().iterdir())


def test_an_absurd_grid_is_counted_not_built(run_small):
    lists = [f"model.{key}=range(1,2000)" for key in ("theta", "beta", "J")]
    run_small(*lists).assert_refused("7,988,005,999 cells")


def test_an_output_folder_that_is_a_file_or_in_other_use(run_small, write):
    run_small(f"reports_dir={write('taken', '')}").assert_refused("is a file")
    write("runs/s/thesis.tex", "mine")
    run_small().assert_refused("other files")
    assert [path.name for path in Path("runs/s").iterdir()] == ["thesis.tex"]


def test_the_papers_scenarios(cli):
    a, b, c, figure = yaml.safe_load_all(cli("run", "--cfg", "scenario=A,B,C,figure1").out)
    assert a["sizes"] == b["sizes"] == [[150, 100], [250, 100], [250, 150], [250, 200]]
    assert (a["replications"], a["estimators"], a["model"]["rho"]) == (1000, ["rts", "pca"], 0)
    assert a["distribution"]["stable"]["alpha"] == 1.8
    assert c["model"] == b["model"] | {"snr": [0.4, 0.5, 0.6, 0.7]}
    assert figure["distributions"] == ["gaussian", "t3", "t2", "t1"]
    assert not list(Path().iterdir())


@pytest.mark.usefixtures("unrendered_figures")
def test_a_list_adds_a_dimension(run_small):
    finished = run_small("model.theta=[1,4]", "report.figures=boxplots")
    summary = pd.read_parquet("reports/s/summary.parquet").query("metric == 'AVE-FL'")
    low, high = summary.query("distribution == 'gaussian' and estimator == 'pca'")["value"]
    assert high > 1.5 * low
    assert "θ" in finished.out
    assert r"$\theta$ & Type" in Path("reports/s/table.tex").read_text()


def test_distribution_parameters_are_free_and_labelled_truly(run_small):
    run_small(
        "distributions=[t4.5,t3,stable,{function:skew_t3,slant:2}]",
        "distribution.t3.df=4.5",
        "distribution.stable.alpha=1.5",
    )
    errors = numbers("runs/s").groupby("distribution")["cc_error"].agg(list)
    assert set(errors.index) == {"t4.5", "t3(df=4.5)", "stable(alpha=1.5)", "skew_t3(slant=2)"}
    assert errors["t4.5"] == errors["t3(df=4.5)"]


def test_single_values_and_bare_commas_are_lists(run_small):
    assert run_small("sizes=[20,10]", "distributions=t3", "estimators=pca,rts").status == 0
    assert len(simstudy.load_results("runs/s")) == 12


@pytest.mark.parametrize("flags", [[], ["-m"]])
def test_sweeps(cli, flags):
    assert cli("run", *flags, *SMALL[1:], "scenario=A,B").status == 0
    assert cli("run", *SMALL, "seed=1,2", *flags).status == 0
    assert {path.name for path in Path("runs").iterdir()} == {"A", "B", "s-seed=1", "s-seed=2"}


@pytest.mark.whole_report
def test_paths_with_spaces_and_accents(run_small, cli, write):
    write("mes données (1)/été.py", "from simstudy import pca as fit")
    arguments = "runs_dir=mes données/r, 1", "reports_dir=l'été", "name=1.10"
    assert run_small(*arguments, "estimators=[rts,mes données (1)/été.py:fit]").status == 0
    assert Path("l'été/1.10/table.tex").exists()
    assert cli("report", "mes données/r, 1/1.10", "reports_dir=à côté").status == 0
    assert Path("à côté/1.10/index.html").exists()


@pytest.mark.parametrize(
    ("name", "encoding", "start"),
    [
        ("scenario/A.yaml", "utf-8", ""),
        ("scenario/A.yaml", "utf-8-sig", "# @package _global_\r\n"),
        ("scenario/A.yml", "utf-16", "# Été\n"),
        ("A.yaml", "utf-8", ""),
        ("A.yaml", "cp1252", "# Été\n"),
        ("A.yaml", "utf-16-le", ""),
    ],
)
def test_a_users_scenario_wins(cli, write, name, encoding, start):
    write(f"my conf é/{name}", f"{start}replications: 7\n".encode(encoding))
    for scenario in ([], ["scenario=A"], ["scenario=figure1"]):
        printed = cli("run", "--config-dir", "my conf é", *scenario, "--cfg", "job").out
        assert yaml.safe_load(printed)["replications"] == 7


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        ("replicatons: 7", "Did you mean 'replications'"),
        ("model:\n  rh0: 0.5", "Did you mean 'model.rho'"),
        ("model:\n\trho: 0.5", "line 2"),
        ("model: 3", "group of keys"),
        ("seed: 1\nseed: 2", "duplicate key"),
        ("- 1", "key: value"),
        ("", "sets no key"),
        ("distribution: {stabel: {alpha: 1.5}}", "Did you mean 'stable'"),
        ("defaults: [nothing]", "nothing"),
        ("seed: [1]", "whole number"),
    ],
)
def test_a_faulty_scenario_file(cli, write, content, phrase):
    write("conf/scenario/mine.yaml", content)
    cli("run", "--config-dir", "conf", "scenario=mine").assert_refused(phrase)


def test_commands_and_listing(cli):
    assert "replay" in cli("--help").out
    cli("repotr").assert_refused("Did you mean 'report'")
    cli("report", "absent").assert_refused("not a stored run")
    assert all(name in cli("list").out for name in ("figure1", "skew_t3", "rts_refined", "mktcr"))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("range(0,0.9,0.3)", [0, 0.3, 0.6]),
        ("range(0.1,0.45,0.1)", [0.1, 0.2, 0.3, 0.4]),
        ("sort(range(1,6,2),reverse=true)", [5, 3, 1]),
        ("sort(range(6,1,-2))", [2, 4, 6]),
        ("[range(1,4)]", [1, 2, 3]),
        ("[0.5,range(2,4)]", [0.5, 2, 3]),
    ],
)
def test_ranges_are_exact(cli, text, values):
    assert (
        yaml.safe_load(cli("run", f"model.theta={text}", "--cfg").out)["model"]["theta"] == values
    )


def test_a_users_older_copy_of_the_defaults_still_works(run_small, write):
    stored = yaml.safe_load((DATA / "runs" / "format_1" / "config.yaml").read_text())
    keys = stored | {"estimators": ["rts"], "estimator": {}, "distribution": {}, "runs_dir": "runs"}
    defaults = {"defaults": ["_self_", {"parallel": "local"}, {"scenario@_global_": "A"}]}
    write("conf/run.yaml", yaml.safe_dump(defaults | keys))
    assert run_small("--config-dir=conf").status == 0


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such folders")
@pytest.mark.parametrize("name", ["run-12:30", "CON"])
def test_a_name_that_windows_lacks_gets_a_warning(run_small, name):
    finished = run_small(f"name={name}")
    assert (finished.status, len(simstudy.load_results(f"runs/{name}"))) == (0, 24)
    assert "Windows" in finished.out


def test_a_metric_may_have_the_name_of_another_column(run_small):
    run_small("metrics={function:trace_r2,label:seconds}")
    results = simstudy.load_results("runs/s")
    assert results["metric.seconds"].between(0.5, 1).all()
    assert (results["seconds"] != results["metric.seconds"]).all()


def test_yaml_is_read_as_it_was_meant(run_small, write):
    lines = [
        "name: 2024-13-05",
        "model: {rho: -.5}",
        "estimators: [{function: pca, label: 'my\u00a0PCA'}]",
        r"report: {caption: 'With ${\beta}_1$ and ${n}$, seed ${seed}', figures: []}",
    ]
    write("own/mine.yaml", "\n".join(lines))
    keys = "replications=2", "sizes=[9,9]", "distributions=t3", "n_jobs=1"
    simstudy.run(*keys, scenario="mine", config_dir="own")
    manifest = json.loads(Path("runs/2024-13-05/manifest.json").read_text())
    assert manifest["report"]["caption"] == r"With ${\beta}_1$ and ${n}$, seed 0"
    assert (manifest["cells"][0]["model"]["rho"], manifest["methods"][0]["label"]) == (
        -0.5,
        "my\u00a0PCA",
    )
    assert run_small(r"report.caption=Of ${\alpha}$").status == 0
    assert (
        r"Of ${\alpha}$" in json.loads(Path("runs/s/manifest.json").read_text())["report"].values()
    )


def test_the_callers_hydra_keeps_its_version_base(cli, monkeypatch):
    monkeypatch.setattr(VersionBase.instance(), "version_base", Version("1.1"))
    assert cli("run", "--cfg").status == 0
    assert VersionBase.instance().getbase() == Version("1.1")


def test_a_slurm_job_uses_the_cores_that_it_was_given(run_small, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert "on 1 worker" in run_small("n_jobs=-1").err


def test_a_command_is_quoted_for_windows_there(monkeypatch):
    words = ["simstudy", r"runs\my run", "sizes=[1,2]", "seed=1"]
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        line = command_line(words)
    assert line == r'simstudy "runs\my run" "sizes=[1,2]" seed=1'
