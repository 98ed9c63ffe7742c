"""Studies that have nothing to do with factors: dicts from model to method to summary."""

import html
import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from tests.support import needs_latex

CODE = """
import numpy as np, pandas as pd, simstudy

def line(rng, N, slope=2.0):
    x = rng.standard_normal(N)
    return {"x": x, "y": slope * x + rng.standard_normal(N), "slope": slope,
            "cube": np.ones((2, 3, 4)), "frame": pd.DataFrame({"x": x})}

def ols(x, y):
    estimate = x @ y / (x @ x)
    x *= 0  # its own copy
    return {"value": estimate, "se": 1 / len(y) ** 0.5}

def signs(x, y, cube, frame):
    return np.sign(x) @ y / np.abs(frame["x"]).sum() * cube.mean()

def hides(x, y, N=10):
    return N

def masked(x):
    return np.ma.masked_greater(x, -1.5).mean()

def tiny(x):
    return {"value": -1e-5, "converged": False}

def needs(x, weights):
    return 0

def error(fit, truth):
    return fit.value - truth.slope

def never(fit, truth):
    return float("nan")

def in_dict(rng, N):
    panel, loadings, factors = simstudy.paper_model(rng, 30, N, 2)
    return {"panel": panel, "loadings": loadings, "factors": factors}

def total(panel, n_factors, theta, loadings):
    return theta + len(loadings)
"""
STUDY = r"""
model: {function: own.py:line, N: [20, 80]}
sizes: null
replications: 200
n_jobs: 1
estimators: [own.py:ols, own.py:signs]
metrics:
  - {function: own.py:error, summary: [mean, sd, q90], best: 0}
  - {function: own.py:error, label: relative, summary: rms, relative_to: ols}
  - {output: se}
report:
  figures: [qq, histogram, boxplots]
  x: N
  columns: [error, relative, se]
  caption: 'Slopes $\hat\beta$ cost $5 and $6, 100% <b> $\input{x}$'
  names: {ols: '$\hat\beta_{\mathrm{OLS}}$', N: '$N$', N=20: small & few, typo: x}
"""
KEYS = "run", "--config-dir", ".", "scenario=slopes"
QUICK = "replications=3", "report.figures=[]", "report.x=[]", "report.columns=[]", "report.names={}"


@pytest.fixture(autouse=True)
def files(write):
    write("own.py", CODE)
    write("slopes.yaml", STUDY)


@pytest.fixture(scope="module")
def slopes(tmp_path_factory):
    """The folder of the whole study, run once."""
    folder = tmp_path_factory.mktemp("slopes")
    (folder / "own.py").write_text(CODE)
    (folder / "slopes.yaml").write_text(STUDY)
    places = {"runs_dir": folder / "runs", "reports_dir": folder / "reports"}
    simstudy.run(scenario="slopes", config_dir=folder, **places)
    return folder


def test_every_summary_is_that_of_the_stored_results(slopes):
    results = simstudy.load_results(slopes / "runs/slopes")
    assert {"p", "n", "n_factors", "distribution"}.isdisjoint(results.columns)
    summary = pd.read_parquet(slopes / "reports/slopes/summary.parquet")
    found = summary.query("N == 80 and estimator == 'signs'").set_index(["metric", "summary"])
    errors = results.query("N == 80").pivot(index="replication", columns="estimator")[
        "metric.error"
    ]
    rms = (errors**2).mean() ** 0.5
    expected = {
        ("error", "mean"): errors["signs"].mean(),
        ("error", "sd"): errors["signs"].std(),
        ("error", "q90"): errors["signs"].quantile(0.9),
        ("relative", "rms"): rms["signs"] / rms["ols"],
        ("se", "mean"): np.nan,
    }
    assert found["value"].to_dict() == pytest.approx(expected, nan_ok=True)
    assert (summary["failures"] == 0).all()
    # The theory: least squares has the variance 1/(N − 2), and signs about π/2 times as much.
    assert rms["ols"] == pytest.approx(78**-0.5, rel=0.15)
    relative = found.loc["relative", "rms"]
    assert abs(relative["value"] - np.sqrt(np.pi / 2)) < 3 * relative["mcse"]
    differences = pd.read_parquet(slopes / "reports/slopes/differences.parquet")
    difference = differences.query("N == 80 and summary == 'sd'")["difference"].item()
    assert difference == pytest.approx(errors["signs"].std() - errors["ols"].std())


@pytest.mark.whole_report
def test_the_report_names_what_it_shows(slopes):
    folder = slopes / "reports/slopes"
    stems = {path.stem for path in folder.glob("*.png")}
    assert {"qq_error", "histogram_se", "curve_N_error_sd", "curve_N_relative"} < stems
    assert "boxplot_relative" not in stems
    page = (folder / "index.html").read_text("utf-8")
    text = html.unescape(re.sub(r'<img class="formula"[^>]*alt="([^"]*)"[^>]*>', r"[\1]", page))
    for phrase in (
        r"Slopes [\hat\beta] cost $5 and $6, 100% <b> $\input{x}$.",
        "by the mean, the standard deviation and the 90% quantile for error; by the root mean",
        r"for relative, relative to that of [\hat\beta_{\mathrm{OLS}}]; and by the mean for se.",
        "small & few",
        "report.names has typo",
        r"$\input{x}$ is printed as text",
        "The estimator signs returns no 'se'",
        "The dotted line is the aim, 0.",
    ):
        assert phrase in text
    assert "<b>" not in page
    for phrase in ("†", "(p, n)", "number of factors", "Warning", "\ue000"):
        assert phrase not in text


