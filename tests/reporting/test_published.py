"""Verdicts against any paper's values."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from simstudy.generator.model import DEFAULTS
from tests.support import ROOT

ROWS = "distribution,estimator,metric,value\ngaussian,rts,loading_error,0.2\nt1,PCA,AVE-FS,0.900\n"


def comparison(name="s"):
    return pd.read_parquet(f"reports/{name}/comparison.parquet")


@pytest.mark.parametrize(
    "content",
    [
        ROWS,
        "Table 2\r\n" + ROWS.replace(",", ";").replace(".", ","),
        ROWS.replace(",", "\t").encode("utf-16"),
    ],
    ids=["plain", "semicolons", "utf-16"],
)
def test_the_rounding_is_read_from_the_file(run_small, cli, write, content):
    path = write("theirs.csv", content)
    assert "1 of 2 published values agree." in run_small(f"published={path}").out
    table = comparison()
    assert list(table["published"]) == [0.2, 0.9]
    np.testing.assert_allclose(
        table["tolerance"], [0.05, 0.0005] + 3 * table["mcse"] * np.sqrt(1.006)
    )
    path.unlink()
    assert "1 of 2" in cli("report", "runs/s").out
    page = Path("reports/s/index.html").read_text("utf-8")
    assert page.index("1 of 2 published") < page.index("What was simulated")


def test_zeros_that_a_spreadsheet_dropped_do_not_widen_the_allowance(run_small, write):
    rows = "".join(f"{theta},er,{value}\n" for theta, value in enumerate([3, 2.95, *[2.5] * 8], 1))
    write("theirs.csv", "theta,rule,value\n" + rows)
    run_small(
        "published=theirs.csv", "factor_rules=er", "model.theta=range(1,11)", "distributions=t3"
    )
    assert set(comparison()["rounding"]) == {0.005}


@pytest.mark.parametrize(
    ("content", "phrase"),
    [
        ("p,n,mean\n40,30,1", "no column 'value'"),
        ("estimator,metric,value\nrts,AVE-FL,about 1", "line 2"),
        ("estimator,metric,value\nrts,AVE-FL,0,25", "more fields"),
        ("thta,estimator,metric,value\n1,rts,AVE-FL,0.2", "Did you mean 'theta'"),
        ("estimator,value\nrts,0.2", "names no metric"),
        ("metric,value\nAVE-FL,0.2", "names no method"),
    ],
)
def test_a_faulty_file_is_refused_before_the_work(run_small, write, content, phrase):
    run_small(f"published={write('theirs.csv', content)}").assert_refused(phrase)
    assert not Path("runs").exists()


def test_the_papers_file_fixes_every_parameter_of_the_model():
    columns = pd.read_csv(ROOT / "conf" / "published" / "he_2022.csv").columns
    assert DEFAULTS.keys() - set(columns) == {
        "missing_pattern",
        "outlier_size",
    }  # idle at a share of 0


def test_bai_and_ng_at_one_size(cli):
    assert cli("run", "scenario=bai_ng", "sizes=[100,60]", "n_jobs=1").status == 0
    table = comparison("bai_ng")
    assert len(table) == 48
    first_six = table[~table["design"].isin(["VII", "VIII"])]
    assert first_six["agrees"].sum() >= 35
    assert first_six["published"].std() > 1


def test_a_row_that_matches_nothing_is_named(run_small, write):
    finished = run_small(f"published={write('theirs.csv', ROWS.replace('AVE-FS', 'AVE-SF'))}")
    assert "answers to line 3 of theirs.csv" in finished.out
