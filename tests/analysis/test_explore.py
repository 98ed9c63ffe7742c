"""`explore`, as a function and as a command."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy.analysis.choices import counting
from simstudy.reporting.analyses import fit as report
from tests.support import REAL_FILES, factor_panel, needs_real_files

RETURNS = pd.DataFrame(factor_panel(150, 14, m=2) / 100, pd.date_range("2020", periods=150))
RETURNS = RETURNS.add_prefix("s")
PRICES = 50 * np.exp(RETURNS.cumsum())


@pytest.fixture(autouse=True)
def without_the_slow_rule(monkeypatch):
    monkeypatch.setattr(counting, "_RANK_RULE_ENTRIES", 0)
    monkeypatch.setattr(counting, "_RANK_RULE_ENTRIES_WITH_GAPS", 0)


def chosen(analysis):
    return {choice.split(":")[0] for choice in analysis.choices}


def test_prices_are_fitted_as_returns():
    analysis = simstudy.explore(PRICES, max_factors=4)
    assert {"transform=log-returns", "n_factors=edge"} < chosen(analysis)
    returns = RETURNS[1:]
    expected = simstudy.robust_factors(returns, 2).fitted
    fitted = analysis.series["center"] + analysis.series["scale"] * analysis.fit.common_component
    np.testing.assert_allclose(fitted, expected, atol=1e-8)


def test_keys_that_are_given_win():
    keys = {"transform": "differences", "drop": ["s0"], "scale": "none", "max_factors": 1}
    analysis = simstudy.explore(PRICES, 1, "pca", **keys)
    assert chosen(analysis) == {"rotate=none"}
    changes = PRICES.drop(columns="s0").diff()[1:]
    expected = simstudy.pca(changes - changes.median(), 1)
    np.testing.assert_allclose(analysis.fit.loadings, expected.loadings)
    with pytest.raises(simstudy.InputError, match="'s99', which is no series"):
        simstudy.explore(PRICES, drop=["s99"])


def test_yields_keep_their_unit():
    yields = (3 + 5 * RETURNS.cumsum()).set_axis([f"{k}Y" for k in range(1, 15)], axis=1)
    analysis = simstudy.explore(yields, max_factors=2)
    assert {"transform=differences", "scale=none"} < chosen(analysis)
    yields["1Y"] *= 0.01
    assert "scale=sd" in chosen(simstudy.explore(yields, max_factors=2))


def test_a_questionnaire_is_rotated():
    answers = (100 * RETURNS).round().clip(-2, 2).reset_index(drop=True) + 3
    assert "rotate=varimax" in chosen(simstudy.explore(answers, max_factors=2))


def test_hidden_entries_overrule_a_count_that_misses_most(monkeypatch):
    count_factors = counting.count_factors

    def finds_none(*arguments, **keys):
        return count_factors(*arguments, **keys)._replace(value=0)

    monkeypatch.setattr(counting, "count_factors", finds_none)
    analysis = simstudy.explore(RETURNS, max_factors=3)
    assert "n_factors=2" in chosen(analysis)
    assert analysis.fit.loadings.shape[1] == 2
    assert simstudy.explore(RETURNS, "edge", max_factors=3).explained.empty


def test_noise_has_no_common_factor(cli, write):
    noise = pd.DataFrame(np.random.default_rng(0).standard_t(3, (80, 12))).add_prefix("s")
    path = write("noise.csv", noise.to_csv(index=False))
    finished = cli("explore", path, "max_factors=2", "covariance=true", "out=o")
    assert finished.status == 0
    assert "No common factor" in finished.out
    assert "No common factor" in Path("o/index.html").read_text("utf-8")
    covariance = pd.read_csv("o/covariance.csv", index_col=0)
    np.testing.assert_allclose(covariance, np.diag(((noise - noise.median()) ** 2).mean()))


def test_the_printed_command_repeats_the_answer(cli, write, monkeypatch):
    for figure in ("draw_loadings", "draw_scores", "draw_scree", "draw_gaps"):
        monkeypatch.setattr(report, figure, lambda *_: "")
    prices = PRICES.assign(**{"it's $2, a copy": 2 * PRICES["s1"]})
    prices.iloc[:10, 3] = np.nan
    finished = cli("explore", write("my prices.csv", prices.to_csv()), "max_factors=3")
    assert "drop=[it's $2, a copy]: a combination" in finished.out
    (line,) = [line for line in finished.out.splitlines() if line.startswith("To repeat")]
    program, command, *arguments = shlex.split(line.split(": ", 1)[1])
    assert (program, command) == ("simstudy", "fit")
    assert cli(command, *arguments).status == 0
    for name in ("loadings.csv", "scores.csv", "filled.csv"):
        ours, repeated = (Path(f"reports/{c}-my prices", name) for c in ("explore", "fit"))
        assert ours.read_text("utf-8") == repeated.read_text("utf-8")


def test_bad_keys_are_refused(cli, write):
    path = write("f.csv", PRICES.to_csv())
    cli("explore", path, "rotate=oblimin").assert_refused("rotate", "promax")
    cli("explore", path, "transform=logs").assert_refused("transform", "log")
    cli("explore").assert_refused("explore prices.csv")


@needs_real_files
@pytest.mark.parametrize(
    ("name", "counts"), [("bfi.csv", {5, 6}), ("jgb.csv", {3}), ("fred_md.csv", {4, 5, 6, 7, 8})]
)
def test_real_files(name, counts):
    analysis = simstudy.explore(simstudy.read_panel(REAL_FILES / name))
    assert analysis.fit.loadings.shape[1] in counts
