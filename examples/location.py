"""Where is the centre of a heavy-tailed sample? A study that has nothing to do with factors."""

import numpy as np
from scipy import stats


def sample(rng, size, df, centre=0.0):
    """A sample from Student's t, moved to the centre."""
    return {"x": centre + rng.standard_t(df, size), "centre": centre}


def mean(x):
    """The mean, with the p-value of the t-test that the centre is 0."""
    return {"estimate": x.mean(), "p": stats.ttest_1samp(x, 0).pvalue}


def median(x):
    """The median, with the p-value of the sign test."""
    return {"estimate": np.median(x), "p": stats.binomtest(np.sum(x > 0), len(x)).pvalue}


def error(fit, truth):
    return fit.estimate - truth.centre


def rejects(fit, truth):
    return fit.p < 0.05
