"""Brown and Forsythe (1974): four tests that several normal groups have one mean."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

Named = dict[str, Any]


def groups(rng: Any, counts: list[int], sds: list[float], shift: float = 0) -> Named:
    """Independent normal groups, of which the first has the mean `shift` and the others 0."""
    samples = [sd * rng.standard_normal(count) for count, sd in zip(counts, sds, strict=True)]
    samples[0] += shift
    return {
        "n": np.array(counts),
        "means": np.array([sample.mean() for sample in samples]),
        "variances": np.array([sample.var(ddof=1) for sample in samples]),
    }


def anova(n: Any, means: Any, variances: Any) -> Named:
    """The usual F test, which assumes equal variances."""
    df_between, df_within = len(n) - 1, n.sum() - len(n)
    statistic = (_between(n, means) / df_between) / ((n - 1) @ variances / df_within)
    return {"p": special.fdtrc(df_between, df_within, statistic)}


def fstar(n: Any, means: Any, variances: Any) -> Named:
    """The modified F test, whose denominator has the numerator's mean under the null."""
    parts = (1 - n / n.sum()) * variances
    df = 1 / ((parts / parts.sum()) ** 2 / (n - 1)).sum()
    return {"p": special.fdtrc(len(n) - 1, df, _between(n, means) / parts.sum())}


def welch(n: Any, means: Any, variances: Any) -> Named:
    """Welch's test, which weights each group by its precision."""
    g, (squares, noise) = len(n), _weighted(n, means, variances)
    statistic = squares / (g - 1) / (1 + 2 * (g - 2) * noise / (g**2 - 1))
    return {"p": special.fdtrc(g - 1, (g**2 - 1) / (3 * noise), statistic)}


def james(n: Any, means: Any, variances: Any) -> Named:
    """James's first-order test, which corrects the critical value of χ²."""
    g, (squares, noise) = len(n), _weighted(n, means, variances)
    # The corrected critical value is a·q² + b·q. It equals the statistic at this q.
    unit = noise / (2 * (g**2 - 1))
    a, b = 3 * unit, 1 + (g + 1) * unit
    q = 2 * squares / (b + np.sqrt(b**2 + 4 * a * squares))
    return {"p": special.chdtrc(g - 1, q)}


class _Weighted(NamedTuple):
    """The weighted sum of squares J, and Λ, which tells how noisy the weights are."""

    squares: float
    noise: float


def _between(weights: Any, means: Any) -> Any:
    return weights @ (means - weights @ means / weights.sum()) ** 2


def _weighted(n: Any, means: Any, variances: Any) -> _Weighted:
    weights = n / variances
    noise = ((1 - weights / weights.sum()) ** 2 / (n - 1)).sum()
    return _Weighted(_between(weights, means), noise)
