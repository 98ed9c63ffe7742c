"""Plugins of the stored runs beside this file. Their keys cover this text: leave it as it is."""

import simstudy


def halved(panel, n_factors, by=0.5):
    fit = simstudy.pca(panel, n_factors)
    return fit.loadings, by * fit.scores


def broken(panel, n_factors):
    raise ValueError("broken")


def uniform(rng, n, p, n_factors):
    return rng.normal(size=(n, n_factors)), rng.uniform(-1, 1, (n, p))
