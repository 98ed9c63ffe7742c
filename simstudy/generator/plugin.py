"""The paper's model as a study calls it."""

from typing import Any

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.generator.model import Distribution, Model, draw_sample


def paper(
    rng: np.random.Generator,
    n: int,
    p: int,
    n_factors: int,
    distribution: Distribution,
    **params: Any,
) -> tuple[Floats, Floats, Floats]:
    """Panels of n rows and p series are F Lᵀ + √θ·u, with m factors and standard normal loadings.
    The errors u have serial correlation ρ, and take in J neighbours on each side with weight β.
    """
    sample = draw_sample(Model(p, n, n_factors, **params), distribution, rng)
    return sample.panel, sample.loadings, sample.factors
