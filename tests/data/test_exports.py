"""Exports of survey programs, statistical offices and statistics packages; and counts."""

import re
import shlex
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from simstudy import InputError, read_panel
from simstudy.data.gaps import about_gap_codes
from tests.data.test_reader_forms import assert_is
from tests.data.test_rows import CASES, ITEMS, assert_rows

MONTHS = pd.date_range("2020-01", periods=6, freq="MS", name="date")
RATES = pd.DataFrame({"AT": np.arange(6) / 4, "BE": np.arange(6) / 8 + 3}, MONTHS)
WORDS = dict(enumerate(["Strongly disagree", "Disagree", "Neither", "Agree", "Strongly agree"], 1))


def test_qualtrics():
    expected = pd.read_csv(CASES / "qualtrics.csv", skiprows=[1, 2], index_col="ResponseId")
    assert_rows(read_panel(CASES / "qualtrics.csv"), expected[ITEMS.columns])


def test_qualtrics_as_a_workbook_with_all_its_bookkeeping():
    table = pd.read_csv(CASES / "qualtrics.csv", skiprows=[2], nrows=21)
    for name in ("LocationLatitude", "RecipientEmail", "Q2_Page Submit", "Q_RecaptchaScore"):
        table.insert(7, name, [name, *np.linspace(0.1, 0.9, 20)])
    table.to_excel("f.xlsx", index=False)
    assert_rows(read_panel("f.xlsx"), ITEMS[:20].set_axis(table["ResponseId"][1:]))


def test_google_forms():
    expected = pd.read_csv(CASES / "forms.csv").drop(columns="Timestamp")
    assert_rows(read_panel(CASES / "forms.csv"), expected)
    sleep = read_panel(CASES / "forms.csv", columns=["*sleep*", expected.columns[0]])
    assert_rows(sleep, expected.iloc[:, [0, 5, 6, 7, 8, 9]])


@pytest.mark.parametrize("form", ["%Y/%m/%d %I:%M:%S %p GMT+1", "%d/%m/%Y %H:%M:%S"])
def test_timestamps_are_time_only_if_evenly_spaced(write, form):
    start = pd.Timestamp("2025-03-01 08:00")
    uneven = start + pd.to_timedelta(np.arange(120) ** 2, "s")
    assert_rows(read_panel(write("f.csv", ITEMS.set_axis(uneven.strftime(form)).to_csv())), ITEMS)
    hourly = pd.date_range(start, periods=120, freq="h").strftime(form)
    path = write("f.csv", ITEMS.set_axis(hourly).to_csv())
    assert read_panel(path, date_order="dmy").attrs["has_time"]


def test_days_of_interviews_lose_no_respondent(write):
    table = ITEMS.set_axis(MONTHS.repeat(20))
    with_ids = write("ids.csv", table.assign(id=np.arange(120) * 3).to_csv())
    assert_rows(read_panel(with_ids), ITEMS.set_axis(np.arange(120) * 3))
    with pytest.raises(InputError, match="date_column=none keeps them all"):
        read_panel(write("f.csv", table.to_csv()))
    assert_rows(read_panel("f.csv", date_column="none"), ITEMS)


def test_worded_answers_stop_and_both_ways_out_work(cli, write):
    refused = cli("explore", CASES / "worded.csv")
    refused.assert_refused("10 columns hold worded answers", "'Strongly agree'", "Replace each")
    (key,) = shlex.split(re.search(r"set (\S+)\.$", refused.err)[1])
    # The panel is told before so many factors are refused, which spares the figures.
    assert "120 rows × 3 series" in cli("fit", CASES / "worded.csv", key, "n_factors=9").out
    coded = (CASES / "worded.csv").read_text()
    for number, word in WORDS.items():
        coded = coded.replace(f",{word}", f",{number}")
    assert_rows(read_panel(write("f.csv", coded), columns=["mood_?", "sleep_*"]), ITEMS)
    with pytest.raises(InputError, match="matches only words"):
        read_panel(CASES / "worded.csv", columns=["age", "mood_*"])


def test_only_words_stop_too_but_categories_do_not(write):
    with pytest.raises(InputError, match="10 columns hold worded answers"):
        read_panel(write("f.csv", ITEMS.map(WORDS.get).to_csv(index=False)))
    kinds = {"sex": ["f", "m"] * 60, "area": ["north", "south"] * 60, "job": ["no", "yes"] * 60}
    numbers = ITEMS.iloc[:, :2]
    assert_rows(read_panel(write("f.csv", numbers.assign(**kinds).to_csv(index=False))), numbers)


