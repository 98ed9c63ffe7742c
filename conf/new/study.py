"""A simulation study: a model that draws data, and the methods that analyse them."""

import numpy as np


def sample(rng, n, df, centre):
    """A sample from Student's t distribution, shifted to the given centre."""
    # Draw every random number from rng. The YAML file gives the other parameters.
    return {"x": centre + rng.standard_t(df, n)}


# A method asks by name for what the model returned, and returns its answers by name.
def mean(x):
    """The sample mean, with its usual standard error."""
    return {"estimate": x.mean(), "se": x.std(ddof=1) / np.sqrt(len(x)), "df": len(x) - 1}


def trimmed_mean(x, share=0.2):
    """The mean without the lowest and highest values, with a winsorised standard error."""
    ordered, n_cut = np.sort(x), int(share * len(x))
    kept = ordered[n_cut : len(x) - n_cut]
    winsorised = ordered.clip(kept[0], kept[-1])
    se = np.sqrt(len(x) * winsorised.var() / (len(kept) * (len(kept) - 1)))
    return {"estimate": kept.mean(), "se": se, "df": len(kept) - 1}