@needs_latex("amsmath", "amssymb")
def test_the_table_compiles_with_its_mathematics(slopes, write):
    table = (slopes / "reports/slopes/table.tex").read_text("utf-8")
    assert r"$\hat\beta_{\mathrm{OLS}}$" in table
    assert r"\input" not in table
    preamble = table.splitlines()[0].removeprefix("% Needs ").rstrip(".")
    write(
        "main.tex", rf"\documentclass{{article}}{preamble}\begin{{document}}{table}\end{{document}}"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "main"], capture_output=True, check=True)


def test_published_values_and_replay_need_no_sizes(slopes, cli, write):
    run, quick = slopes / "runs/slopes", ("report.figures=[]", "report.x=[]")
    rows = "N,estimator,metric,summary,value,data.page\n80,ols,error,sd,0.11,7\n20,ols,error,sd,9,8"
    write("theirs.csv", rows)
    assert "1 of 2 published values agree" in cli("report", run, "published=theirs.csv", *quick).out
    assert list(pd.read_parquet("reports/slopes/comparison.parquet")["page"]) == [8, 7]
    write("theirs.csv", "N,estimator,metric,value\n80,ols,error,0.11")
    cli("report", run, "published=theirs.csv", *quick).assert_refused("column 'summary'")
    replayed = cli("replay", run, "N=20", "replication=3", "estimator=ols", "save=draw.npz")
    stored = simstudy.load_results(run).query("N == 20 and replication == 3 and estimator == 'ols'")
    assert f"error={stored['metric.error'].item()!r}" in replayed.out
    assert np.load("draw.npz")["cube"].shape == (2, 3, 4)


@pytest.mark.whole_report
def test_what_plays_no_part_gets_a_warning(cli):
    metrics = "metrics=[{output:value,summary:share},{output:vlaue},own.py:never]"
    finished = cli(*KEYS, *QUICK, "estimators=[own.py:hides]", "distributions=[t1]", metrics)
    page = html.unescape(Path("reports/slopes/index.html").read_text("utf-8"))
    for warning in (
        "Warning: distributions has no effect",
        "Warning: the estimator hides uses its own default for 'N'",
        "Warning: value is summarised as a share",
        "Warning: the estimator hides returns no 'vlaue'",
    ):
        assert warning in finished.out
        assert f'class="caution">{warning}' in page
    assert finished.status == 0
    assert "fail" not in finished.out
    assert "†" not in finished.out


@pytest.mark.parametrize(
    ("key", "phrase"),
    [
        ("estimators=[own.py:needs] metrics=[own.py:error]", "nothing fills its 'weights'"),
        ("estimators=[rts] metrics=[own.py:error]", "nothing fills its 'panel'"),
        ("metrics=[cc_error]", "need the model's panel, loadings and factors"),
        ("metric.relative.relative_to=osl", "Did you mean 'ols'"),
        ("metric.error.summary=[mean,variance]", "summary=variance is not known"),
        ("metric.error.sumary=mean", "Did you mean 'summary'"),
        ("report.figures=[rates]", "sizes=null"),
        ("sizes=[10,10]", "set sizes=null"),
    ],
)
def test_a_study_that_cannot_work_is_refused(cli, key, phrase):
    cli(*KEYS, *QUICK, *shlex.split(key)).assert_refused(phrase)


def test_built_ins_work_on_a_dict_that_has_their_parts():
    model = {"function": "own.py:in_dict", "N": 25}
    keys = {"replications": 4, "n_jobs": 1, "report": {"figures": []}}
    summary = simstudy.run(name="x", sizes=None, model=model, factor_rules=["er"], **keys)
    assert len(summary) == 6
    assert summary["value"].between(0.01, 0.4).all()
    assert pd.read_parquet("reports/x/factor_counts.parquet")["replications"].item() == 4


def test_a_method_of_the_papers_model_gets_what_it_names(run_small):
    finished = run_small("estimators=own.py:total", "metrics={output:value}", "model.theta=2")
    assert set(simstudy.load_results("runs/s")["value"]) == {42}
    assert "number of factors" not in finished.out


@pytest.mark.whole_report
def test_a_boxplot_of_raw_errors_is_not_labelled_rmse(cli):
    metric = "metrics={function:own.py:error,label:RMSE,summary:rms}"
    cli(*KEYS, *QUICK, metric, "report.figures=[boxplots]")
    page = Path("reports/slopes/index.html").read_text("utf-8")
    assert re.findall(r"<figcaption[^>]*>([^.]*)", page) == ["error, by replication"]


def test_a_masked_number_is_not_zero_and_is_in_no_pair(cli):
    keys = "estimators=[own.py:masked,own.py:ols]", "model.N=10", "replications=20"
    cli(*KEYS, *QUICK, *keys, "metrics={output:value,relative_to:masked}")
    results = simstudy.load_results("runs/slopes")
    values = results.pivot(index="replication", columns="estimator")["value"]
    assert 0 < values["masked"].count() == (values["masked"] <= -1.5).sum() < 20
    means = values.dropna().mean()
    ratios = pd.read_parquet("reports/slopes/summary.parquet")["value"]
    assert list(ratios) == pytest.approx([1, means["ols"] / means["masked"]])


def test_a_table_says_what_its_digits_and_its_bold_may_hide(cli):
    keys = "estimators=own.py:tiny", "metrics={output:value}", "report.bold=true"
    out = cli(*KEYS, *QUICK, *keys).out
    assert "printed as 0. Try report.digits=6." in out
    assert "give the metric best: 0" in out
    assert "include 6 fits that did not converge" in Path("reports/slopes/table.tex").read_text()
