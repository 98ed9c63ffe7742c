"""What the reader refuses, the keys that settle it, and the transforms."""

import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest

from simstudy import read_panel
from simstudy.data import limits
from tests.data.test_reader_forms import BARE, PLAIN

AMBIGUOUS = "date,A\n01/02/2020,1.5\n02/02/2020,2.5\n03/02/2020,3.5\n"


@pytest.mark.parametrize(
    ("text", "message", "keys", "values"),
    [
        (AMBIGUOUS, "row 2, column 'date'.*date_order=dmy", {"date_order": "dmy"}, [1.5, 2.5, 3.5]),
        (
            PLAIN.replace("02-03", "01-30"),
            "row 4, column 'date'.*row 2.*duplicates=",
            {"duplicates": "last"},
            [3.5, 2.5],
        ),
        (
            PLAIN.replace("B", "A"),
            "row 1, column 3: the name A.*duplicates=",
            {"duplicates": "first"},
            [1.5, 2.5, 3.5],
        ),
        (
            PLAIN.replace("2.5,", "halt,"),
            "row 3, column 'A': 'halt'.*na_values",
            {"na_values": "halt"},
            [1.5, np.nan, 3.5],
        ),
        (
            "A,B\n" + BARE.replace("2.5,20.25", "x,x"),
            "row 3, column 'A': 'x'",
            {"na_values": ["x"]},
            [1.5, np.nan, 3.5],
        ),
        (
            "A;B\n1.234;2\n2.500;3\n",
            "row 2, column 'A'.*decimal=",
            {"decimal": "comma"},
            [1234, 2500],
        ),
        (
            'A,B\n"1,234",2\n"2,500",3\n',
            "row 2, column 'A'.*decimal=",
            {"decimal": "comma"},
            [1.234, 2.5],
        ),
        (
            "d,A\n20/01/30,1.5\n20/01/31,2.5\n20/02/03,3.5",
            "start with the year",
            {"date_order": "ymd"},
            [1.5, 2.5, 3.5],
        ),
        ("Date,A\n2020W01,1.5\n2020W02,2.5", "no known form", {"date_column": "none"}, [1.5, 2.5]),
        ("A,B\n50%,1%\n25,2%", "row 3, column 'A'.*percent=true", {"percent": True}, [0.5, 0.25]),
        (PLAIN.replace(".5,", ".5M,"), r"drop=\[2\]", {"drop": 2}, [10.25, 20.25, 30.25]),
        (
            "date,who,x\n2020-01-30,7,1\n2020-01-30,8,3",
            "series_column=",
            {"series_column": "who"},
            [1],
        ),
        (
            "date,permno,prc,ret\n2020-01-30,7,1,2\n2020-01-30,8,3,4",
            "2 fields.*'prc', 'ret'.*field=prc",
            {"field": "ret"},
            [2],
        ),
        (
            "x,A,A\ndate,u,u\n" + PLAIN[9:],
            "the name u",
            {"header": 1, "duplicates": "first"},
            [1.5, 2.5, 3.5],
        ),
        ("id,5,7\nA,1.5,2.5\nB,3.5,4.5", "transpose=true", {"transpose": True}, [1.5, 2.5]),
        ("7203,6758\n" + BARE, "row 1.*header=true", {"header": True}, [1.5, 2.5, 3.5]),
        ("date,id,x,y\n2020-01-30,A,1,2\n2020-01-30,B,3,4\n", "field=NAME", {"field": "y"}, [2]),
        (
            "date,id,x\n2020-01-30,A,1\n2020-01-30,B,3\n2020-01-30,A,2\n",
            "row 4, column 'id'.*row 2",
            {"duplicates": "last"},
            [2],
        ),
    ],
)
def test_a_doubt_names_its_place_and_its_key(write, text, message, keys, values):
    with pytest.raises(ValueError, match=message):
        read_panel(write("f.csv", text))
    np.testing.assert_array_equal(read_panel("f.csv", **keys).iloc[:, 0], values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no table"),
        ("just words\nand more", "no table"),
        ("date,A,B\n", "no table"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "cannot be unpacked"),
        (PLAIN.replace("2.5,", '"2.5,'), "row 3 opens a quote"),
        (PLAIN.replace("2.5,", "2.5 bn,"), "'2.5 bn' is not a number"),
        (b"PK\x03\x04 broken", "workbook"),
        (b"PAR1 broken", "parquet"),
        (PLAIN.replace("01-31", "01-32"), "row 3, column 'date': '2020-01-32'"),
        (PLAIN.replace("2020-01-31", ""), "row 3, column 'date'"),
        (PLAIN.replace("2020-01-30", "2O20-01-30"), "row 2, column 'date'"),
        (PLAIN.replace("2020-02-03", "2020-O2-03"), "row 4, column 'date'"),
        (PLAIN.replace("2.5,", "2,500.5,"), "row 3 has 4 fields"),
        (PLAIN.replace("2.5,", '"2,5",'), "row 3, column 'A': '2,5'"),
        (PLAIN.replace("2.5,", "inf,"), "row 3, column 'A': 'inf'"),
        (PLAIN.replace("2.5,", "2 5,"), "row 3, column 'A': '2 5'"),
        (PLAIN.replace(".5,", ".5M,"), "row 2, column 'A': '1.5M'"),
        (BARE.replace("1.5", "oops"), "row 1, column 1: 'oops'"),
        ("d,A,d,B\n2020-01-30,1,2020-01-29,2\n2020-01-31,1,2020-01-30,2", "other dates"),
    ],
)
def test_faults(write, content, message):
    with pytest.raises(ValueError, match=message):
        read_panel(write("f.csv", content))


