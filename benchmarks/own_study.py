"""A user's own study, beside a `for` loop over the same three functions."""

import time

import numpy as np

from benchmarks.measuring import show_ratio
from benchmarks.study import study_seconds

# Rows, series, replications, and the most that the ratio should be.
_SIZES = [(20, 10, 8000, 2.5), (100, 50, 2000, 1.3)]
_ROUNDS = 15


def model(rng, n, p, n_factors):
    loadings, factors = rng.standard_normal((p, n_factors)), rng.standard_normal((n, n_factors))
    return factors @ loadings.T + rng.standard_normal((n, p)), loadings, factors


def method(panel, n_factors):
    loadings = np.linalg.svd(panel, full_matrices=False)[2][:n_factors].T
    return loadings, panel @ loadings


def metric(fit, truth):
    return np.mean((fit.common_component - truth.common_component) ** 2)


def loop_seconds(n, p, replications):
    """The loop that a user would write, with one generator and nothing stored."""
    rng = np.random.default_rng(0)
    start = time.perf_counter()
    for _ in range(replications):
        panel, loadings, factors = model(rng, n, p, 3)
        fitted_loadings, scores = method(panel, 3)
        np.mean((scores @ fitted_loadings.T - factors @ loadings.T) ** 2)
    return time.perf_counter() - start


def run() -> None:
    for n, p, replications, at_most in _SIZES:
        keys = [f"model.function={__file__}:model", f"estimators=[{__file__}:method]"]
        keys += [f"metrics=[{__file__}:metric]", f"sizes=[{p},{n}]", "n_jobs=1"]
        keys += [f"replications={replications + 1}"]
        pairs = [(study_seconds(*keys), loop_seconds(n, p, replications)) for _ in range(_ROUNDS)]
        # The machine's speed changes between rounds, so take the round with the median ratio.
        pairs.sort(key=lambda pair: pair[0] / pair[1])
        ours, loop = np.divide(pairs[_ROUNDS // 2], replications)
        show_ratio(
            f"a replication of one's own / a for loop, {n} × {p}", ours, loop, at_most=at_most
        )
