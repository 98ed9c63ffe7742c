"""The paper's model and distributions, for a user's model to build on."""

from functools import cache, partial
from typing import Any

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.errors import check_integer
from simstudy.factor_study.draws import checked_draw
from simstudy.generator.distributions import gaussian
from simstudy.generator.model import Distribution, checked, draw_sample, paper_parameters


def paper_model(
    rng: np.random.Generator,
    n: int,
    p: int,
    n_factors: int,
    distribution: Distribution | str = gaussian,
    **params: Any,
) -> tuple[Floats, Floats, Floats]:
    r"""Draw a panel from the model of He, Kong, Yu and Zhang (2022), Section 4.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of all the random numbers.
    n, p : int
        The numbers of rows and of series.
    n_factors : int
        The number of factors, m.
    distribution : str or callable, default Gaussian
        The law of the factors and of the innovations: a name such as "t3", or a function
        `(rng, n, p, n_factors)` that returns both.
    **params
        Any of the keys under `model`, such as `theta`, `rho`, `beta`, `J`, `missing` or `outliers`.

    Returns
    -------
    panel : ndarray of shape (n, p)
    loadings : ndarray of shape (p, m)
    factors : ndarray of shape (n, m)

    Notes
    -----
    The loadings are standard normal, and with the innovations :math:`v`,

    .. math::

        y_{ti} = l_i^\top f_t + \sqrt{\theta \frac{1 - \rho^2}{1 + 2 J \beta^2}} \, e_{ti},
        \qquad e_{ti} = \rho e_{t-1,i} + v_{ti} + \beta \sum_{0 < |j - i| \le J} v_{tj}.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> panel, loadings, factors = simstudy.paper_model(rng, 100, 50, 3, "t3", rho=0.5)
    >>> panel.shape, loadings.shape, factors.shape
    ((100, 50), (50, 3), (100, 3))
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
    """Look up a built-in distribution, for use in a model of your own.

    Parameters
    ----------
    name : str
        A name that `simstudy list` shows. A number after "t", "skew_t" or "stable" is the degrees
        of freedom or α, as in "t4.5".
    **params : float
        `df`, `slant` or `alpha`, in place of the distribution's own.

    Returns
    -------
    callable
        A function `(rng, n, p, n_factors)` that returns the factors (n × m) and the errors'
        innovations (n × p).

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> law = simstudy.get_distribution("skew_t3", slant=2)
    >>> factors, innovations = law(np.random.default_rng(0), 100, 50, 3)
    >>> factors.shape, innovations.shape
    ((100, 3), (100, 50))
    """
    from simstudy.plugins.lookup import Catalogue  # not at the top: workers rarely need Hydra

    plugin = Catalogue().one("distribution", {"function": name, **params})
    return partial(plugin.code.load().function, **plugin.params)
