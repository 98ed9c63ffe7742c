"""Gaps: accuracy and time beside complete panels, and beside statsmodels."""

from functools import partial

import numpy as np
from statsmodels.multivariate.pca import PCA

import simstudy
from benchmarks.measuring import gaussian_panel, real_panel, seconds, show, show_ratio, with_holes


def run() -> None:
    rng = np.random.default_rng(1)
    for law in ("gaussian", "t3", "t2", "t1"):
        errors = []
        for seed in range(200):
            panel, loadings, _ = simstudy.paper_model(rng, 100, 250, 3, law)
            fits = (simstudy.rts(version, 3) for version in (with_holes(panel, 0.3, seed), panel))
            errors.append([simstudy.subspace_distance(fit.loadings, loadings) for fit in fits])
        show(
            f"AVE-FL of rts, 30% missing / complete, {law}",
            np.divide(*np.mean(errors, axis=0)),
            at_most=1.3,
        )

    panel = gaussian_panel(3000, 2500)
    times = seconds(
        *(partial(simstudy.rts, version, 3) for version in (with_holes(panel, 1 / 3), panel)),
        rounds=3,
    )
    show_ratio("rts, a third missing / complete, 2,500 × 3,000", *times, at_most=20)

    if (fred := real_panel("fred_md_2019_09.csv", "fred")) is not None:
        z = ((fred - fred.mean()) / fred.std()).to_numpy()
        theirs = partial(PCA, z, 8, standardize=False, demean=False, missing="fill-em")
        show_ratio(
            "statsmodels' fill-em / pca, FRED-MD",
            *seconds(theirs, partial(simstudy.pca, z, 8), rounds=5),
            at_least=10,
        )
        distance = simstudy.subspace_distance(theirs().loadings, simstudy.pca(z, 8).loadings)
        show("1,000 × the distance between their loadings", 1000 * distance)
