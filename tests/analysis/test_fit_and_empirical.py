import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.adfvalues import mackinnonp
from statsmodels.tsa.stattools import adfuller

import simstudy
from simstudy.analysis import empirical as empirical_analysis
from simstudy.analysis.diagnostics import diagnose, dickey_fuller_p_values
from simstudy.analysis.empirical import performance, rolling_weights
from simstudy.analysis.plugin_calls import fit_with
from simstudy.base.streams import stream
from simstudy.plugins.lookup import Catalogue
from tests.support import REAL_FILES, ROOT, factor_panel, needs_real_files

NAMES = ["=SUM(A1)", "<b>$x$", *(f"s{number}" for number in range(18))]
RETURNS = pd.DataFrame(
    factor_panel(70, 20, m=2, df=4) / 100, pd.date_range("2020-01-03", periods=70, freq="7D"), NAMES
)
QUICK = "replications=3", "contamination=[0,0.1]"


@pytest.fixture
def prices(write):
    return write("my prices é.csv", (100 * np.exp(RETURNS.cumsum())).to_csv(index_label="week"))


def test_fit(cli, prices):
    finished = cli("fit", prices, "transform=log-returns", "scale=sd", "out=o ù")
    assert finished.out.startswith(f"Read {prices}: 69 rows × 20 series, 2020-01-10 to 2021-04-30.")
    assert "mker 2" in finished.out
    returns = RETURNS[1:]
    expected = simstudy.rts((returns - returns.median()) / returns.std(), 2)
    loadings = pd.read_csv("o ù/loadings.csv", index_col="series")
    scores = pd.read_csv("o ù/scores.csv", index_col="week", parse_dates=True)
    assert list(loadings.index) == ["'=SUM(A1)", *NAMES[1:]]
    assert list(scores.index) == list(returns.index)
    np.testing.assert_allclose(loadings, expected.loadings, atol=1e-8)
    np.testing.assert_allclose(scores, expected.scores, atol=1e-8)
    page = Path("o ù/index.html").read_text("utf-8")
    assert page.count("<img") == 3
    assert "&lt;b&gt;$x$" in page
    assert "Warning" not in finished.err


@pytest.mark.usefixtures("unrendered_figures")
def test_fit_warns_of_a_series_in_other_units(cli, write):
    path = write("f.csv", RETURNS.assign(s3=1000 * RETURNS["s3"]).to_csv())
    assert "s3 will dominate" in cli("fit", path, "max_factors=2").err


@pytest.mark.usefixtures("unrendered_figures")
def test_fit_warns_of_price_levels_and_takes_plugins(cli, prices):
    plugin = f"estimator={ROOT / 'examples' / 'winsorised.py'}:winsorised_pca"
    finished = cli("fit", prices, plugin, "n_factors=4")
    assert "price levels" in finished.err
    assert pd.read_csv("reports/fit-my prices é/loadings.csv").shape == (20, 5)


@pytest.mark.parametrize(
    ("change", "arguments", "phrase"),
    [
        (lambda t: t.assign(rare=np.eye(70)[5]), ["scale=mad"], "scale=mad is zero for rare"),
        (
            lambda t: t.assign(s3=t["s3"].shift()),
            ["missing=error"],
            "missing=drop-rows would keep 69 rows × 20",
        ),
        (lambda t: t[["s1"]], [], "1 series"),
        (lambda t: t, ["n_factors=50"], "n_factors=50"),
        (lambda t: t, ["n_factors=atuo"], "Did you mean 'auto'"),
        (lambda t: t, ["centre=mean"], "Did you mean 'center'"),
        (lambda t: t, ["transform=log-returns"], "transform=none"),
        (lambda t: t, ["resample=monthly"], "look like returns"),
        (lambda t: t, ["out=."], "would overwrite"),
    ],
)
def test_fit_refuses(cli, write, change, arguments, phrase):
    cli("fit", write("scores.csv", change(RETURNS).to_csv()), *arguments).assert_refused(phrase)
    assert not Path("reports").exists()


