import html
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.reporting.figures.rates import log_log_fit
from tests.support import ROOT, needs_latex, needs_program

LABEL = "my_fit_50%&<b>$"
AWKWARD = [LABEL, "_a$x^2$#{}~", "[b]--é α"]


def labelled(labels):
    return "estimators=[" + ",".join(f"{{function:pca,label:'{label}'}}" for label in labels) + "]"


def pdf_text(path):
    return subprocess.run(
        ["pdftotext", path, "-"], capture_output=True, encoding="utf-8", check=True
    ).stdout


def compile_table(path, preamble=""):
    source = rf"\documentclass{{article}}{preamble}\usepackage{{booktabs,graphicx}}"
    Path("paper.tex").write_text(source + rf"\begin{{document}}\input{{{path}}}\end{{document}}")
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "paper.tex"], capture_output=True
    )
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0, log
    assert "Overfull" not in log
    assert "Float too large" not in log


def test_the_summary_is_what_the_paper_defines(run_small):
    run_small("replications=25")
    fits = simstudy.load_results("runs/s").query("distribution == 't1' and estimator == 'pca'")
    rows = pd.read_parquet("reports/s/summary.parquet").query(
        "distribution == 't1' and estimator == 'pca'"
    )
    cc, loading, score = (fits[name] for name in ("cc_error", "loading_error", "score_error"))
    assert list(rows["metric"]) == ["MEE-CC", "AVE-FL", "AVE-FS"]
    assert list(rows["value"]) == pytest.approx([cc.median(), loading.mean(), score.mean()])
    assert list(rows["spread"]) == pytest.approx(
        [cc.quantile(0.75) - cc.quantile(0.25), loading.std(), score.std()]
    )
    assert rows["mcse"].iloc[1] == pytest.approx(loading.sem())
    assert rows["replications_needed"].iloc[1] == np.ceil((1.96 * loading.std() / 0.005) ** 2)

    wide = (
        simstudy.load_results("runs/s")
        .query("distribution == 't1'")
        .pivot(index="replication", columns="estimator", values="score_error")
    )
    difference = pd.read_parquet("reports/s/differences.parquet").iloc[-1]
    paired = wide["pca"] - wide["rts"]
    assert (difference["difference"], difference["mcse"]) == pytest.approx(
        (paired.mean(), paired.sem())
    )


def test_the_papers_values_are_reproduced(run_small):
    finished = run_small("scenario=B", "sizes=[150,100]", "replications=200")
    comparison = pd.read_parquet("reports/s/comparison.parquet")
    published = pd.read_csv(ROOT / "conf/published/he_2022.csv").query(
        "rho == 0.5 and p == 150 and distribution in ('gaussian', 't1')"
    )
    assert list(comparison["published"]) == list(published["value"])
    assert list(comparison["is_stable"]) == [False] * 12
    np.testing.assert_allclose(
        comparison["tolerance"], 0.005 + 3 * comparison["mcse"] * np.sqrt(1.2)
    )
    assert "12 of 12 published values agree" in finished.out
    assert "Too few" not in finished.out


def test_a_wrong_value_differs(run_small):
    table = pd.read_csv(ROOT / "conf/published/he_2022.csv").assign(value=9.01)
    table.to_csv("wrong.csv", index=False)
    assert (
        "0 of 12 published values agree" in run_small("sizes=[150,100]", "published=wrong.csv").out
    )


@pytest.mark.parametrize(
    ("arguments", "n_judged"),
    [
        (["scenario=C", "distributions=[{function:t,df:3,label:mine}]", "sizes=[250,100]"], 24),
        (["model.theta=[1,2]"], 12),
        (["scenario=B", "model.J=5"], 0),
        (["model.snr=0.4"], 0),
        (["distribution.t1.df=1.5"], 6),
        (["estimators={function:huber_pca,label:rts}"], 0),
        (["estimator.rts.n_factors=4"], 6),
        (["model.outliers=[0,0.01]"], 12),
    ],
)
def test_only_the_papers_cells_get_a_verdict(run_small, arguments, n_judged):
    finished = run_small("sizes=[150,100]", "replications=3", *arguments)
    assert len(pd.read_parquet("reports/s/comparison.parquet")) == n_judged
    assert ("Too few replications (3)" if n_judged else "no verdict") in finished.out