def test_limits(write, monkeypatch):
    path = write("f.csv", PLAIN)
    monkeypatch.setattr(limits, "MAX_CELLS", 11)
    with pytest.raises(ValueError, match="4 rows × 3 columns is past the limit"):
        read_panel(path)
    monkeypatch.setattr(limits, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match="the limit is"):
        read_panel(path)


def test_code_pages(write):
    path = write("f.csv", PLAIN.replace("A", "Газ").encode("cp1251"))
    assert "encoding=" in read_panel(path).attrs["notes"][0]
    assert read_panel(path, encoding="cp1251").columns[0] == "Газ"


def test_returns(write):
    path = write("f.csv", PLAIN)
    np.testing.assert_allclose(read_panel(path, "log-returns")["A"], np.log([2.5 / 1.5, 3.5 / 2.5]))
    np.testing.assert_allclose(read_panel(path, "simple-returns", start="2020-02")["A"], [0.4])
    write("f.csv", PLAIN.replace("1.5", "0"))
    with pytest.raises(ValueError, match=r"row 2 \(2020-01-30\), column 'A'.*na_values=\[0\]"):
        read_panel(path, "log-returns")
    assert read_panel(path, "log-returns", na_values=[0])["A"].isna().tolist() == [True, False]
    assert len(read_panel(path, "log-returns", start="2020-02-01")) == 1


def test_fred_codes(write):
    x = np.array([2.0, 3, 7, 11, 19])
    rows = "".join(
        f"{month}/1/2000" + f",{value}" * 7 + "\n" for month, value in enumerate(x, start=1)
    )
    path = write("f.csv", f"sasdate,a,b,c,d,e,f,g\nTransform:,1,2,3,4,5,6,7\n{rows}")
    logs = np.log(x)
    expected = [
        x,
        np.diff(x),
        np.diff(x, 2),
        logs,
        np.diff(logs),
        np.diff(logs, 2),
        np.diff(x[1:] / x[:-1]),
    ]
    panel = read_panel(path, "fred", date_order="mdy")
    np.testing.assert_allclose(panel.T, [series[-3:] for series in expected])
    with pytest.raises(ValueError, match="Transform:"):
        read_panel(write("f.csv", PLAIN), "fred")


def test_resampling_and_the_span(write):
    days = pd.bdate_range("2017-12-01", "2018-02-13")
    path = write("f.csv", pd.DataFrame({"A": np.arange(len(days)) + 1.5}, days).to_csv())
    weekly = read_panel(path, resample="weekly", start=2018)
    assert list(weekly.index) == [*pd.date_range("2018-01-05", "2018-02-09", freq="7D"), days[-1]]
    assert weekly["A"].iloc[0] == days.get_loc("2018-01-05") + 1.5
    assert read_panel(path, end=2017).index[-1] == pd.Timestamp("2017-12-29")
    for keys, message in (
        ({"start": 2030}, "no rows are left"),
        ({"end": "1/2/2018"}, "2018-03-31"),
    ):
        with pytest.raises(ValueError, match=message):
            read_panel(path, **keys)


def test_resampling_leaves_out_holidays_but_not_months(write):
    path = write("f.csv", "date,A\n2020-01-30,1.5\n2020-01-31,.\n2020-03-02,3\n2020-04-01,6")
    assert list(read_panel(path, "simple-returns", resample="daily")["A"]) == [1, 1]
    np.testing.assert_array_equal(
        read_panel(path, "simple-returns", resample="monthly")["A"], [np.nan, np.nan, 1]
    )


def test_gaps(write):
    path = write("f.csv", PLAIN.replace("20.25", "NA"))
    with pytest.raises(
        ValueError, match=r"'B' \(1, first at 2020-01-31\).*3 rows × 1 series.*2 rows × 2"
    ):
        read_panel(path, missing="error")
    assert list(read_panel(path, missing="drop-series")) == ["A"]
    assert list(read_panel(path, missing="drop-rows")["A"]) == [1.5, 3.5]


def test_a_stray_cell_in_the_last_corner_of_a_sheet():
    workbook = openpyxl.Workbook()
    for row in (["date", "A"], ["2020-01-30", 1], ["2020-01-31", 2]):
        workbook.active.append(row)
    workbook.active["XFD1048576"] = 1
    workbook.save("f.xlsx")
    with pytest.raises(ValueError, match="limit"):
        read_panel("f.xlsx")