def test_sdmx():
    table = pd.read_csv(CASES / "sdmx.csv", parse_dates=["TIME_PERIOD"])
    expected = table.pivot(index="TIME_PERIOD", columns="geo", values="OBS_VALUE")
    assert_is(read_panel(CASES / "sdmx.csv"), expected)
    assert_is(read_panel(CASES / "sdmx.csv", columns="[AB]*"), expected[["AT", "BE"]])
    with pytest.raises(InputError, match=r"'Z\*', which matches no series"):
        read_panel(CASES / "sdmx.csv", columns="Z*")


def test_sdmx_with_its_columns_renamed_and_moved(write):
    table = pd.read_csv(CASES / "sdmx.csv").rename(columns=str.lower).iloc[:, ::-1]
    assert_is(read_panel(write("f.csv", table.to_csv(index=False))), read_panel(CASES / "sdmx.csv"))


def test_yearly_sdmx_with_many_dimensions_and_their_labels(write):
    levels = [["F", "M"], ["Y15", "Y25"], ["AT", "NA"], [2019, 2020, 2021]]
    table = pd.MultiIndex.from_product(levels, names=["sex", "age", "geo", "TIME_PERIOD"])
    table = table.to_frame(index=False).assign(OBS_VALUE=np.arange(24) / 4, DECIMALS=1, NOTE="x")
    table.loc[[0, 23], "OBS_VALUE"] = np.nan
    table.insert(1, "Sex", table["sex"] + "olk")
    for number in range(12):
        table.insert(0, f"dimension_{number}", "same")
    expected = table.pivot(index="TIME_PERIOD", columns=["sex", "age", "geo"], values="OBS_VALUE")
    expected.columns = map(" ".join, expected.columns)
    expected.index = pd.to_datetime(expected.index.astype(str))
    assert_is(read_panel(write("f.csv", table.to_csv(index=False))), expected)


def test_statas_labels_name_series_but_replace_no_answers():
    for last in ({1: "low", 5: "high"}, {1: "low", 2: "low"}):
        labels = dict.fromkeys(ITEMS.columns[:6], WORDS) | {"sleep_5": last}
        ITEMS.astype(int).to_stata("f.dta", write_index=False, value_labels=labels)
        assert_rows(read_panel("f.dta"), ITEMS)
    long = RATES.set_axis([40, 56], axis=1).stack().rename_axis(["date", "country"])
    countries = {"country": {40: "AT", 56: "BE"}}
    long.rename("rate").reset_index().to_stata("g.dta", write_index=False, value_labels=countries)
    assert_is(read_panel("g.dta"), RATES)


def test_periods_in_parquet():
    """In a process of its own, since writing such a file teaches Arrow to read it."""
    RATES.to_period("M").to_parquet("months.parquet")
    code = "import simstudy; print(*simstudy.read_panel('months.parquet').index.date)"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert printed.split() == list(map(str, MONTHS.date))
    weekly = RATES.set_axis(pd.period_range("2020-01-06", periods=6, freq="W", name="date"))
    weekly.to_parquet("weeks.parquet")
    assert_is(read_panel("weeks.parquet"), weekly.to_timestamp())


def test_cells_that_are_merged_downwards():
    RATES.T.stack().rename_axis(["country", "date"]).to_frame("rate").to_excel("long.xlsx")
    assert_is(read_panel("long.xlsx"), RATES)
    RATES.to_excel("wide.xlsx", startrow=1, startcol=1)
    book = openpyxl.load_workbook("wide.xlsx")
    book.active.merge_cells("D4:D6")
    book.save("wide.xlsx")
    assert_is(read_panel("wide.xlsx"), RATES.assign(BE=RATES["BE"].to_numpy()[[0, 1, 1, 1, 4, 5]]))


def test_counts_are_advised_log1p_and_not_to_lose_their_zeros(write):
    path = write("f.csv", (ITEMS - 1).to_csv(index=False))
    with pytest.raises(InputError, match=r"For counts, set transform=log1p\.$"):
        read_panel(path, "log")
    np.testing.assert_allclose(read_panel(path, "log1p"), np.log(ITEMS))
    with pytest.raises(InputError, match="-1 is not above -1"):
        read_panel(write("f.csv", (ITEMS - 2).to_csv(index=False)), "log1p")


def test_counts_have_no_codes_for_gaps_but_answers_do():
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(rng.poisson(np.geomspace(0.8, 120, 40), (60, 40)).astype(float))
    counts.iloc[20:23, [0, 15, 16, 39]] = [9, 97, 98, 0]
    assert about_gap_codes(counts) == []
    answers = ITEMS.assign(age=rng.integers(8, 96, 120), hours=rng.integers(0, 90, 120))
    answers.iloc[20:23, :3] = [9, 97, 98]
    assert "na_values=[9,97,98]" in about_gap_codes(answers)[0]
