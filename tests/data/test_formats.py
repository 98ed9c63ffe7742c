"""Files of other programs, and files that are too large."""

import gzip
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.io

from simstudy import read_panel
from simstudy.data import limits
from simstudy.data.formats import detecting as formats
from tests.data.test_reader_forms import DATES, PANEL, assert_is
from tests.support import DATA

CASES = DATA / "cases"
# What prices.xpt and prices.sav were written from.
STORED = pd.DataFrame({"A": [1.5, 0, 3.5], "B": [10.25, np.nan, 30.25]}, DATES)


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zip"])
def test_compressed_files(suffix):
    PANEL.to_csv(f"f.csv.{suffix}")
    assert_is(read_panel(f"f.csv.{suffix}"), PANEL)


def test_stata_keeps_its_dates():
    PANEL.reset_index(names="date").to_stata(
        "f.dta", write_index=False, convert_dates={"date": "td"}, version=118
    )
    assert_is(read_panel("f.dta"), PANEL)


def test_sas_transport_keeps_its_dates_and_zeros():
    assert_is(read_panel(CASES / "prices.xpt"), STORED)


def test_spss():
    pytest.importorskip("pyreadstat")
    assert_is(read_panel(CASES / "prices.sav"), STORED)


def test_spss_names_the_package_that_it_needs(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(ValueError, match=r"an SPSS file.*pip install pyreadstat"):
        read_panel(CASES / "prices.sav")


@pytest.mark.parametrize("version", ["4", "5"])
def test_matlab_files_are_named(version):
    scipy.io.savemat("f.mat", {"x": np.eye(3)}, format=version)
    with pytest.raises(ValueError, match=r"a MATLAB file.*writematrix"):
        read_panel("f.mat")


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ((CASES / "prices.xpt").read_bytes()[:-7], "SAS transport"),
        (bytes(12) + b"\xc2\xea\x81\x60" + bytes(400), "SAS"),
        (b"<stata_dta><header>", "Stata"),
    ],
    ids=["xpt", "sas7bdat", "dta"],
)
def test_a_damaged_file_is_named_as_what_it_is(write, content, name):
    with pytest.raises(ValueError, match=rf"cannot be opened as {name} \("):
        read_panel(write("f", content))


def test_a_stata_file_is_measured_before_it_is_loaded(monkeypatch):
    PANEL.to_stata("f.dta", write_index=False)
    monkeypatch.setattr(limits, "MAX_CELLS", 5)
    monkeypatch.delattr(pd.io.stata.StataReader, "read")
    with pytest.raises(ValueError, match="3 rows × 2 columns is past the limit"):
        read_panel("f.dta")


@pytest.mark.parametrize("unit", [b"1,2\n", b"1,", b"\n", b"1 2\n"], ids=repr)
def test_packed_text_is_counted_before_it_is_parsed(write, monkeypatch, unit):
    path = write("f.csv.gz", gzip.compress(unit * (2**21 // len(unit)), compresslevel=1))
    monkeypatch.setattr(limits, "MAX_CELLS", 10**6)
    monkeypatch.delattr(formats, "read_delimited")
    with pytest.raises(ValueError, match="past the limit of 1,000,000 cells"):
        read_panel(path)


def test_packed_text_is_refused_before_all_of_it_is_unpacked(write, monkeypatch):
    # The end is cut off, so unpacking all of it would give another message.
    path = write("f.csv.gz", gzip.compress(b"1,2\n" * 2**20, compresslevel=1)[:-9])
    monkeypatch.setattr(limits, "MAX_CELLS", 10**6)
    monkeypatch.setattr(formats, "_BLOCK_BYTES", 2**20)
    monkeypatch.setattr(formats, "_BYTES_BEFORE_CHECK", 2**21)
    with pytest.raises(ValueError, match="past the limit"):
        read_panel(path)
