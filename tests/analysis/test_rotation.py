"""Rotations, and the shares of rotated factors."""

import subprocess

import numpy as np
import pandas as pd
import pytest

import simstudy
from tests.support import needs_program

_RNG = np.random.default_rng(0)
_FACTORS = _RNG.multivariate_normal(np.zeros(3), 0.5 + 0.5 * np.eye(3), 200) * [2, 1.5, 1]
_LOADINGS = np.kron(np.eye(3), np.ones((5, 1))) + 0.2 * _RNG.normal(size=(15, 3))
PANEL = pd.DataFrame(_FACTORS @ _LOADINGS.T + 0.5 * _RNG.normal(size=(200, 15)))


@pytest.fixture(scope="module")
def analyses():
    keys = {"center": "mean", "max_factors": 1}
    return {
        rotate: simstudy.analyse(PANEL, 3, "pca", rotate=rotate, **keys)
        for rotate in ("none", "varimax", "promax")
    }


@needs_program("Rscript")
def test_promax_agrees_with_r(analyses):
    plain, rotated = analyses["none"].fit, analyses["promax"]
    np.savetxt("loadings.txt", plain.loadings * plain.scores.std())
    script = (
        'found <- promax(as.matrix(read.table("loadings.txt")));'
        "both <- rbind(unclass(found$loadings), solve(crossprod(found$rotmat)));"
        'write.table(both, "found.txt", row.names=FALSE, col.names=FALSE)'
    )
    subprocess.run(["Rscript", "-e", script], check=True)
    loadings, correlations = np.split(np.loadtxt("found.txt"), [15])
    # The factors' order and signs are conventions.
    matching = np.linalg.lstsq(loadings, rotated.fit.loadings, rcond=None)[0].round()
    # R stops its varimax at a relative gain of 1e-5, so at an angle of about the root of that.
    np.testing.assert_allclose(rotated.fit.loadings, loadings @ matching, atol=1e-2)
    np.testing.assert_allclose(
        rotated.correlations, matching.T @ correlations @ matching, atol=1e-2
    )


@pytest.mark.parametrize("rotate", ["varimax", "promax"])
def test_a_rotation_changes_neither_the_fit_nor_what_is_explained(analyses, rotate):
    plain, rotated = analyses["none"], analyses[rotate]
    np.testing.assert_allclose(plain.fit.loadings @ rotated.rotation, rotated.fit.loadings)
    np.testing.assert_allclose(rotated.fit.common_component, plain.fit.common_component)
    np.testing.assert_allclose(rotated.explained.sum(), plain.explained.sum())
    np.testing.assert_allclose(rotated.transform(PANEL), rotated.fit.scores, atol=1e-10)
    np.testing.assert_allclose(rotated.covariance(), plain.covariance())
    np.testing.assert_allclose(
        rotated.errors.common_component, plain.errors.common_component, rtol=0.05
    )

    y = (PANEL - PANEL.mean()).to_numpy()
    weights = 1 / (y**2).sum(axis=1)
    r2 = 1 - weights @ (y - plain.fit.common_component.to_numpy()) ** 2 / (weights @ y**2)
    np.testing.assert_allclose(rotated.explained_by_series.sum(axis=1), r2)
