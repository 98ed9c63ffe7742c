"""The paper's model and distributions, for a user's model to build on."""

from functools import cache, partial
from typing import Any

import numpy as np

from simstudy.adapter.draws import checked_draw
from simstudy.arrays import Floats
from simstudy.errors import check_integer
from simstudy.generator.distributions import gaussian
from simstudy.generator.model import Distribution, draw_sample
from simstudy.generator.parameters import checked, paper_parameters


def paper_model(
    rng: np.random.Generator,
    n: int,
    p: int,
    n_factors: int,
    distribution: Distribution | str = gaussian,
    **params: Any,
) -> tuple[Floats, Floats, Floats]:
    """A panel (n × p) of the paper's model, with its loadings (p × m) and factors (n × m).

    `distribution` is a name such as "t3", or a function. `params` are the `model` keys, such as
    theta, rho and outliers.
    """
    values = {
        name: checked(name, value) for name, value in {**params, "n_factors": n_factors}.items()
    }
    model = paper_parameters(check_integer("p", p, 1), check_integer("n", n, 1), values)
    law = get_distribution(distribution) if isinstance(distribution, str) else distribution
    sample = draw_sample(model, law if law is gaussian else partial(checked_draw, law), rng)
    return sample.panel, sample.loadings, sample.factors


@cache
def get_distribution(name: str, **params: float) -> Distribution:
    """A built-in distribution such as "t3" or "stable1.5", as `(rng, n, p, n_factors)` → the
    factors (n × m) and the innovations (n × p)."""
    from simstudy.plugins.lookup import Catalogue  # not at the top: workers rarely need Hydra

    plugin = Catalogue().one("distribution", {"function": name, **params})
    return partial(plugin.code.load().function, **plugin.params)
