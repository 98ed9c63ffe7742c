"""`fit` and `explore` on real files, and `empirical` on daily prices, beside their imports."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.measuring import python, real_file, seconds, show

_LIBRARIES = (
    "import numpy, scipy.linalg, scipy.optimize, pandas, hydra, jinja2, joblib, rich.progress, "
    "matplotlib.figure, matplotlib.backends.backend_agg, matplotlib.backends.backend_pdf"
)
# Each file, with the keys without which it is refused.
_FILES = {
    "air_uci.csv": [],
    "bfi.csv": [],
    "ercot.xlsx": [],
    "euro_stoxx_returns.csv": [],
    "frb_h15.csv": [],
    "frbny_nowcast.xls": [],
    "fred_md.csv": [],
    "fred_md_2019_09.csv": [],
    "fred_md_2019_09_factors.csv": [],
    "french_size_multitable.CSV": [],
    "giss_zonal.csv": [],
    "hmd_mx.txt": ["field=Total"],
    "jgb.csv": [],
    "jhu_covid.csv": [],
    "jst.xlsx": ["field='Total return Equity'"],
    "long_tidyquant_b3.csv": [],
    "nir_peach.csv": [],
    "r_writecsv_prices.csv": [],
    "riskfolio_assets.xlsx": [],
    "sp100_weekly_prices.csv": [],
    "sp500_daily_prices.csv": [],
    "stock_watson.xlsx": ["drop=[NONBORRES]"],
    "worldbank_gdp_growth.csv": [],
    "yfinance_price_ticker.csv": [],
}


def run() -> None:
    (importing,) = seconds(partial(python, "-c", _LIBRARIES), rounds=5)

    def measure(command: str, path: Path, keys: list[str], **target: float) -> None:
        taken = _seconds_of(command, path, keys)
        detail = f"{taken:.1f} s / {importing:.2f} s"
        show(f"{command} {path.name} / imports", taken / importing, detail, **target)

    for name, keys in _FILES.items():
        if path := real_file(name):
            measure("fit", path, keys, at_most=10)
            measure("explore", path, keys, at_most=10)
    if path := real_file("sp500_daily_prices.csv"):
        measure("empirical", path, [])


def _seconds_of(command: str, path: Path, keys: list[str]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-m", "simstudy", command, str(path), *keys, f"out={folder}"]
        start = time.perf_counter()
        subprocess.run(words, capture_output=True, check=True)
        return time.perf_counter() - start
