"""Rules for the number of factors."""

import math
import warnings
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats
from simstudy.errors import InputError, check_choice, check_integer, check_non_negative
from simstudy.estimators.fit import FactorFit
from simstudy.estimators.huber_regression import huber_regression
from simstudy.estimators.panels import safely_scaled
from simstudy.estimators.spectra import DEMEANINGS, Matrix, Spectra, demeaned
from simstudy.text import counted

RULES = ("er", "gr", "ic1", "ic2", "ic3", "pc1", "pc2", "pc3", "mker", "mktcr", "rank")
USUAL_MAX_FACTORS = 8
_KENDALL_RULES = ("mker", "mktcr")

Estimator = Callable[[Floats, int], FactorFit]


class Count(NamedTuple):
    """A rule's answer, the most that it could have said, and why to doubt it, if one should."""

    value: int
    cap: int
    doubt: str | None = None


def select_n_factors(
    panel: ArrayLike | Spectra,
    method: str = "mker",
    max_factors: int | None = None,
    *,
    ridge: float = 0.0,
    estimator: Estimator = huber_regression,
    demean: str = "none",
    min_factors: int = 1,
    block_size: int | None = None,
) -> int:
    """The number of factors of an n × p panel, from `min_factors` (1 or 0) to `max_factors`.

    `er` and `gr` are Ahn and Horenstein's ratios, `ic1` to `pc3` Bai and Ng's criteria, and
    `mker` and `mktcr` Yu, He and Zhang's ratios on the spatial Kendall's tau matrix, to each
    eigenvalue of which they add `ridge`/√min(n, p). `rank` counts the strong factors in a fit by
    `estimator` with `max_factors` of them. `demean` is "none", "series" or "both", and `block_size`
    is as in `rts`. Gaps are filled from as many factors as are counted.

    By default the search ends at 8, or at half the panel's shorter side: a last tiny eigenvalue,
    as from a series that averages the others, would otherwise win. A `max_factors` that reaches
    the last eigenvalue is cut to that half too. A count that sits at its cap gives a warning.
    """
    spectra = panel if isinstance(panel, Spectra) else Spectra(panel)
    count = count_factors(
        spectra, method, max_factors, ridge, estimator, demean, min_factors, block_size
    )
    if count.doubt and spectra is not panel:  # a study reports on its counts as a whole
        warnings.warn(count.doubt, stacklevel=2)
    return count.value