def test_empirical_is_the_papers_scheme(cli, prices):
    assert cli("empirical", prices, "n_factors=2", "out=o", *QUICK).status == 0
    returns = RETURNS[1:].to_numpy()
    value, values = 1.0, []
    for week in range(52, 69):
        past = returns[week - 52 : week] - returns[week - 52 : week].mean(axis=0)
        common = simstudy.rts(past, 2).common_component
        scatter = common.T @ common / 52 + np.diag(
            np.diag((past - common).T @ (past - common) / 52)
        )
        weights = np.linalg.solve(scatter, np.ones(20))
        value *= 1 + weights @ np.expm1(returns[week]) / weights.sum()
        values.append(value)
    portfolio = pd.read_csv("o/portfolio.csv").query("estimator == 'rts'")
    np.testing.assert_allclose(portfolio["net_value"], values, rtol=1e-8)
    assert portfolio["date"].iloc[-1] == "2021-04-30"

    distances = pd.read_csv("o/sensitivity.csv").groupby("contamination")["distance"]
    assert distances.max()[0] < 1e-12 < distances.min()[0.1]
    diagnostics = pd.read_csv("o/diagnostics.csv")
    np.testing.assert_allclose(diagnostics["excess_kurtosis"], stats.kurtosis(returns), atol=1e-8)
    centred = returns - returns.mean(axis=0)
    lag_one = (centred[1:] * centred[:-1]).sum(axis=0) / (centred**2).sum(axis=0)
    np.testing.assert_allclose(diagnostics["autocorrelation"], lag_one, atol=1e-8)


@pytest.mark.parametrize("estimator", ["rts", "pca", {"function": "rts", "block_size": 20}])
def test_shared_fits_on_threads_give_the_distances_of_plain_ones(estimator, monkeypatch):
    monkeypatch.setattr(empirical_analysis, "_THREADS_FROM_ENTRIES", 0)
    returns = pd.DataFrame(factor_panel(60, 40))
    plugin = Catalogue().one("estimator", estimator)
    found = empirical_analysis.Sensitivity(returns, [plugin], [1, 3], seed=0).at(
        0.1, 4, lambda: None
    )
    centred = (returns - returns.mean()).to_numpy()
    for replication in range(4):
        ranks = stats.rankdata(stream(0, "contamination", 0.1, replication).random(2400))
        doubled = np.where(ranks.reshape(60, 40) <= 240, 2 * centred, centred)
        expected = [
            simstudy.subspace_distance(
                *(fit_with(plugin, panel, count, seed=0).loadings for panel in (centred, doubled))
            )
            for count in (1, 3)
        ]
        np.testing.assert_allclose(found[replication, 0], expected, atol=1e-8)


def test_the_future_does_not_change_the_weights():
    rts = Catalogue().one("estimator", "rts")
    altered = RETURNS.copy()
    altered.iloc[60:] *= -3
    original, changed = (rolling_weights(table, rts, 2, 52, seed=0) for table in (RETURNS, altered))
    week = RETURNS.index[60]
    pd.testing.assert_frame_equal(original[:week], changed[:week], check_exact=True)
    assert not np.allclose(original.iloc[9], changed.iloc[9])


def test_performance():
    found = performance(pd.Series([0.9, 1.8, 0.9]), periods_per_year=4)
    volatility = 2 * np.std([-0.1, 1, -0.5], ddof=1)
    assert found == pytest.approx(
        {"net_value": 0.9, "return": -0.1, "volatility": volatility, "max_drawdown": 0.5}
    )


@pytest.mark.parametrize(
    ("argument", "phrase"),
    [
        ("window=69", "shorter window"),
        ("window=2", "window=2"),
        ("contamination=5", "0.05 for 5%"),
        ("n_factors=20", "20 series"),
        ("transform=none", "look like prices"),
        ("transform=log", "gives no returns"),
    ],
)
def test_empirical_refuses(cli, prices, argument, phrase):
    cli("empirical", prices, argument).assert_refused(phrase)


