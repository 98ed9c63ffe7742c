"""Three studies as people write them, each beside a plain loop over the same functions."""

import time
from types import SimpleNamespace

import numpy as np
from scipy import special

from benchmarks.measuring import show_ratio
from benchmarks.study import study_seconds

_ROUNDS = 7
_AT_MOST = 2.5


def groups(rng):
    sizes, sds = (4, 8, 10, 12), (3, 2, 2, 1)
    return {"samples": [rng.normal(0, sd, n) for n, sd in zip(sizes, sds, strict=True)]}


def _moments(samples):
    return np.array([(len(x), x.mean(), x.var(ddof=1)) for x in samples]).T


def anova(samples):
    n, means, variances = _moments(samples)
    between = n @ (means - n @ means / n.sum()) ** 2 / (len(n) - 1)
    within = (n - 1) @ variances / (n - 1).sum()
    return {"p": special.fdtrc(len(n) - 1, (n - 1).sum(), between / within)}


def wald(samples):
    n, means, variances = _moments(samples)
    weights = n / variances
    return {
        "p": special.chdtrc(len(n) - 1, weights @ (means - weights @ means / weights.sum()) ** 2)
    }


def bartlett(samples):
    n, _, variances = _moments(samples)
    pooled = (n - 1) @ variances / (n - 1).sum()
    return {"p": special.chdtrc(len(n) - 1, (n - 1) @ np.log(pooled / variances))}


def first_two(samples):
    n, means, variances = _moments(samples[:2])
    return {"p": 2 * special.ndtr(-abs(means[0] - means[1]) / np.sqrt((variances / n).sum()))}


def at_10(fit, truth):
    return fit.p <= 0.1


def at_5(fit, truth):
    return fit.p <= 0.05


def at_1(fit, truth):
    return fit.p <= 0.01


def trial(rng):
    import pandas as pd

    arm = rng.integers(2, size=200)
    return {"data": pd.DataFrame({"arm": arm, "y": arm + rng.normal(size=200)}), "effect": 1.0}


def by_arm(data):
    means = data.groupby("arm")["y"].mean()
    return {"estimate": means[1] - means[0], "se": 2 * data["y"].std() / len(data) ** 0.5}


def line(rng):
    X = np.column_stack([np.ones(100), rng.normal(size=(100, 2))])
    return {"X": X, "y": X.sum(axis=1) + rng.normal(size=100), "effect": 1.0}


def least_squares(X, y):
    b, (squares,) = np.linalg.lstsq(X, y)[:2]
    return {"estimate": b[1], "se": np.sqrt(squares / 97 * np.linalg.inv(X.T @ X)[1, 1])}


def error(fit, truth):
    return fit.estimate - truth.effect


def squared(fit, truth):
    return (fit.estimate - truth.effect) ** 2


def covers(fit, truth):
    return abs(fit.estimate - truth.effect) <= 1.96 * fit.se


def width(fit, truth):
    return 3.92 * fit.se


STUDIES = {
    "a list of arrays, 4 tests, 3 metrics": (
        2000, groups, [anova, wald, bartlett, first_two], [at_10, at_5, at_1],
    ),
    "a data frame, 1 method, 1 metric": (1500, trial, [by_arm], [error]),
    "a regression, 4 metrics": (6000, line, [least_squares], [error, squared, covers, width]),
}  # fmt: skip


def _copy(value):
    return [item.copy() for item in value] if isinstance(value, list) else value.copy()


def loop_seconds(replications, model, methods, metrics):
    """The loop that defines a study: a stream for each draw, and a copy of it for each method."""
    names = [method.__code__.co_varnames[: method.__code__.co_argcount] for method in methods]
    start, values = time.perf_counter(), []
    for replication in range(replications):
        draw = model(np.random.default_rng([0, replication]))
        for method, wanted in zip(methods, names, strict=True):
            answer = SimpleNamespace(**method(*(_copy(draw[name]) for name in wanted)))
            values.append([metric(answer, SimpleNamespace(**draw)) for metric in metrics])
    return time.perf_counter() - start


def run() -> None:
    def listed(functions):
        return ",".join(f"{__file__}:{function.__name__}" for function in functions)

    for name, (replications, model, methods, metrics) in STUDIES.items():
        keys = [f"model.function={listed([model])}", f"estimators=[{listed(methods)}]", "n_jobs=1"]
        keys += [f"metrics=[{listed(metrics)}]", f"replications={replications + 1}", "sizes=null"]
        loop = replications, model, methods, metrics
        pairs = [(study_seconds(*keys), loop_seconds(*loop)) for _ in range(_ROUNDS)]
        # The machine's speed changes between rounds, so take the round with the median ratio.
        pairs.sort(key=lambda pair: pair[0] / pair[1])
        show_ratio(name, *np.divide(pairs[_ROUNDS // 2], replications), at_most=_AT_MOST)
