"""Known panels, written in the forms that users have, and read back."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy import read_panel
from simstudy.data.formats import delimited
from simstudy.data.formats import detecting as formats
from tests.support import DATA

DATES = pd.to_datetime(["2020-01-30", "2020-01-31", "2020-02-03"])
PANEL = pd.DataFrame({"A": [1.5, 2.5, 3.5], "B": [10.25, 20.25, 30.25]}, DATES)
ROWS = "2020-01-30,1.5,10.25\n2020-01-31,2.5,20.25\n2020-02-03,3.5,30.25\n"
PLAIN = "date,A,B\n" + ROWS
BARE = "1.5,10.25\n2.5,20.25\n3.5,30.25\n"


def assert_is(panel, expected):
    assert list(panel.columns) == list(expected.columns)
    assert list(panel.index) == list(expected.index)
    np.testing.assert_allclose(panel, expected, rtol=1e-13)


def with_columns(header, template):
    lines = [
        template.format(d=f"{d:%Y-%m-%d}", t=d, a=a, b=b, i=i + 1)
        for i, (d, a, b) in enumerate(PANEL.itertuples())
    ]
    return "\n".join([header, *lines])


FORMS = {
    "title and footer": "Prices, daily, in USD\n"
    f"Exported,2024-05-06\nRows,3\n\n{PLAIN}\nSource: us, 2024\n",
    "title right above": f"Prices, daily, in USD\n{PLAIN}",
    "units row": f"date,A,B\n,usd,eur\n{ROWS}",
    "description row first": f",First share,Second share\ndate,A,B\n{ROWS}",
    "totals": f"{PLAIN}Total,7.5,60.75\n",
    "two tables": f"Daily\n,A,B\n{ROWS}\nYearly\n,A,B\n2019,1,2\n2020,3,4\n",
    "a remark amid the rows": PLAIN.replace("2020-02", "# February\n2020-02"),
    "empty rows and columns": ",,,,\n"
    + "".join(f",{line},\n,,,,\n" for line in PLAIN.splitlines()),
    "excel's hint": "sep=|\n" + PLAIN.replace(",", "|"),
    "spaces": PLAIN.replace(",", "   "),
    "fields over tickers": with_columns(
        "Price,Adj Close,Adj Close,Close,Close\nTicker,A,B,A,B\nDate,,,,", "{d},{a},{b},9,9"
    ),
    "tickers over fields": with_columns(
        "Ticker,A,A,B,B\nPrice,Open,Close,Open,Close\nDate,,,,", "{d},9,{a},9,{b}"
    ),
    "two rows, unnamed": with_columns(",Close,Close,Volume,Volume\n,A,B,A,B", "{d},{a},{b},9,9"),
    "merged cells": with_columns(",A,,B,\nDate,Close,Volume,Close,Volume", "{d},{a},9,{b},9"),
    "joined fields": with_columns("Index,A.Close,A.Adjusted,B.Close,B.Adjusted", "{d},9,{a},9,{b}"),
    "long": with_columns("symbol,sector,date,close,adjusted", "A,x,{d},9,{a}\nB,x,{d},9,{b}"),
    "long, one value": with_columns("when,who,ret", "{t:%Y%m%d},A,{a}\n{t:%Y%m%d},B,{b}"),
    "fred-md": f"sasdate,A,B\nTransform:,5,2\n{ROWS},,\n",
    "fred-qd": f"sasdate,A,B\nfactors,1,0\ntransform,5,2\n{ROWS}",
    "write.csv": with_columns('"","Date","A","B"', '"{i}","{d}",{a},{b}'),
    "write.table": with_columns('"Date" "A" "B"', '"{i}" {d} {a} {b}'),
    "write.table, dates as row names": "A\tB\n" + ROWS.replace(",", "\t"),
    "row numbers as decimals": with_columns(",date,A,B", "{i}.0,{d},{a},{b}"),
    "row numbers last": with_columns("date,A,B,", "{d},{a},{b},{i}"),
    "row numbers amid the series": with_columns("date,A,Unnamed: 0,B", "{d},{a},{i},{b}"),
    "pandas twice, filtered": with_columns(",Unnamed: 0,date,A,B", "{i}0,{i}5,{d},{a},{b}"),
    "dates last": with_columns("A,B,day", "{a},{b},{d}"),
    "weekday column": with_columns("date,weekday,A,B", "{d},{t:%A},{a},{b}"),
    "a date column per series": with_columns("date,A,date,B", "{d},{a},{d},{b}"),
    "month names": with_columns("date,A,B", '"{t:%b %d, %Y}",{a},{b}'),
    "short years": with_columns("date,A,B", "{t:%d-%b-%y},{a},{b}"),
    "local midnights": with_columns("date,A,B", "{d} 00:00:00+0{i}:00,{a},{b}"),
    "excel serials": "date,A,B\n43860,1.5,10.25\n43861,2.5,20.25\n43864,3.5,30.25",
    "dates across": "series,2020-01-30,2020-01-31,2020-02-03\nA,1.5,2.5,3.5\nB,10.25,20.25,30.25",
    "calendar columns": with_columns("Date,Year,Month,A,B", "{d},{t.year},{t.month},{a},{b}"),
    "a date in three columns": with_columns(
        "day,month,year,A,B", "{t.day},{t:%b},{t.year},{a},{b}"
    ),
    "a zone's name": with_columns("date,A,B", "{d} 00:00 EST,{a},{b}"),
    "datastream": f"Name,A,B\nCode,900995,866666\nCURRENCY,£,E\n{ROWS}",
    "dollars": with_columns("Date, A, B", "{t:%m/%d/%Y}, ${a}, ${b}"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("chunk_size", [1, 40, 10**6])
def test_forms(write, form, chunk_size, monkeypatch):
    monkeypatch.setattr(delimited, "_CHUNK_CHARACTERS", chunk_size)
    assert_is(read_panel(write("f.csv", FORMS[form])), PANEL)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (BARE, ["series_1", "series_2"]),
        ("A,B\n" + BARE, ["A", "B"]),
        ("A,B\n-,-\n" + BARE, ["A", "B"]),
        ("NA,B\n" + BARE, ["NA", "B"]),
        ("0,1\n" + BARE, ["0", "1"]),
        (with_columns(",0,1", "{i},{a},{b}"), ["0", "1"]),
        (with_columns("t,A,B", "{i},{a},{b}"), ["A", "B"]),
        (with_columns("", "{i},{a},{b}"), ["series_1", "series_2"]),
        (with_columns("site,A,B", "site {i},{a},{b}"), ["A", "B"]),
        (with_columns("year,A,B", "199{i},{a},{b}"), ["A", "B"]),
        (with_columns(",A,B", "19990{i},{a},{b}"), ["A", "B"]),
        (with_columns("date,A,B", "1999Q{i},{a},{b}"), ["A", "B"]),
        (with_columns("Date,Time,A,B", "2020-01-30,1{i}:30,{a},{b}"), ["A", "B"]),
        (with_columns("date,7203,6758", "{d},{a},{b}"), ["7203", "6758"]),
        (with_columns("date,permno,prc", "{d},10001,{a}\n{d},10002,{b}"), ["10001", "10002"]),
        (with_columns('date,"A, ""the""\nfirst",LOW', "{d},{a},{b}"), ['A, "the" first', "LOW"]),
        (with_columns("time,A,B", "2020.{i}5,{a},{b}"), ["A", "B"]),
        (with_columns("Year,Quarter,A,B", "2020,Q{i},{a},{b}"), ["A", "B"]),
        (
            "Updated,2024-01-01\n\nName,Unit,2000,2001,2002\nA,x,1.5,2.5,3.5\nB,x,10.25,20.25,30.25",
            ["A", "B"],
        ),
        (with_columns("permno,date,ticker,ret", "1,{d},X{i},{a}\n2,{d},Y,{b}"), ["1", "2"]),
        (ROWS, ["series_1", "series_2"]),
    ],
)
def test_names_and_what_is_no_series(write, text, names):
    panel = read_panel(write("f.csv", text))
    assert list(panel.columns) == names
    np.testing.assert_array_equal(panel, PANEL)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("1,234.5|-2,000|3", [1234.5, -2000, 3]),
        ("1.234,5|2.000|−0,5", [1234.5, 2000, -0.5]),
        ("1 234,5 €|1\u00a0000|-,5", [1234.5, 1000, -0.5]),
        ("1'234.5|($2.50)|-£3", [1234.5, -2.5, -3]),
        ("1.5%|-2 %|1e-1%", [0.015, -0.02, 0.001]),
        ("NA|#N/A|.", [np.nan] * 3),
        ("|-99.99|-999", [np.nan] * 3),
    ],
)
def test_numbers(write, cells, values):
    rows = "".join(f"2020-01-1{day};{cell};7\n" for day, cell in enumerate(cells.split("|")))
    panel = read_panel(write("f.csv", f"Missing values are -99.99 or -999.\ndate;A;B\n{rows}"))
    np.testing.assert_allclose(panel["A"], values)


@pytest.mark.parametrize(
    ("step", "form"), [("MS", "%m/%d/%Y"), ("MS", "%d/%m/%Y"), ("QS", "%m/%d/%y")]
)
def test_first_days_of_months_settle_their_own_order(write, step, form):
    panel = pd.DataFrame({"A": np.arange(30) + 0.5}, pd.date_range("1959", periods=30, freq=step))
    assert_is(read_panel(write("f.csv", panel.to_csv(date_format=form))), panel)


@given(data=st.data())
def test_any_panel_in_any_dress(write, data):
    draw = lambda *options: data.draw(st.sampled_from(options))  # noqa: E731
    rng = np.random.default_rng(data.draw(st.integers(0, 99)))
    n, p = draw(4, 15), draw(2, 3, 16)
    values = (rng.standard_normal((n, p)) * draw(1, 1e4)).round(4)
    values[rng.integers(1, n), rng.integers(p)] = draw(np.nan, 0.0)
    names = [f"{draw('S', 'Société ', '=x')}{number}" for number in range(p)]
    panel = pd.DataFrame(values, pd.bdate_range("2021-03-29", periods=n), names)

    delimiter, mark = draw((",", "."), (";", ","), ("\t", "."), ("\t", ","), (";", "."), (",", ","))
    number = draw("{:.4f}", "{:,.4f}", "${:.4f}")
    marks = str.maketrans(".,", ",.") if mark == "," else {}
    gap = draw("", "NA", "#N/A", ".")
    table = panel.map(
        lambda value: gap if np.isnan(value) else number.format(value).translate(marks)
    )
    table.insert(
        0,
        "Date",
        panel.index.strftime(draw("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d", "%d.%m.%Y")),
    )
    table = table[:: draw(1, -1)].reset_index(drop=True)
    if draw(False, True):
        table = table.melt("Date", var_name="Ticker", value_name="Close")
    text = table.to_csv(
        sep=delimiter, index=draw(False, True), quoting=draw(0, 1), lineterminator="\n"
    )
    text = (
        draw("", "Our prices\n\n", "Made on 1 May 2024, by us\n")
        + text
        + draw("", "\n\n", "\nEnd of file\n")
    )
    content = text.replace("\n", draw("\n", "\r\n", "\r", "\n\n"))
    encoding = draw("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    assert_is(read_panel(write("f.csv", content.encode(encoding))), panel)


def test_workbooks():
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Prices")
    for row in (["Our prices"], [], ["Date", "A", "B"]):
        sheet.append(row)
    for date, a, b in PANEL.itertuples():
        sheet.append([datetime.date(date.year, date.month, date.day), a, str(b).replace(".", ",")])
    book.save("f.xlsx")
    assert_is(read_panel("f.xlsx"), PANEL)
    with pytest.raises(ValueError, match="Did you mean 'Prices'"):
        read_panel("f.xlsx", sheet="prises")
    pd.concat({"Close": PANEL, "Volume": 0 * PANEL}, axis=1).to_excel("levels.xlsx")
    assert_is(read_panel("levels.xlsx"), PANEL)


@pytest.mark.parametrize(
    "stored",
    [
        PANEL,
        PANEL.reset_index(names="date"),
        PANEL.reset_index(names="date").set_axis([5, 3, 9]),
        pd.concat({"Close": PANEL, "Volume": 0 * PANEL}, axis=1),
        PANEL.reset_index(names="date")
        .melt("date", var_name="ticker")
        .astype({"ticker": "category"}),
        PANEL.rename_axis(index="date", columns="ticker").stack().to_frame("close"),
    ],
)
def test_parquet(stored):
    stored.to_parquet("f.parquet")
    assert_is(read_panel("f.parquet"), PANEL)


def test_every_digit_survives(write):
    panel = pd.DataFrame(np.random.default_rng(0).standard_normal((20, 5)) * 1e-3)
    panel.to_parquet("f.parquet")
    for path in (write("f.csv", panel.to_csv()), "f.parquet"):
        np.testing.assert_array_equal(read_panel(path), panel)


def test_what_was_done_is_said(write):
    notes = " ".join(read_panel(write("f.csv", FORMS["two tables"])).attrs["notes"])
    assert "2 tables; took table 1, rows 3-5" in notes
    assert read_panel("f.csv", table=2).to_numpy().tolist() == [[1, 2], [3, 4]]
    assert "'adjusted'" in " ".join(read_panel(write("f.csv", FORMS["long"])).attrs["notes"])
    assert (read_panel("f.csv", field="close") == 9).all(axis=None)


def test_a_series_with_the_heading_of_row_numbers_stays_a_series(write):
    panel = PANEL.assign(X=[1.0, 2.0, 4.0], Index=[100, 101, 102])
    assert_is(read_panel(write("f.csv", panel.to_csv())), panel)


WIDE = pd.DataFrame(np.arange(480.0).reshape(6, 80) + 0.5, pd.date_range("2020-01-28", periods=6))
WIDE_CSV = WIDE.add_prefix("s").to_csv(index_label="date")


@pytest.mark.parametrize(
    ("text", "is_shortcut"),
    [
        (WIDE_CSV, True),
        (WIDE_CSV.replace(",", "\t").replace("\n", "\r\n"), True),
        (WIDE_CSV.replace(",150.5", ",#N/A").replace(",81.5", ","), True),
        (WIDE[::-1].reset_index(names="Date").to_csv(quoting=2), True),
        ("Title\n" + WIDE_CSV, False),
        (WIDE_CSV + "Total" + ",1" * 80, False),
        (WIDE_CSV.replace("s70", "s71"), False),
        *(
            (WIDE_CSV.replace(",150.5", cell), False)
            for cell in (",x", ",inf", ",-999", ",1,2", ",$3")
        ),
        (WIDE_CSV.replace(",70.5", ",1,2"), False),
        (WIDE.add_prefix("s").assign(index=range(6)).to_csv(), False),
        (WIDE_CSV.replace("s70", "X"), True),
    ],
    ids=range(15),
)
def test_the_shortcut_for_large_files_changes_nothing(write, monkeypatch, text, is_shortcut):
    def outcome():
        try:
            panel = read_panel(write("f.csv", text))
        except ValueError as error:
            return str(error)
        return panel.to_csv(), panel.attrs

    expected = outcome()
    monkeypatch.setattr(delimited, "MIN_BYTES", 0)
    if is_shortcut:
        monkeypatch.delattr(formats, "read_delimited")
    assert outcome() == expected


@pytest.mark.parametrize(
    ("name", "keys", "shape", "values", "note"),
    [
        ("second_time_column.csv", {}, (24, 3), {(0, 0): 495.5485}, "time"),
        ("code_columns.csv", {}, (15, 3), {(0, 0): 4.4361}, "bulletin"),
        ("eurostat_flags.tsv", {}, (10, 4), {(3, 2): 2.4, (8, 1): -0.9, (0, 1): np.nan}, "flags"),
        ("eurostat_colon_declared.xlsx", {}, (10, 3), {(2, 1): np.nan, (9, 2): 4.3}, "Skipped"),
        ("long_numeric_id.csv", {"field": "Clsprc"}, (12, 3), {(0, 0): 9.59}, "Stkcd"),
        ("genes_transpose.csv", {"transpose": True}, (8, 12), {(0, 0): 256}, "across"),
        ("prices.dta", {}, (12, 14), {(0, 0): 3.919598}, ""),
        ("prices.csv.gz", {}, (12, 3), {(0, 0): 495.5485}, ""),
        ("prices.zip", {}, (12, 3), {(0, 0): 495.5485}, ""),
        (
            "yields_with_zero.csv",
            {"transform": "differences"},
            (119, 4),
            {(1, 0): 0.02},
            "differences",
        ),
    ],
)
def test_kinds_found_in_real_files(name, keys, shape, values, note):
    panel = read_panel(DATA / "cases" / name, **keys)
    assert panel.shape == shape
    np.testing.assert_allclose(
        [panel.iloc[place] for place in values], [*values.values()], rtol=1e-6
    )
    assert note in " ".join(panel.attrs["notes"])


def test_full_width_digits_and_spreadsheet_errors(write):
    wide = {code: code + 0xFEE0 for code in map(ord, "0123456789.-")}
    assert_is(read_panel(write("f.csv", PLAIN.translate(wide))), PANEL)
    assert list(read_panel(write("f.csv", PLAIN.replace("B", "Ｂ２")))) == ["A", "Ｂ２"]
    assert read_panel(write("f.csv", PLAIN.replace("2.5,", "#DIV/0!,")))["A"].count() == 2


def test_a_hidden_sheet_is_passed_over():
    with pd.ExcelWriter("f.xlsx") as writer:
        (2 * PANEL).to_excel(writer, sheet_name="old")
        PANEL.to_excel(writer, sheet_name="new")
        writer.sheets["old"].sheet_state = "hidden"
    assert_is(read_panel("f.xlsx"), PANEL)
    assert_is(read_panel("f.xlsx", sheet="old"), 2 * PANEL)


@pytest.mark.parametrize("transpose", [False, True])
def test_text_between_the_numbers_of_a_gene_table(write, transpose):
    values = np.random.default_rng(0).integers(-500, 500, (30, 15))
    rows = [["Gene", *(name for sample in range(15) for name in (f"S{sample}", "call"))]]
    rows += [
        [f"G{gene}_at", *(x for v in row for x in (str(v), "AP"[v % 2]))]
        for gene, row in enumerate(values)
    ]
    panel = read_panel(write("f.csv", "\n".join(map(",".join, rows))), transpose=transpose)
    np.testing.assert_array_equal(panel, values.T if transpose else values)