def test_a_share_that_never_moves_is_named(cli, write):
    path = write("f.csv", np.exp(RETURNS.cumsum()).assign(cash=1.0).to_csv())
    cli("empirical", path, *QUICK).assert_refused("cash has no variance")


@needs_real_files
def test_section_5_on_the_sp100(cli):
    cli(
        "empirical",
        REAL_FILES / "sp100_weekly_prices.csv",
        "contamination=[0.01,0.05,0.1]",
        "out=o",
    )
    final = pd.read_csv("o/performance.csv")["net_value"]
    np.testing.assert_allclose(final, [1.243728, 1.239635, 1.331772, 1.309282], atol=1e-6)
    ours = pd.read_csv("o/sensitivity.csv")
    theirs = [0.019, 0.040, 0.052, 0.024, 0.050, 0.065, 0.053, 0.117, 0.157, 0.097, 0.264, 0.290]
    # Theirs are rounded, and are means of 100 draws too.
    assert ((ours["distance"] - theirs).abs() <= 0.0005 + 3 * np.sqrt(2) * ours["mcse"]).all()


@pytest.mark.usefixtures("unrendered_figures")
def test_the_example_prices(cli):
    pytest.importorskip("skfolio")
    finished = cli("empirical", *QUICK)
    assert "not the paper's panel" in finished.out
    assert "105 rows × 20 series, 2018-01-05 to 2019-12-31" in finished.out


def test_diagnostics_agree_with_statsmodels():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(lfilter([1], [1, -0.6, 0.2], rng.standard_t(4, (90, 8)), axis=0))
    table.iloc[:30, :3], table.iloc[12:, 3], table[4], table[7] = (
        np.nan,
        np.nan,
        table[4].cumsum(),
        1.0,
    )
    found = diagnose(table).set_index("series")
    assert found.loc[7].isna().all()
    for name in range(7):
        series = table[name].dropna().to_numpy()
        with warnings.catch_warnings(action="ignore"):  # about the forms of their results
            unit_root = tuple(adfuller(series))[:2]
        serial = acorr_ljungbox(series, [min(10, len(series) // 2)])["lb_pvalue"].iloc[0]
        np.testing.assert_allclose(
            found.loc[name, ["adf_statistic", "adf_p", "ljung_box_p"]], [*unit_root, serial]
        )


def test_the_unit_root_p_values_agree_with_statsmodels():
    statistics = np.linspace(-25, 5, 121)
    expected = [mackinnonp(statistic) for statistic in statistics]
    np.testing.assert_allclose(dickey_fuller_p_values(statistics), expected)


@pytest.mark.usefixtures("unrendered_figures")
def test_only_listed_shares_are_held(cli, write):
    returns = RETURNS.copy()
    returns.iloc[:45, 2] = returns.iloc[60:, 3] = np.nan
    weights = rolling_weights(returns, Catalogue().one("estimator", "rts"), 2, 30, seed=0)
    assert list(np.flatnonzero(weights["s0"]) + 30) == list(range(60, 70))
    assert list(np.flatnonzero(weights["s1"]) + 30) == list(range(30, 61))
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    path = write("f.csv", np.exp(returns.cumsum()).to_csv(index=False))
    finished = cli("empirical", path, "window=30", "out=o", *QUICK)
    assert "55 gaps" in finished.out
    assert "Warning: without dates" in finished.err
    assert pd.read_csv("o/performance.csv").notna().all().all()


def test_odd_names_give_no_traceback(cli, write):
    cli("fit", "~p.csv").assert_refused("~p.csv: no such file")
    labelled = RETURNS.set_axis([f"site {k}" for k in range(70)]).to_csv(index_label="self")
    assert cli("fit", write("~p.csv", labelled), "out=~no-such-user").status == 0
    assert pd.read_csv("./~no-such-user/scores.csv")["self"][0] == "site 0"
