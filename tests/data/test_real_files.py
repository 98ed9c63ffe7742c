"""Real files, which cannot be shipped, against a reading by pandas alone."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

from simstudy import read_panel
from tests.data.test_reader_forms import assert_is
from tests.support import REAL_FILES, needs_real_files

DATED = {"index_col": 0, "parse_dates": True}


def excel(path, **options):
    return pd.read_excel(path, engine="calamine", **options)


def pivoted(table, dates, names, values):
    return table.pivot(index=dates, columns=names, values=values)[table[names].unique()]


def by_year(table):
    return table.set_axis(pd.to_datetime(table.index.astype(str), format="%Y"))


def air(path):
    table = pd.read_csv(path)
    times = table.pop("Date") + " " + table.pop("Time")
    return table.set_axis(pd.to_datetime(times, format="%d/%m/%Y %H:%M:%S"))


def ercot(path):
    table = excel(path, index_col=0)
    days = pd.to_datetime(table.index.str[:10], format="%m/%d/%Y")
    return table.set_axis(days + pd.to_timedelta(table.index.str[11:] + ":00"))


def french(path):
    text = io.StringIO("\n".join(path.read_text().splitlines()[12:1141]))
    return pd.read_csv(text, na_values=-99.99, date_format="%Y%m", **DATED)


def mortality(path):
    table = pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".", dtype={"Age": str})
    return by_year(pivoted(table, "Year", "Age", "Total"))


def covid(path):
    table = pd.read_csv(path)
    names = (table.iloc[:, 0].fillna("") + " " + table.iloc[:, 1]).str.strip()
    cases = table.iloc[:, 4:].set_axis(names).T
    return cases.set_axis(pd.to_datetime(cases.index, format="%m/%d/%y"))


def nasdaq(path):
    closes = pd.read_csv(path, skipinitialspace=True, **DATED).iloc[::-1, :1]
    return closes.map(lambda text: float(text[1:]))


def stock_watson(path):
    return excel(path, index_col=0, skiprows=range(1, 9), nrows=681).rename(columns=str.strip)


def world_bank(path):
    return by_year(pd.read_csv(path, skiprows=4, index_col=0).loc[:, "1960":"2023"].T)


def plain(**options):
    return lambda path: pd.read_csv(path, **options)


BY_PANDAS = {
    "air_uci.csv": air,
    "bfi.csv": plain(sep=";"),
    "ercot.xlsx": ercot,
    "euro_stoxx_returns.csv": plain(sep=";", decimal=",", dayfirst=True, **DATED),
    "frb_h15.csv": plain(skiprows=5, na_values="ND", **DATED),
    "frbny_nowcast.xls": lambda path: excel(path, index_col=0),
    "fred_md.csv": plain(skiprows=[1], **DATED),
    "fred_md_2019_09.csv": plain(skiprows=[1], nrows=728, **DATED),
    "fred_md_2019_09_factors.csv": plain(names=[f"series_{number + 1}" for number in range(8)]),
    "french_size_multitable.CSV": french,
    "giss_zonal.csv": lambda path: by_year(pd.read_csv(path, index_col=0)),
    "hmd_mx.txt": mortality,
    "jgb.csv": plain(skiprows=1, na_values="-", **DATED),
    "jhu_covid.csv": covid,
    "jst.xlsx": lambda path: by_year(pivoted(excel(path, header=14), "Year", "Country", "Equity")),
    "long_tidyquant_b3.csv": lambda path: pivoted(
        pd.read_csv(path, parse_dates=["date"]), "date", "symbol", "adjusted"
    ),
    "nasdaq_dollar_newest_first.csv": nasdaq,
    "nir_peach.csv": plain(),
    "r_writecsv_prices.csv": lambda path: plain(index_col=1, parse_dates=True)(path).iloc[:, 1:],
    "riskfolio_assets.xlsx": lambda path: pd.read_excel(path, index_col=0, engine="openpyxl"),
    "sp100_weekly_prices.csv": plain(**DATED),
    "sp500_daily_prices.csv": plain(),
    "stock_watson.xlsx": stock_watson,
    "worldbank_gdp_growth.csv": world_bank,
    "yfinance_price_ticker.csv": lambda path: pd.read_csv(path, header=[0, 1], **DATED)["Close"],
}
KEYS = {"hmd_mx.txt": {"field": "Total"}, "jst.xlsx": {"field": "Total return Equity"}}
WARNINGS = {"air_uci.csv": "na_values=[-200]", "french_size_multitable.CSV": "table=2"}


@needs_real_files
@pytest.mark.parametrize("name", BY_PANDAS)
def test_real_files(name):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        panel = read_panel(REAL_FILES / name, **KEYS.get(name, {}))
    assert_is(panel, BY_PANDAS[name](REAL_FILES / name))
    if name in WARNINGS:
        (warning,) = panel.attrs["warnings"]
        assert WARNINGS[name] in warning
    else:
        assert panel.attrs["warnings"] == []


@needs_real_files
def test_zero_as_a_gap_leaves_the_age_zero_a_series():
    path = REAL_FILES / "hmd_mx.txt"
    panel = read_panel(path, "log", field="Total", na_values=[0])
    assert_is(panel, np.log(mortality(path).replace(0, np.nan)))