def count_factors(
    spectra: Spectra,
    method: str,
    max_factors: int | None = None,
    ridge: float = 0.0,
    estimator: Estimator = huber_regression,
    demean: str = "none",
    min_factors: int = 1,
    block_size: int | None = None,
) -> Count:
    check_choice("method", method, RULES)
    check_choice("demean", demean, DEMEANINGS)
    check_non_negative("ridge", ridge)
    check_integer("min_factors", min_factors, 0, 1)
    asked = USUAL_MAX_FACTORS if max_factors is None else max_factors
    check_integer("max_factors", asked, 1)
    n, p = spectra.panel.shape
    is_kendall = method in _KENDALL_RULES
    matrix = Matrix(is_kendall, demean, block_size if is_kendall else None)
    values = spectra.eigenvalues(matrix)
    rank = len(values)
    if rank == 0:
        raise InputError("the panel does not vary, so it has no factors to count.")
    if rank <= asked and (rank == 1 or 2 * rank <= spectra.distinct_side()):
        return Count(rank, asked)  # no noise

    # Repeated series or rows do not lengthen a side.
    side = min(n, p) if rank >= min(n, p) - 1 else rank
    is_cut = max_factors is None or asked >= rank
    cap = min(asked, side // 2) if is_cut else search_cap(asked, side)

    @cache
    def count_when_filled(n_factors: int) -> int:
        if n_factors and not spectra.has_gaps:
            return count_when_filled(0)
        if method == "rank":
            filled = spectra.filled(Matrix(is_kendall=True), n_factors)
            return _strong_factors(estimator(demeaned(filled, demean), cap).scores, min(n, p))
        values = spectra.eigenvalues(matrix, n_factors)
        if len(values) <= cap:  # the fill has shown that there is no noise
            return len(values)
        if is_kendall and ridge:
            values = np.pad(values, (0, min(n, p) - len(values))) + ridge / math.sqrt(min(n, p))
        return min_factors + int(np.argmax(_merits(method, values, cap, n, p)[min_factors:]))

    value = _consistent_count(count_when_filled, is_criterion=method[:2] in ("ic", "pc"))
    return Count(value, cap, _doubt(method, value, cap, asked, values))


def search_cap(max_factors: int, shorter_side: int) -> int:
    """Where the search ends: at half the side, if it would reach the last eigenvalue."""
    return min(max_factors, shorter_side // 2) if max_factors >= shorter_side - 1 else max_factors


def _consistent_count(count_when_filled: Callable[[int], int], is_criterion: bool) -> int:
    """From a fill without factors, count and fill anew until the count repeats: a panel filled
    with `max_factors` factors would vote for them all. Without gaps, that is the first count."""
    counts = [0]
    while (count := count_when_filled(counts[-1])) not in counts:
        counts.append(count)
    # To a criterion, the pattern of late starts looks like further factors, which then sustain
    # themselves. So it goes on down, as long as a fill with fewer finds no more.
    while is_criterion and count > 1 and count_when_filled(count - 1) < count:
        count = count_when_filled(count - 1)
    return count


def _merits(method: str, values: Floats, cap: int, n: int, p: int) -> Floats:
    """What the rule maximises, for k = 0…cap, from the eigenvalues μ and their tail sums V."""
    c, q = (n + p) / (n * p), min(n, p)
    # Ahn and Horenstein's mock eigenvalue μ₀ lets a ratio choose 0.
    mu: Floats = np.concatenate([[values.sum() / math.log(q)], values, [0.0]])
    tails: Floats = np.cumsum(mu[::-1])[::-1]
    k = np.arange(cap + 1)
    before, v, after = tails[k], tails[k + 1], tails[k + 2]  # V_(k−1), V_k, V_(k+1)
    merits: Floats
    if method[:2] in ("ic", "pc"):
        penalty = {"1": c * math.log(1 / c), "2": c * math.log(q), "3": math.log(q) / q}[method[2]]
        merits = -(np.log(v) + k * penalty) if method[:2] == "ic" else -(v + k * v[-1] * penalty)
    elif method == "gr":
        with np.errstate(divide="ignore"):  # V_rank is 0, which makes the last ratio 0
            merits = np.log(before / v) / np.log(v / after)
    elif method == "mktcr":
        merits = np.log1p(mu[k] / before) / np.log1p(mu[k + 1] / v)
    else:
        merits = mu[k] / mu[k + 1]
    return merits


def _strong_factors(scores: Floats, smaller_side: int) -> int:
    strengths = (safely_scaled(scores)[0] ** 2).mean(axis=0)
    return int((strengths > strengths.max() * smaller_side ** (-1 / 3)).sum())


def _doubt(method: str, value: int, cap: int, asked: int, values: Floats) -> str | None:
    answer = f"{method} counts {counted(value, 'factor')}"
    half = "half the panel's shorter side"
    # Two or more eigenvalues below a gap are a floor of noise, not a last tiny one.
    leading = values[: min(asked + 1, max(cap + 1, len(values) - 1))]
    widest = 1 + int(np.argmax(leading[:-1] / leading[1:]))
    if widest > cap:
        return (
            f"{answer} within its cap of {cap}, {half}, but the widest gap follows eigenvalue "
            f"{widest}. If so many factors are plausible, set max_factors={widest}."
        )
    if value < cap:
        return None
    if cap < asked:
        return f"{answer}, which is its cap, {half}; there may be more."
    return f"{answer}, which is its cap; there may be more. A larger max_factors would tell."
