"""The version of what is drawn from the random streams."""

from functools import cache, partial

import numpy as np

from simstudy.base.streams import FIRST_STREAM_VERSION, short_digest, stream
from simstudy.generator import distributions
from simstudy.generator.model import Distribution, Model, draw_sample

# A trial draw through each branch of the generator, and what it gave when it was added.
_PROBES: list[tuple[Model, Distribution, float]] = [
    (Model(40, 30, 3, 2.0, 0.5, 0.2, 3, 0.5), distributions.gaussian, -13.0671825),
    (Model(9, 8), partial(distributions.student_t, df=1.0), -5.59711373),
    (Model(9, 8), partial(distributions.skew_t, df=3.0, slant=0.1), -9.76947767),
    (Model(9, 8), partial(distributions.stable, alpha=1.8), 8.07505222),
    (Model(150, 8, beta=0.2, J=40), distributions.gaussian, 48.8529431),
    (Model(20, 20, outliers=0.1, missing=0.2), distributions.gaussian, -67.3843806),
    (Model(20, 20, missing=0.2, missing_pattern="late"), distributions.gaussian, -2.43331988),
    (Model(400, 4, beta=0.2, J=150), distributions.gaussian, 20.7301226),
]


@cache
def stream_version() -> str:
    """Part of every cell's key. NumPy does not promise that its samplers stay the same, and if
    one changes, or the model does, no old result is mixed with new ones."""
    changed = []
    for number, (model, law, recorded) in enumerate(_PROBES):
        panel = draw_sample(model, law, stream(0, number)).panel
        value = np.nansum(panel.ravel() * np.sin(np.arange(panel.size)))
        # Six digits: the last ones depend on the processor.
        if abs(value - recorded) > 1e-6 * abs(recorded):
            changed.append(f"{number} {value:.5e}")
    return short_digest(*changed) if changed else FIRST_STREAM_VERSION