def test_one_replication_and_no_noise(run_small):
    finished = run_small(
        "replications=1",
        "model.theta=[0,1]",
        "sizes=[150,100]",
        "report.figures=[boxplots,figure1,cost]",
    )
    assert finished.status == 0
    assert pd.read_parquet("reports/s/comparison.parquet")["agrees"].isna().all()


def test_table_options_and_stale_files(run_small, cli):
    run_small("report.figures=[figure1]")
    assert Path("reports/s/figure1.pdf").exists()
    cli(
        "report",
        "runs/s",
        "report.digits=3",
        "report.bold=true",
        "report.standard_errors=true",
        "report.figures=[]",
    )
    assert not Path("reports/s/figure1.pdf").exists()
    best = pd.read_parquet("reports/s/summary.parquet").query(
        "distribution == 't1' and metric == 'AVE-FL'"
    )
    best = best.loc[best["value"].idxmin()]
    assert (
        rf"\textbf{{{best['value']:.3f}}} ({best['mcse']:.2g})"
        in Path("reports/s/table.tex").read_text()
    )
    cli("report", "runs/s", "replications=3").assert_refused("unknown key")


@needs_latex()
@pytest.mark.parametrize("n_sizes", [1, 5])
def test_any_table_compiles_and_fits_the_page(run_small, n_sizes):
    sizes = ",".join(f"[{10 + extra},10]" for extra in range(n_sizes))
    labels = [*AWKWARD, '中文 \\ " | `', "a very long label " * 3, "(c)"]
    run_small(
        f"sizes=[{sizes}]",
        "model.theta=range(1,9)",
        labelled(labels),
        "report.bold=true",
        "replications=2",
    )
    compile_table("reports/s/table.tex")


@needs_latex("lmodern")
@needs_program("pdftotext", "-v")
def test_labels_come_out_as_typed_in_latex_and_figures(run_small):
    run_small(
        labelled(AWKWARD), "distributions={function:t3,label:'$t$_50%'}", "report.figures=figure1"
    )
    compile_table("reports/s/table.tex", r"\usepackage[T1]{fontenc}\usepackage{lmodern}")
    for document in ("paper.pdf", "reports/s/figure1.pdf"):
        for label in [*AWKWARD, "$t$_50%"]:
            assert label in pdf_text(document)


@needs_program("chromium")
def test_the_page_in_a_browser(run_small, tmp_path):
    run_small(labelled([LABEL, "<script>x</script>"]), "sizes=[150,100]", "report.figures=boxplots")
    page = Path("reports/s/index.html").read_text("utf-8")
    assert set(re.findall(r'(?:src|href)="(.)', page)) == {"d", "#"}  # data and anchors only
    probe = "<script>onload = () => document.title = "
    probe += "[...document.images].filter(i => i.naturalWidth).length"
    probe += " + ' images, ' + document.querySelectorAll('b, script').length + ' tags'</script>"
    Path("alone.html").write_text(page + probe, "utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        "chromium",
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "alone.html").as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout
    assert "<title>3 images, 1 tags</title>" in dom
    for text in (
        LABEL,
        "Paired differences",
        "Time per fit",
        "simstudy run name=s",
        np.__version__,
    ):
        assert text in html.unescape(dom)


def test_slopes_and_their_errors():
    sizes, rng = np.array([50.0, 100, 200, 400]), np.random.default_rng(0)
    assert log_log_fit(sizes, 3 / sizes**2, 0 * sizes) == pytest.approx((-2, 0))
    noisy = [
        log_log_fit(sizes, (1 + 0.02 * rng.standard_normal(4)) / sizes, 0.02 / sizes)
        for _ in range(2000)
    ]
    slopes, errors = np.transpose(noisy)
    assert errors.mean() == pytest.approx(slopes.std(), rel=0.05)


def test_the_theorems_rates(cli):
    sizes = "sizes=[[120,40],[120,120],[40,120],[40,40],[120,80],[80,120]]"
    cli(
        "run",
        "scenario=rates",
        sizes,
        "distributions=t1",
        "replications=300",
        "n_jobs=1",
        "report.figures=rates",
    )
    rates = pd.read_parquet("reports/rates/rates.parquet").set_index("estimator")
    is_near_theory = (rates["slope"] + 1).abs() < 0.1 + 3 * rates["mcse"]
    assert list(is_near_theory["rts"]) == [True] * 3
    assert list(is_near_theory["pca"]) == [False] * 3
    assert Path("reports/rates/rates.png").exists()
