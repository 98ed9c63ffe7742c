"""Plugins of the stored run format_2. Its keys cover this text: leave it as it is."""

import simstudy


def scaled(rng, n, p, n_factors, distribution, by=1.0):
    panel, loadings, factors = simstudy.paper_model(rng, n, p, n_factors, distribution, missing=0.1)
    return by * panel, loadings, by * factors


def sizes(fit, truth):
    return {"largest": abs(fit.scores).max(), "smallest": abs(fit.scores).min()}
