import runpy
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import simstudy
from tests import oracles
from tests.support import ROOT, factor_panel

pytest.importorskip("sklearn")
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from simstudy.sklearn import RobustFactorCovariance, RobustFactorModel

NAMES = ["rts", "pca", "huber_pca", "huber_regression", "quantile_regression", "rts_refined"]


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
            "simstudy.study.worker, simstudy.study.guard, simstudy.study.guarded",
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
    starts = (simstudy.rts(own, 2) for own in (frame, frame.iloc[:, ::-1]))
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


def test_the_example_with_skfolio():
    pytest.importorskip("skfolio")
    weights = runpy.run_path(str(ROOT / "examples" / "with_skfolio.py"))["model"].weights_
    assert weights.sum() == pytest.approx(1)
    assert weights.std() > 0.01
