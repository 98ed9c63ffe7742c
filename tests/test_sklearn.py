import runpy
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import simstudy
from tests import oracles
from tests.estimators.inference.test_covariance import market_panel
from tests.support import ROOT, factor_panel

pytest.importorskip("sklearn")
from sklearn.covariance import EmpiricalCovariance
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from simstudy.sklearn import RobustFactorCovariance, RobustFactorModel

NAMES = "rts pca huber_pca huber_regression quantile_regression rts_refined robust_factors".split()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("name", NAMES)
def test_scikit_learns_own_checks(name):
    results = check_estimator(RobustFactorModel(1, name))
    assert sum(result["status"] == "passed" for result in results) > 30


def test_new_rows_get_the_estimators_own_scores():
    panel = factor_panel(60, 30)
    new = panel[:1] + 100 * np.eye(1, 30)
    model = RobustFactorModel(3, "huber_regression").fit(panel)
    expected = oracles.huber_fit(new[0], model.components_.T, 1.345)
    np.testing.assert_allclose(model.transform(new)[0], expected, atol=1e-6)


def test_names_frames_and_the_way_back():
    frame = pd.DataFrame(factor_panel(30, 5), index=range(5, 35), columns=list("abcde"))
    model = RobustFactorModel(2, center="median").set_output(transform="pandas")
    scores = model.fit_transform(frame)
    assert list(scores.columns) == ["robustfactormodel0", "robustfactormodel1"]
    assert scores.index.equals(frame.index)
    expected = simstudy.rts(frame - frame.median(), 2).common_component + frame.median()
    np.testing.assert_allclose(model.inverse_transform(scores), expected)


def test_grid_search_in_a_pipeline():
    panel = factor_panel(90, 40)
    target = simstudy.pca(panel, 3).scores.sum(axis=1)
    grid = {
        "robustfactormodel__n_components": [1, 3],
        "robustfactormodel__estimator": ["rts", simstudy.huber_pca],
    }
    search = GridSearchCV(make_pipeline(RobustFactorModel(), LinearRegression()), grid, cv=3)
    assert search.fit(panel, target).best_params_["robustfactormodel__n_components"] == 3


@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("simstudy", "sklearn numpy pandas"),
        ("simstudy.cli.main", "numpy pandas hydra"),
        (
            "simstudy.study.execution.worker, simstudy.study.isolation.child",
            "matplotlib hydra pandas",
        ),
    ],
)
def test_imports_stay_light(module, heavy):
    code = f"import sys, {module}; sys.exit(' '.join(set({heavy.split()}) & set(sys.modules)) or 0)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).stderr == b""


def test_masks_dates_and_a_labelled_start():
    frame = pd.DataFrame(factor_panel(40, 12)).add_prefix("s")
    is_gap = np.random.default_rng(0).random(frame.shape) < 0.1
    masked = np.ma.masked_array(np.where(is_gap, 1e9, frame), is_gap)
    expected = simstudy.rts(frame.mask(is_gap), 2).scores
    np.testing.assert_allclose(RobustFactorModel(2).fit_transform(masked), expected, atol=1e-9)
    starts = (simstudy.rts(version, 2) for version in (frame, frame.iloc[:, ::-1]))
    models = [
        RobustFactorModel(2, "huber_pca", estimator_params={"start": s, "max_iter": 1})
        for s in starts
    ]
    np.testing.assert_allclose(*(model.fit(frame).components_ for model in models), atol=1e-7)
    dated = pytest.importorskip("polars").from_pandas(
        frame.assign(date=pd.date_range("2020", periods=40))
    )
    with pytest.raises(ValueError, match="column 'date'"):
        RobustFactorModel(2).fit(dated)


@pytest.mark.filterwarnings("ignore")
def test_the_covariance_estimator_passes_scikit_learns_checks():
    assert sum(r["status"] == "passed" for r in check_estimator(RobustFactorCovariance())) > 30


