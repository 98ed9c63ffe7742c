"""What it costs to store the methods' answers."""

import numpy as np

from benchmarks.measuring import show
from benchmarks.simdesign import KEYS
from benchmarks.study import study_seconds

_STUDIES = {
    "a tiny regression study": ([*KEYS, "replications=4001"], 1.15),
    "Scenario A": (["scenario=A", "replications=12", "n_jobs=1"], 1.02),
}
_ROUNDS = 15


def run() -> None:
    for name, (keys, at_most) in _STUDIES.items():
        ratios = [
            study_seconds(*keys) / study_seconds(*keys, "store_outputs=0") for _ in range(_ROUNDS)
        ]
        low, middle, high = np.quantile(ratios, [0.25, 0.5, 0.75])
        show(
            f"with answers / without, {name}",
            middle,
            f"quartiles {low:.2f}, {high:.2f}",
            at_most=at_most,
        )
