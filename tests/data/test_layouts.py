"""Layouts from real files, each written small, with the right panel worked out by pandas."""

import numpy as np
import pandas as pd
import pytest

from simstudy import read_panel
from tests.data.test_reader_forms import BARE, PANEL, PLAIN, assert_is
from tests.data.test_real_files import by_year, pivoted
from tests.support import DATA

CASES = DATA / "cases"
ACROSS = PANEL.T.rename(columns=lambda date: f"{date:%Y-%m-%d}").to_csv(index_label="name")


@pytest.mark.parametrize(
    ("name", "columns", "n_gaps"),
    [
        ("long_two_gaps.csv", ("Year", "Code", "growth"), 2),
        ("long_blank_start.csv", ("year", "land", "growth"), 3),
    ],
)
def test_gaps_do_not_end_a_long_table(name, columns, n_gaps):
    panel = read_panel(CASES / name)
    assert_is(panel, by_year(pivoted(pd.read_csv(CASES / name), *columns)))
    assert (panel.shape, panel.isna().sum().sum()) == ((15, 5), n_gaps)


def test_years_before_the_range_of_nanoseconds():
    panel = read_panel(CASES / "year_1550.csv")
    expected = pivoted(pd.read_csv(CASES / "year_1550.csv"), "Year", "Code", "height")
    assert_is(panel.set_axis(panel.index.year), expected)
    assert panel.index[0].year == 1550


@pytest.mark.parametrize(
    ("name", "n_labels", "names"),
    [
        (
            "names_carried_down.csv",
            4,
            ["Arland", "North Cape Borvia", "South Cape Borvia", "Cestan", "Dornia", "Elbora"],
        ),
        ("id_before_name.csv", 3, ["Ashby", "Brill", "Corve", "Dunmow"]),
    ],
)
def test_series_in_rows_are_named_by_their_own_words(name, n_labels, names):
    panel = read_panel(CASES / name)
    assert list(panel.columns) == names
    np.testing.assert_array_equal(panel, pd.read_csv(CASES / name).iloc[:, n_labels:].T)
    assert panel.attrs["warnings"] == []


def test_an_identifier_is_added_only_to_names_that_repeat(write):
    rows = "7,Ashby,1.5,2,3\n8,Brill,4.5,5,6\n9,Ashby,7.5,8,9\n"
    panel = read_panel(write("f.csv", f"id,town,2020-01-31,2020-02-29,2020-03-31\n{rows}"))
    assert list(panel.columns) == ["Ashby 7", "Brill", "Ashby 9"]


def test_names_to_the_right_of_their_rows(write):
    text = "2020-01-30,2020-01-31,2020-02-03,name\n1.5,2.5,3.5,A\n10.25,20.25,30.25,B\n"
    assert_is(read_panel(write("f.csv", text)), PANEL)


def test_a_footer_below_series_in_rows_is_no_series(write):
    panel = read_panel(write("f.csv", f"{ACROSS}\nSource: our own survey\n"))
    assert_is(panel, PANEL)
    assert "Skipped row 5 below the data." in panel.attrs["notes"]


def test_header_rows_of_numbers():
    path = CASES / "two_numeric_header_rows.csv"
    expected = pd.read_csv(path, skiprows=[0, 1, 3, 4], index_col=0, parse_dates=True)
    assert expected.shape == (15, 4)
    assert_is(read_panel(path), expected)


def test_a_stray_cell_below_the_table():
    path = CASES / "stray_cell_below.csv"
    panel = read_panel(path)
    assert_is(panel, pd.read_csv(path, nrows=15, index_col=0, parse_dates=True))
    assert "Skipped row 17 below the data, starting '4.4'." in panel.attrs["notes"]


def test_24_o_clock_is_the_next_midnight():
    hours = pd.date_range("2022-03-14 01:00", periods=48, freq="h")
    expected = pd.read_csv(CASES / "hour_24.csv", index_col=0).set_axis(hours)
    assert_is(read_panel(CASES / "hour_24.csv"), expected)


def test_hours_in_a_column_of_their_own(write):
    hours = pd.date_range("2022-03-14 01:00", periods=48, freq="h")
    loads = pd.DataFrame(np.arange(96).reshape(48, 2) + 0.5, hours, ["north", "south"])
    table = loads.assign(date=["2022-03-14"] * 24 + ["2022-03-15"] * 24, hour=[*range(1, 25)] * 2)
    wide = write("wide.csv", table[["date", "hour", "north", "south"]].to_csv(index=False))
    long = write("long.csv", table.melt(["date", "hour"], var_name="zone").to_csv(index=False))
    assert_is(read_panel(wide), loads)
    assert_is(read_panel(long), loads)

    one_zone = write("one.csv", table[["date", "hour", "north"]].to_csv(index=False))
    for by_hour in (read_panel(one_zone), read_panel(wide, field="north")):
        np.testing.assert_array_equal(by_hour, loads["north"].to_numpy().reshape(2, 24))


