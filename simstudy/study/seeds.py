"""The version of what is drawn from the random streams."""

from functools import cache, partial

import numpy as np

from simstudy.estimators.fit import FactorFit
from simstudy.generator import distributions
from simstudy.generator.model import Distribution, Model, draw_sample
from simstudy.metrics.errors import Truth
from simstudy.streams import short_digest, stream


@cache
def stream_version() -> str:
    """A digest of small draws from every distribution, and of their errors.

    It is part of every cell's key. NumPy does not promise that its samplers stay the same, and if
    one changes, or the model or an error measure does, no old result is mixed with new ones.
    """
    model = Model(p=40, n=30, theta=2.0, rho=0.5, beta=0.2, J=3, snr=0.5)
    laws: list[Distribution] = [
        distributions.gaussian,
        partial(distributions.student_t, df=1.0),
        partial(distributions.skew_t, df=3.0, slant=0.1),
        partial(distributions.stable, alpha=1.8),
    ]
    probes: list[float] = []
    for number, law in enumerate(laws):
        sample = draw_sample(model, law, stream(0, number))
        crude = FactorFit(sample.panel[:3].T, sample.panel[:, :3])
        probes += [
            np.abs(sample.panel).sum(),
            *Truth(sample.loadings, sample.factors).errors_of(crude),
        ]
    # Six digits: the last ones depend on the processor.
    return short_digest(*(f"{value:.5e}" for value in probes))
