"""What the reader says about a file, and that the keys which it offers do what it says."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from simstudy import read_panel
from simstudy.data.reader import ReadingWarning
from tests.data.test_reader_forms import assert_is
from tests.support import DATA, ROOT, factor_panel

CASES = DATA / "cases"
DAYS = pd.date_range("2020-01-13", periods=40, name="date")
PANEL = pd.DataFrame(factor_panel(40, 4, 1).round(3), DAYS, [*"ABCD"])


def only_warning(path, **keys):
    with pytest.warns(ReadingWarning) as caught:
        panel = read_panel(path, **keys)
    (sentence,) = panel.attrs["warnings"]
    assert [str(warning.message) for warning in caught] == [f"{path}: {sentence}"]
    return sentence


def test_a_second_table_is_counted_until_one_is_chosen(write):
    path = write("f.csv", f"{PANEL.to_csv()}\nRevised\n{PANEL[:10].to_csv()}")
    sentence = only_warning(path)
    assert sentence.startswith("40 numbers of the file are in no series, beside the 160 that")
    assert "rows 45-54: table=2" in sentence
    assert read_panel(path, table=1).attrs["warnings"] == []
    assert_is(read_panel(path, table=2), PANEL[:10])


def test_a_series_that_is_taken_for_the_calendar_is_counted(write):
    sentence = only_warning(write("f.csv", PANEL.rename(columns={"B": "Week"}).to_csv()))
    assert re.match(r"40 numbers .* the 120 .* column 'Week'", sentence)


def test_a_series_that_is_taken_for_text_is_counted(write):
    days = pd.date_range("2020-01-13", periods=200, name="date")
    panel = pd.DataFrame({"A": np.arange(200) / 8, "B": np.arange(200) / 4}, days)
    panel.iloc[15:, 1] = np.nan
    path = write("f.csv", panel.to_csv(na_rep="withheld"))
    assert re.match(r"15 numbers .* column 'B'.* na_values=\[withheld\]", only_warning(path))
    assert_is(read_panel(path, na_values=["withheld"]), panel)


def test_a_field_that_is_left_by_a_guess_is_counted(write):
    long = PANEL.stack().rename_axis(["date", "name"]).to_frame("price").assign(sales=1.5)
    path = write("f.csv", long.to_csv())
    assert re.match(r"160 numbers .* field=sales", only_warning(path))
    assert read_panel(path, field="price").attrs["warnings"] == []


def test_a_row_of_totals_is_no_cause_for_a_warning(write):
    panel = read_panel(write("f.csv", PANEL.to_csv() + "Total,1.5,2.5,3.5,4.5\n"))
    assert_is(panel, PANEL)
    assert panel.attrs["warnings"] == []


def test_a_value_that_repeats_like_a_code_for_a_gap():
    path = CASES / "sentinel.csv"
    assert re.match(r"-200 .* 40 cells .* na_values=\[-200\]", only_warning(path))
    panel = read_panel(path, na_values=[-200])
    assert_is(panel, pd.read_csv(path, index_col=0, parse_dates=True, na_values=-200))
    assert panel.attrs["warnings"] == []


@pytest.mark.parametrize(
    "series",
    [[0, 1] * 20, [1, 2, 3, 4, 5] * 8, [0] * 20 + [*range(500, 540, 2)], [-3, -1, 0, 2, 5] * 8],
    ids=["a dummy", "a rating", "a count that sets in", "small whole numbers"],
)
def test_values_that_repeat_but_are_no_codes(write, series):
    assert read_panel(write("f.csv", PANEL.assign(E=series).to_csv())).attrs["warnings"] == []


@pytest.mark.filterwarnings("ignore::simstudy.data.reader.ReadingWarning")
def test_a_series_without_a_fred_code_is_left_out_by_name():
    path = CASES / "tcode_0.csv"
    assert "bb (code '0')" in only_warning(path, transform="fred")
    levels = pd.read_csv(path, index_col=0, parse_dates=True, skiprows=[1])
    expected = pd.concat([np.log(levels["aa"]), levels["cc"]], axis=1).diff()[1:]
    assert_is(read_panel(path, "fred"), expected)


@pytest.mark.usefixtures("unrendered_figures")
def test_names_and_dates_are_printed_for_a_plain_file(cli, write):
    out = cli("fit", write("f.csv", PANEL.to_csv()), "n_factors=1").out
    assert "40 rows × 4 series, 2020-01-13 to 2020-02-21." in out
    assert "Series: 'A', 'B', 'C', 'D'." in out


@pytest.mark.parametrize("word", ["halted", "n/a yet", "it's $5", "true", "1,5 [p]"])
def test_an_offered_key_can_be_pasted_into_a_shell(cli, write, word):
    cells = PANEL.astype(object)
    cells.iloc[3, 1] = word
    path = write("f.csv", cells.to_csv())
    offered = re.search(r"as a gap with (.*)\.$", cli("fit", path).err.strip())[1]
    # Unlike a shell, shlex keeps the backslash before a dollar sign.
    (key,) = shlex.split(offered.replace(r"\$", "$"))
    # With this key, the command stops at the gap that the word has become, before any fit.
    cli("fit", path, key, "missing=error").assert_refused("'B' (1, first at 2020-01-16)")


def test_each_reading_key_has_a_sentence_above_it():
    lines = (ROOT / "conf" / "reading.yaml").read_text("utf-8").splitlines()
    keys = [number for number, line in enumerate(lines) if re.match(r"\w+:", line)]
    assert keys
    assert [lines[n] for n in keys if not re.fullmatch(r"# [A-Z].*\.", lines[n - 1])] == []
