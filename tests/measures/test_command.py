"""`simstudy performance`, on files as their users save them."""

import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from tests.measures.test_performance import ESTIMATES, REGRESSION
from tests.support import REAL_FILES, assert_same, needs_real_files

PLAIN = """rep,n,method,b,se
1,20,None,0.25,0.125
2,20,None,1.5,0.25
3,20,None,NA,NA
1,20,é,0.5,Inf
2,20,é,-0.75,0.5
3,20,é,1.25,0.5
"""
FRAME = pd.read_csv(io.StringIO(PLAIN), keep_default_na=False, na_values="NA")
KEYS = "estimate=b se=se truth=0.5 method=method by=[n] replication=rep".split()
QUICK = "out=out", "report.figures=[]"
HEAD, *ROWS = PLAIN.splitlines(keepends=True)


def expected():
    keys = {"method": "method", "by": "n", "replication": "rep"}
    return simstudy.performance(FRAME, "b", "se", 0.5, **keys)


def written():
    return pd.read_parquet("out/summary.parquet")


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        ("Results of 3 May\n\n" + PLAIN + "\nSource: our own\n").encode("cp1252"),
        PLAIN.replace(",", ";").replace(".", ",").replace("-", "−"),
        PLAIN.replace(",", "\t").replace("NA", ".").encode("utf-16"),
        HEAD.upper() + "".join(ROWS[:3]) + HEAD.upper() + "".join(ROWS[3:]),
        (HEAD + "".join(f'"{at}",{row}' for at, row in enumerate(ROWS))).replace(",", " "),
        gzip.compress(PLAIN.encode(), mtime=0),
    ],
    ids=["plain", "titled", "semicolons", "utf-16", "joined", "write.table", "gzip"],
)
def test_text_in_any_form(cli, write, content):
    assert cli("performance", write("e.csv", content), *KEYS, *QUICK).status == 0
    assert_same(written(), expected())


@pytest.mark.parametrize("suffix", ["parquet", "xlsx", "dta"])
def test_stored_frames_and_workbooks(cli, suffix):
    frame = FRAME.replace(np.inf, np.nan).assign(n=np.float32(0.1 if suffix == "dta" else 0.5))
    if suffix == "xlsx":
        pytest.importorskip("openpyxl")
    save = {"parquet": frame.to_parquet, "xlsx": frame.to_excel, "dta": frame.to_stata}[suffix]
    save(f"e.{suffix}")
    assert cli("performance", f"e.{suffix}", *KEYS, *QUICK).status == 0
    assert_same(written(), expected().assign(n=0.1 if suffix == "dta" else 0.5))


def test_the_command_gives_what_the_function_does(cli):
    keys = [f"{key}={value}".replace("'", "") for key, value in REGRESSION.items()]
    finished = cli("performance", ESTIMATES / "regression.csv", *keys, "level=0.9", *QUICK)
    frame = pd.read_csv(ESTIMATES / "regression.csv")
    pd.testing.assert_frame_equal(written(), simstudy.performance(frame, level=0.9, **REGRESSION))
    assert "90% t intervals" in finished.out
    assert "34 of the 1,400 estimates of weighted do not count" in finished.out
    assert "not computed" not in finished.out


def test_the_folder_keeps_what_is_the_users(cli, write):
    own = write("out/figure1.pdf", "mine")
    cli("performance", write("e.csv", PLAIN), *KEYS, *QUICK)
    assert own.read_text() == "mine"
    assert {"table.tex", "index.html"} < {path.name for path in Path("out").iterdir()}


def test_common_replications_and_published_values(cli, write):
    write("theirs.csv", "n,method,metric,value\n20,None,bias,0.4\n20,é,bias,99\n")
    finished = cli("performance", write("e.csv", PLAIN), *KEYS, *QUICK, "published=theirs.csv")
    assert "1 of 2 published values agree" in finished.out
    assert finished.out.split("These differ:\n")[1].split()[7:13] == "n = 20 é bias 99".split()
    cli("performance", "e.csv", *KEYS, *QUICK, "report.common=true")
    assert list(written().query("metric == 'bias'")["value"]) == [1, -1.25]


@needs_real_files
def test_the_estimates_of_morris_white_and_crowther(cli):
    published = pd.read_csv(REAL_FILES.parent / "paper" / "morris_2019.csv")
    keys = "estimate=theta se=se truth=-0.5 method=method by=dgm replication=idrep reference=2"
    cli("performance", REAL_FILES / "morris_estimates.dta", *keys.split(), *QUICK)
    ours = written().assign(
        gamma=lambda own: own["dgm"].map({1: 1, 2: 1.5}),
        estimator=lambda own: own["method"].map({1: "exponential", 2: "weibull", 3: "cox"}),
    )
    both = published.merge(ours, on=["gamma", "estimator", "metric"])
    rounding = np.where(both["metric"].isin(["se_error", "precision_gain"]), 0.005, 0.00005)
    assert len(both) == 46
    assert ((both["value_x"] - both["value_y"]).abs() <= 1.0001 * rounding).all()


@pytest.mark.parametrize(
    ("content", "key", "phrase"),
    [
        (PLAIN + ROWS[1], "", "rows 3, 8 have the same n=20, method=None, rep=2"),
        (PLAIN, "se=std", "se=std: there is no such column"),
        (PLAIN.replace("1.5", "failed"), "", "the text 'failed' among its numbers, in row 3"),
        (PLAIN.replace("1.5", "1,5"), "", "row 3 has more fields"),
        ("rep;n;method;b;se\n1;2;a;1,234;1,500", "", "decimal=comma"),
        (HEAD, "", "no rows of estimates"),
        ("", "", "it is empty"),
        (PLAIN, "level=95", "error: level=95 is not allowed"),
        (PLAIN, "reference=e", "reference=e is not known"),
        (PLAIN, "report.where.n=30", "Choose from: 20"),
        (PLAIN, "report.exclude=[warned]", "needs a run"),
    ],
)
def test_a_file_that_cannot_be_summarised_is_refused(cli, write, content, key, phrase):
    file = write("e.csv", content)
    cli("performance", file, *KEYS, *QUICK, *key.split()).assert_refused(phrase)
    assert not Path("out").exists()


def test_words_for_a_failure_and_labels_that_are_nearly_one(cli, write):
    file = write("e.csv", PLAIN.replace("NA,NA", "failed,-999"))
    cli("performance", file, *KEYS, *QUICK, "na_values=[failed,-999]")
    assert_same(written(), expected())
    finished = cli("performance", write("e.csv", PLAIN + "4,20,none,1,1"), *KEYS, *QUICK)
    assert "has both 'None' and 'none'" in finished.out