def test_two_columns_name_the_series_of_a_long_table(write):
    names = ["Arland F", "Arland M", "Borvia F", "Borvia M"]
    panel = pd.DataFrame(np.arange(12).reshape(3, 4) + 0.5, PANEL.index, names)
    rows = [f"{name.replace(' ', ',')},{date},{x}" for (date, name), x in panel.stack().items()]
    assert_is(read_panel(write("f.csv", "\n".join(["land,sex,date,rate", *rows]))), panel)
    # A single revised value is a fault to report, and no second series.
    revised = [*rows[::2], rows[1]]
    with pytest.raises(ValueError, match="stands already"):
        read_panel(write("f.csv", "\n".join(["land,sex,date,rate", *revised])))


def test_ages_name_the_series_of_a_table_in_columns_of_spaces(write):
    rates = pd.DataFrame(np.arange(12).reshape(3, 4) / 8, [2000, 2001, 2002], [*"012", "3+"])
    rows = [f"  {year}   {age:>3}   9.5   {x}" for (year, age), x in rates.stack().items()]
    path = write("f.txt", "\n".join(["Arland, Death rates", "", " Year  Age  Male  Total", *rows]))
    assert_is(read_panel(path, field="Total"), by_year(rates))


def test_one_stray_byte_does_not_split_a_series(write):
    long = PANEL.set_axis(["Société", "B"], axis=1).stack().rename_axis(["date", "name"])
    content = long.rename("close").to_csv().encode().replace("é".encode(), b"\xe9", 1)
    assert_is(read_panel(write("f.csv", content)), PANEL.rename(columns={"A": "Société"}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("1.5", "oops"), "row 2, column 'A': 'oops' is not a number"),
        (PLAIN.replace("2020-01-30", "oops").replace("1.5", "2.0").replace("10.", "21."), "row 2"),
        ("A,B\n" + BARE.replace("1.5", "oops"), "row 2, column 'A': 'oops' is not a number"),
        ("A,B,C\n1.5,oops,x\n2.5,3.5,4.5\n5.5,6.5,7.5\n", "row 2, column 'B': 'oops'"),
        ("land,iso,year,x\nAr,A,2000,oops\nAr,A,2001,1.5\nBo,B,2000,2.5\nBo,B,2001,3.5", "row 2"),
        (ACROSS.replace("1.5", "oops"), "column 2, row 'A': 'oops' is not a number"),
    ],
    ids=["dated", "for the date", "undated", "mostly words", "long", "across"],
)
def test_a_stray_word_in_the_first_row_is_a_fault(write, text, message):
    with pytest.raises(ValueError, match=message) as refusal:
        read_panel(write("f.csv", text))
    assert "'oops'" in str(refusal.value)


@pytest.mark.parametrize(
    ("labels", "dates"),
    [
        ("2001,2002,2003", ["2001", "2002", "2003"]),
        ("200111,200112,200201", ["2001-11", "2001-12", "2002-01"]),
        ("20200130,20200131,20200203", PANEL.index),
        ("2020-01-30,2020-01-31,2020-02-03", PANEL.index),
    ],
)
@pytest.mark.parametrize("numbers", [("", "", ""), (",", "0,", "1,")], ids=["plain", "numbered"])
def test_dates_across_the_top_in_any_form(write, labels, dates, numbers):
    # The values include a 1, which must not pass for the number of the column of dates.
    lines = [f"name,{labels}", "A,3,1,2", "B,1,5,4"]
    text = "\n".join(number + line for number, line in zip(numbers, lines, strict=True))
    expected = pd.DataFrame({"A": [3, 1, 2], "B": [1, 5, 4]}, pd.to_datetime(dates))
    assert_is(read_panel(write("f.csv", text)), expected)


@pytest.mark.parametrize("header", ["when,A,B\n", ""])
def test_a_column_number_is_not_looked_up_among_the_values(write, header):
    text = f"{header}2020-01-30,7,1\n2020-01-31,5,2\n2020-02-03,6,4\n"
    panel = read_panel(write("f.csv", text), date_column="1")
    assert list(panel.index) == list(PANEL.index)
    assert panel.to_numpy().tolist() == [[7, 1], [5, 2], [6, 4]]


def test_a_stored_day_with_its_time_beside_it():
    table = PANEL.reset_index(names="date").assign(time=["09:30", "10:30", "11:30"])
    table.to_parquet("f.parquet")
    moments = PANEL.index + pd.to_timedelta([9.5, 10.5, 11.5], unit="h")
    assert_is(read_panel("f.parquet"), PANEL.set_axis(moments))
