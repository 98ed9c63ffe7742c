"""A whole study of your own: the functions that scenario/own_study.yaml puts together."""

import numpy as np

import simstudy


def persistent_factors(rng, n, p, n_factors, distribution, phi=0.0):
    """AR(1) factors with coefficient phi and variance 1, under the errors of the distribution."""
    factors, errors = distribution(rng, n, p, n_factors)
    for t in range(1, n):
        factors[t] = phi * factors[t - 1] + np.sqrt(1 - phi**2) * factors[t]
    loadings = rng.standard_normal((p, n_factors))
    return factors @ loadings.T + errors, loadings, factors


def trimmed_pca(panel, n_factors, share=0.1):
    """PCA without this share of the rows, the longest."""
    lengths = np.linalg.norm(panel, axis=1)
    fit = simstudy.pca(panel[lengths <= np.quantile(lengths, 1 - share)], n_factors)
    return fit.loadings, fit.transform(panel)


def worst_series(fit, truth):
    """The largest median absolute error of a series' common component."""
    return np.median(np.abs(fit.common_component - truth.common_component), axis=0).max()
