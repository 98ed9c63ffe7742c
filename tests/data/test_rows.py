"""That each row keeps its identity, and that only observations are rows."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simstudy import InputError, read_panel
from simstudy.data.rows import has_time_axis
from tests.support import DATA, factor_panel

CASES = DATA / "cases"
ITEMS = pd.read_csv(CASES / "ids_from_one.csv").drop(columns="id").astype(float)
REGIONS = pd.read_csv(CASES / "sorted_regions.csv", index_col=0).astype(float)


def assert_rows(panel, expected):
    assert list(panel.index) == list(expected.index)
    assert list(panel.columns) == list(expected.columns)
    np.testing.assert_array_equal(panel, expected)
    assert not panel.attrs["has_time"]
    assert panel.attrs["warnings"] == []


def test_blank_rows_keep_their_places_and_are_named():
    panel = read_panel(CASES / "blank_rows.csv")
    assert_rows(panel, ITEMS.drop([0, 7, 8, 40]))
    assert "4 rows without data: 0, 7, 8, 40." in panel.attrs["notes"][-1]


@settings(max_examples=15)
@given(blank=st.sets(st.integers(0, 19), max_size=8), empty_line=st.integers(1, 20))
def test_the_places_are_those_of_pandas(write, blank, empty_line):
    table = ITEMS[:20].copy()
    table.loc[list(blank)] = np.nan
    lines = table.to_csv(index=False).splitlines()
    lines.insert(empty_line, "")
    path = write("f.csv", "\n".join(lines))
    assert_rows(read_panel(path), pd.read_csv(path).dropna())


def test_places_in_a_workbook_and_after_a_row_with_only_words():
    table = ITEMS[:20].assign(sex=["f", "m"] * 10)
    table.loc[[0, 5], ITEMS.columns] = np.nan
    table.loc[9] = np.nan
    table.to_excel("f.xlsx", index=False, startrow=2)
    assert_rows(read_panel("f.xlsx"), ITEMS[:20].drop([0, 5, 9]))


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("ids_from_one.csv", {"index_col": 0}),
        ("numeric_ids.csv", {"index_col": 0}),
        ("write_table.txt", {"sep": " "}),
    ],
)
def test_ids_label_the_rows_in_the_files_order(name, keys):
    assert_rows(read_panel(CASES / name), pd.read_csv(CASES / name, **keys))


@pytest.mark.parametrize(
    ("heading", "position", "ids"),
    [
        ("", 0, range(1, 21)),
        ("Nummer", 0, [*range(501, 511), *range(520, 530)]),
        ("ParticipantID", 10, range(900, 300, -30)),
        ("subject", 3, [f"{7 * number:04}" for number in range(20)]),
        ("town", 10, [f"{letter}ton" for letter in "ABCDEFGHIJKLMNOPQRST"]),
        ("ResponseId", 5, [f"R_{number}x" for number in range(20)]),
    ],
)
def test_ids_of_other_forms(write, heading, position, ids):
    table = ITEMS[:20].copy()
    table.insert(position, heading, ids)
    panel = read_panel(write("f.csv", table.to_csv(index=False)), "log1p")
    assert_rows(panel, np.log1p(ITEMS[:20]).set_axis(ids))


def test_ids_in_stored_frames():
    from_one = ITEMS.set_axis(pd.RangeIndex(1, 121))
    from_one.to_parquet("f.parquet")
    assert_rows(read_panel("f.parquet"), from_one)
    long_ids = ITEMS.set_axis(pd.Index(10.0**11 + 7 * np.arange(120), name="pid"))
    long_ids.to_stata("f.dta")
    assert_rows(read_panel("f.dta"), long_ids)


def test_a_named_id_beats_row_numbers_and_a_repeated_one_is_no_series(write):
    table = ITEMS[:40].assign(hh_id=np.arange(40) // 2 + 70)
    assert_rows(read_panel(write("f.csv", table.to_csv(index=False))), ITEMS[:40])
    table["id"] = 7 * np.arange(40)
    assert_rows(read_panel(write("f.csv", table.to_csv())), ITEMS[:40].set_axis(table["id"]))


def test_idaho_and_items_on_identity_are_series(write):
    states = REGIONS.set_axis("AL AK AZ CA ID IL IN IA".split(), axis=1)
    assert_rows(read_panel(write("f.csv", states.to_csv())), states)
    items = ITEMS.rename(columns={"mood_1": "id_1", "mood_2": "id_2"})
    assert_rows(read_panel(write("f.csv", items.to_csv(index=False))), items)


def test_a_total_under_another_name_is_left_out():
    panel = read_panel(CASES / "total_row.csv")
    assert_rows(panel, pd.read_csv(CASES / "total_row.csv", index_col=0)[:-1])
    assert "'Whole country', which is the sum" in panel.attrs["notes"][-1]


@pytest.mark.parametrize("position", [0, 30, 60])
def test_a_rounded_total_anywhere_beside_a_rate(write, position):
    parts = (REGIONS / 7).assign(turnout=np.linspace(60, 70, 60))
    parts = parts.set_axis(pd.Index(3 * np.arange(60) + 100, name="code"))
    total = parts.sum().to_frame("UK").T.assign(turnout=65)
    table = pd.concat([parts[:position], total, parts[position:]]).rename_axis("code")
    assert_rows(read_panel(write("f.csv", table.round().to_csv())), parts.round())


@pytest.mark.parametrize(
    ("matrix", "kind"),
    [
        (ITEMS.corr(), "correlation"),
        (ITEMS.corr().where(np.tri(10) > 0), "correlation"),
        (ITEMS.cov(), "covariance"),
    ],
)
@pytest.mark.parametrize("has_labels", [True, False])
def test_a_matrix_of_correlations_is_refused(write, matrix, kind, has_labels):
    with pytest.raises(InputError, match=f"a {kind} matrix"):
        read_panel(write("f.csv", matrix.round(3).to_csv(index=has_labels)))


def test_a_square_panel_is_read(write):
    square = pd.DataFrame(factor_panel(8, 8).round(2)).add_prefix("s")
    assert_rows(read_panel(write("f.csv", square.to_csv(index=False))), square)


@pytest.mark.parametrize(
    ("index", "is_time"),
    [
        (pd.period_range("2020", periods=3, freq="Q"), True),
        (pd.Index(["2020-01-31", "2020-02-29", "2020-03-31"]), True),
        (pd.Index([1990, 1991, 1992]), True),
        (pd.Index([1, 2, 3], name="week"), True),
        (pd.Index([1990, 1991, 1992], name="id"), False),
        (pd.Index([*"abc"]), False),
        (pd.RangeIndex(3), False),
    ],
)
def test_which_labels_are_times(index, is_time):
    assert has_time_axis(pd.DataFrame({"a": [1, 2, 3]}, index)) is is_time