def test_the_covariance_estimator():
    panel = 5 + factor_panel(60, 80, df=3)
    model, centred = RobustFactorCovariance(3).fit(panel), panel - np.median(panel, axis=0)
    fit = simstudy.rts_refined(centred, 3, series_scales=True)
    np.testing.assert_allclose(model.covariance_, simstudy.factor_covariance(centred, fit, clip=4))
    np.testing.assert_allclose(model.precision_ @ model.covariance_, np.eye(80), atol=1e-9)
    assert np.isfinite(model.score(panel))


def test_the_way_back_has_the_levels_and_matches_scores_by_name():
    frame = pd.DataFrame(100 + factor_panel(40, 12)).add_prefix("s")
    model = RobustFactorModel(2, "robust_factors").set_output(transform="pandas")
    back = model.inverse_transform(model.fit_transform(frame).iloc[:, ::-1])
    np.testing.assert_allclose(back, simstudy.robust_factors(frame, 2).fitted)


def test_further_parameters_keep_the_series_scales():
    panel = factor_panel(60, 20) * np.geomspace(1, 30, 20)
    usual, with_more, without = (
        RobustFactorCovariance(3, estimator_params=params).fit(panel).covariance_
        for params in (None, {"max_iter": 100}, {"series_scales": False})
    )
    np.testing.assert_allclose(with_more, usual)
    assert not np.allclose(without, usual, rtol=0.01)


def test_likelihood_and_distances_are_of_the_observed_entries():
    panel = factor_panel(60, 10)
    model, rows = RobustFactorCovariance(3).fit(panel), panel[:6]
    assert model.score(rows) == pytest.approx(EmpiricalCovariance.score(model, rows))
    is_gap = np.random.default_rng(0).random(rows.shape) < 0.3
    likelihoods, distances = [], []
    for row, seen in zip(rows - model.location_, ~is_gap, strict=True):
        covariance = model.covariance_[seen][:, seen]
        likelihoods.append(multivariate_normal(cov=covariance).logpdf(row[seen]))
        distances.append(row[seen] @ np.linalg.solve(covariance, row[seen]))
    for X in (
        np.where(is_gap, np.nan, rows),
        np.ma.array(np.where(is_gap, 1e9, rows), mask=is_gap),
    ):
        assert model.score(X) == pytest.approx(np.mean(likelihoods))
        np.testing.assert_allclose(model.mahalanobis(X), distances)


def test_a_grid_search_with_gaps_finds_the_factors():
    panel = factor_panel(150, 20)
    panel[np.random.default_rng(0).random(panel.shape) < 0.1] = np.nan
    search = GridSearchCV(RobustFactorCovariance(), {"n_components": [1, 3, 8]}, cv=3)
    assert search.fit(panel).best_params_ == {"n_components": 3}


@pytest.mark.parametrize("name", ["rts_refined", "pca"])
def test_late_starts_give_no_wild_variance(name):
    for seed in range(3):
        panel, variances = market_panel(seed)
        panel[:, 7:][np.arange(250)[:, None] < np.linspace(40, 200, 33)] = np.nan
        ratios = np.diag(RobustFactorCovariance(estimator=name).fit(panel).covariance_) / variances
        assert 0.5 < ratios.min() < ratios.max() < 2


def test_the_example_with_skfolio():
    pytest.importorskip("skfolio")
    weights = runpy.run_path(str(ROOT / "examples" / "with_skfolio.py"))["model"].weights_
    assert weights.sum() == pytest.approx(1)
    assert weights.std() > 0.01


def test_a_random_state_seeds_by_its_state():
    def at_random(panel, n_factors, rng):
        loadings = rng.standard_normal((panel.shape[1], n_factors))
        return loadings, panel @ loadings

    models = (
        RobustFactorModel(1, at_random, random_state=np.random.RandomState(k)) for k in (0, 0, 1)
    )
    first, again, other = (model.fit(factor_panel(9, 4)).components_.tolist() for model in models)
    assert first == again != other
