"""R's files, which tests/fixtures/r/make.R wrote."""

import gzip
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from simstudy import InputError, read_panel
from simstudy.data import limits
from simstudy.data.formats.detecting import unpacked
from simstudy.data.formats.r_files import read_r_table
from tests.support import DATA

R_FILES = DATA / "r"
ESTIMATES = {
    "rep": [1, 2, 3, 1, 2, 3],
    "n": ["20"] * 6,
    "method": ["ols"] * 3 + ["é"] * 3,
    "b": [0.25, 1.5, None, 0.5, -0.75, 1.25],
    "se": [0.125, 0.25, None, 0.5, 0.5, 0.5],
    "converged": [True, False, None, True, True, True],
    "steps": [3, 50, None, 4, 5, 6],
    "remark": [None, "NA", "", "é", "a", "b"],
    "id": [1, 2, 3, 4, 5, 6],
    "text": ["1", "2", "3", "4", "5", None],
    "sorted": [0.5, 1, 1.5, 2, 2.5, 3],
}


def columns_of(name):
    path, notes = R_FILES / name, []
    with unpacked(path, path.read_bytes(), print) as inner:
        frame = read_r_table(inner, None, notes)
    return frame.astype(object).where(frame.notna(), None).to_dict("list"), notes


@pytest.mark.parametrize("name", ["estimates.rds", "version_2.rds", "text.rds"])
def test_factors_and_each_kind_of_missing_value(name):
    assert columns_of(name) == (ESTIMATES, [])


def test_columns_of_lists():
    notes = ["Left out 'fit', whose cells are not single values."]
    assert columns_of("tibble.rda") == (ESTIMATES, notes)
    assert columns_of("of_lists.rds") == ({"b": [0.5, 1, 1.5], "method": ["ols"] * 3}, [])


@pytest.mark.parametrize("table", ["prices", "dated", 2])
def test_a_panel_among_other_objects(table):
    panel = read_panel(R_FILES / "workspace.RData", table=table)
    assert list(panel.index) == list(pd.date_range("2020-01-01", periods=4))
    assert list(panel.columns) == ["a", "b", "c"]
    np.testing.assert_array_equal(panel["b"], [7, 5.25, 6, 9])


@pytest.mark.parametrize(
    ("name", "table", "phrase"),
    [
        ("workspace.RData", None, "2 tables: prices, dated. Choose one, as in table=prices"),
        ("workspace.RData", "price", "Did you mean 'prices'"),
        ("workspace.RData", 3, "table=3 is not in the file"),
        ("workspace.RData", "fit", "fit is a function, and only a data frame"),
        ("list.rds", None, "its object is a list.*saveRDS"),
        ("unnamed.rds", None, "a matrix without column names"),
        ("raw.rds", None, "a kind of R object that is not read"),
        ("huge.rds", None, "2,000,000,000 rows × 1 column is past the limit"),
        ("../cases/prices.dta", "prices", "table='prices' is not allowed"),
    ],
)
def test_anything_else_is_refused(name, table, phrase):
    with pytest.raises(InputError, match=phrase):
        read_panel(R_FILES / name, table=table)


def test_a_file_that_is_cut_short_is_refused(write):
    content = gzip.decompress((R_FILES / "estimates.rds").read_bytes())
    for length in range(6, len(content), 37):
        with pytest.raises(InputError, match="damaged"):
            read_panel(write("cut.rds", content[:length]))


def test_the_limit_holds_for_what_is_unpacked(write, monkeypatch):
    packed = (R_FILES / "estimates.rds").read_bytes()
    monkeypatch.setattr(limits, "MAX_BYTES", len(packed) + 100)
    with pytest.raises(InputError, match="unpacked, the file has"):
        read_panel(R_FILES / "estimates.rds")
    with pytest.raises(InputError, match="packed twice"):
        read_panel(write("twice.rds", gzip.compress(packed)))


def test_the_parser_is_imported_only_for_an_r_file():
    code = "import sys, simstudy.data.reader; sys.exit('rdata' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
