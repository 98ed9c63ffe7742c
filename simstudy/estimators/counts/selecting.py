"""`select_n_factors`: where the search ends, how gaps are filled for it, and when to doubt it."""

import math
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simstudy.base.arrays import Floats
from simstudy.base.text import counted
from simstudy.errors import InputError, check_choice, check_integer, check_non_negative
from simstudy.estimators.counts.robust_edge import EvenPanel
from simstudy.estimators.counts.rules import RULES, PanelRule, Rule, Search
from simstudy.estimators.counts.spectra import DEMEANINGS, Matrix, Spectra, demeaned, shared_spectra
from simstudy.estimators.fitting.factor_fit import FactorFit
from simstudy.estimators.fitting.filling import Estimator
from simstudy.estimators.huber_regression import huber_regression

USUAL_MAX_FACTORS = 8
# In a narrow panel, `edge` fits its slope to fewer eigenvalues than Onatski's five.
_LEAST_EIGENVALUES_AT_EDGE = 3
_HALF_THE_SIDE = "the most that so small a panel can show"


class Count(NamedTuple):
    """A rule's answer, the most that it could have said, and why to doubt it, if one should.

    `if_fading` is the larger count that `edge` offers where factors fade out without a clear gap.
    """

    value: int
    cap: int
    doubt: str | None = None
    if_fading: int | None = None


def select_n_factors(
    panel: ArrayLike,
    method: str = "mker",
    max_factors: int | None = None,
    *,
    ridge: float = 0.0,
    estimator: Estimator = huber_regression,
    demean: str = "none",
    min_factors: int = 1,
    block_size: int | None = None,
) -> int:
    """Estimate the number of factors of a panel.

    Parameters
    ----------
    panel : array or DataFrame of shape (n, p)
        Rows are time points and columns are series. NaN and masked entries are gaps.
    method : str, default "mker"
        The rule; see the Notes. For real data "edge" is the best choice, since the ratios stop at a
        dominant factor.
    max_factors : int, optional
        Where the search ends. The default is 8, or half the panel's shorter side if that is less.
        A value that reaches the last eigenvalue is cut to that half too, since a last tiny
        eigenvalue would otherwise win.
    ridge : float, default 0
        "mker" and "mktcr" add ridge / √min(n, p) to each eigenvalue.
    estimator : callable, default `huber_regression`
        The estimator whose factors "rank" counts.
    demean : {"none", "series", "both"}, default "none"
        Subtract the series' means first, or those and the rows' means. "edge", "bic" and "horn"
        centre each series themselves, and refuse "both".
    min_factors : {1, 0}, default 1
        The least answer. "ed", "edge", "bic" and "horn" may always answer 0.
    block_size : int, optional
        As in `rts`, for "mker", "mktcr" and "edge". Above 1,024 rows, "edge" uses 256 by default.

    Returns
    -------
    int

    Warns
    -----
    UserWarning
        If the count is at the end of the search, or if the count by "edge" is not firm.

    Notes
    -----
    With descending eigenvalues μ, and V_k for the sum of those after μ_k, the rules choose k thus:

    - "er" maximises μ_k / μ_(k+1), and "gr" maximises ln(V_(k−1) / V_k) / ln(V_k / V_(k+1)), for
      the eigenvalues of YᵀY (Ahn and Horenstein 2013).
    - "ic1" to "ic3" minimise ln V_k, and "pc1" to "pc3" minimise V_k, plus a penalty for each
      factor (Bai and Ng 2002).
    - "mker" is "er" on the spatial Kendall's tau matrix, and "mktcr" a like ratio of each
      eigenvalue's contribution (Yu, He and Zhang 2019).
    - "ed" takes the last k whose gap μ_k − μ_(k+1) is over twice the slope of the five eigenvalues
      that follow (Onatski 2010).
    - "edge" is "ed" on Kendall's matrix of the panel, once outliers are made gaps and each series
      is divided by the scale of its noise.
    - "bic" minimises Schwarz's criterion for maximum-likelihood factor analysis. It is the rule for
      fewer than ten series, and takes up to 50.
    - "horn" is parallel analysis (Horn 1965). It counts the leading eigenvalues of the correlation
      matrix that exceed the 95th percentile of those after each series is shuffled. The shuffles
      have a fixed seed.
    - "rank" fits `max_factors` factors, and counts those that are strong.

    Gaps are filled from as many factors as are counted, but for "horn" by the series' means.

    Examples
    --------
    >>> import numpy as np
    >>> import simstudy
    >>> rng = np.random.default_rng(0)
    >>> panel, _, _ = simstudy.paper_model(rng, 200, 50, 3, "t3", snr=100)
    >>> simstudy.select_n_factors(panel), simstudy.select_n_factors(panel, "edge")
    (1, 3)
    """
    shared = shared_spectra(panel)
    spectra = shared or Spectra(panel)
    count = count_factors(
        spectra, method, max_factors, ridge, estimator, demean, min_factors, block_size
    )
    if count.doubt and shared is None:  # a study reports on its counts as a whole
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
    rule = RULES[check_choice("method", method, RULES)]
    check_choice("demean", demean, DEMEANINGS)
    check_non_negative("ridge", ridge)
    check_integer("min_factors", min_factors, 0, 1)
    asked = USUAL_MAX_FACTORS if max_factors is None else max_factors
    check_integer("max_factors", asked, 1)
    if demean == "both" and (isinstance(rule, PanelRule) or rule.evens_the_noise):
        raise InputError(
            f"{method} centres each series itself, and does not take demean=both. Leave that out, "
            "or use the rule ed."
        )
    if isinstance(rule, PanelRule):
        return _count_in_panel(spectra.panel, method, rule, max_factors)
    if rule.evens_the_noise:
        return _count_by_edge(spectra, rule, max_factors, block_size)
    n, p = spectra.panel.shape
    matrix = Matrix(rule.uses_kendall, demean, block_size if rule.uses_kendall else None)
    values = spectra.eigenvalues(matrix)
    rank = len(values)
    if rank == 0:
        raise InputError("the panel does not vary, so it has no factors to count.")
    if _has_no_noise(spectra, rank, asked):
        return Count(rank, asked)
    cap = _cap(method, rule, max_factors, rank, min(n, p))

    def fit_when_filled(n_factors: int) -> FactorFit:
        filled = spectra.filled(Matrix(is_kendall=True), n_factors)
        return estimator(demeaned(filled, demean), cap)

    @cache
    def count_when_filled(n_factors: int) -> int:
        if n_factors and not spectra.has_gaps:
            return count_when_filled(0)
        eigenvalues = spectra.eigenvalues(matrix, n_factors)
        if (
            len(eigenvalues) < cap + rule.spare_eigenvalues
        ):  # the fill has shown that there is no noise
            return min(len(eigenvalues), cap)
        if rule.uses_kendall and ridge:
            eigenvalues = np.pad(
                eigenvalues, (0, min(n, p) - len(eigenvalues))
            ) + ridge / math.sqrt(min(n, p))
        return rule.choose(
            Search(eigenvalues, min_factors, cap, n, p, partial(fit_when_filled, n_factors))
        )

    value = _consistent_count(count_when_filled, rule.counts_late_starts)
    return Count(value, cap, _doubt(method, value, cap, asked, values))


def _count_in_panel(panel: Floats, method: str, rule: PanelRule, max_factors: int | None) -> Count:
    varying = panel[:, np.nanmax(panel, axis=0) > np.nanmin(panel, axis=0)]
    if varying.shape[1] < 2:
        raise InputError(f"{method} needs at least 2 series that vary. Give more series.")
    asked, side = max_factors or USUAL_MAX_FACTORS, min(varying.shape)
    cap = search_cap(asked, side) if max_factors else min(asked, side // 2)
    cap = min(cap, rule.most(varying.shape[1]))
    value = rule.count(varying, cap)
    return Count(value, cap, _doubt_of_cap(method, value, cap, asked))


def _count_by_edge(
    spectra: Spectra, rule: Rule, max_factors: int | None, block_size: int | None
) -> Count:
    asked = USUAL_MAX_FACTORS if max_factors is None else max_factors
    panel = EvenPanel(spectra.panel, block_size)
    rank = len(panel.first_eigenvalues)
    if _has_no_noise(spectra, rank, asked):
        return Count(rank, asked)
    cap = _cap("edge", rule, max_factors, rank, min(panel.z.shape))
    cap = max(min(cap, rank - _LEAST_EIGENVALUES_AT_EDGE), 1)
    value, strict = panel.count(cap)
    doubt = _doubt_of_cap("edge", value, cap, asked)
    if doubt is None and strict != value:
        doubt = (
            f"edge counts {counted(value, 'factor')}, but not firmly: with a threshold a quarter "
            f"higher it counts {strict}. See whether your conclusions hold for both."
        )
    return Count(value, cap, doubt, panel.count_if_fading(value, cap))


def _has_no_noise(spectra: Spectra, rank: int, asked: int) -> bool:
    """Then the panel's rank is its number of factors."""
    return rank <= asked and (rank == 1 or 2 * rank <= spectra.distinct_side())


def _cap(method: str, rule: Rule, max_factors: int | None, rank: int, shorter_side: int) -> int:
    """The largest count that the search considers."""
    asked = USUAL_MAX_FACTORS if max_factors is None else max_factors
    # Repeated series or rows do not lengthen a side.
    side = shorter_side if rank >= shorter_side - 1 else rank
    is_cut = max_factors is None or asked >= rank
    cap = min(asked, side // 2) if is_cut else search_cap(asked, side)
    if rank <= rule.spare_eigenvalues:
        raise InputError(
            f"{method} needs at least {rule.spare_eigenvalues + 1} eigenvalues, and the panel has "
            f"{rank}. Use another rule, such as mker."
        )
    return min(cap, rank - rule.spare_eigenvalues)


def search_cap(max_factors: int, shorter_side: int) -> int:
    """Where the search ends: at half the side, if it would reach the last eigenvalue."""
    return min(max_factors, shorter_side // 2) if max_factors >= shorter_side - 1 else max_factors


def _consistent_count(count_when_filled: Callable[[int], int], descends: bool) -> int:
    """From a fill without factors, count and fill anew until the count repeats: a panel filled
    with `max_factors` factors would vote for them all. Without gaps, that is the first count."""
    counts = [0]
    while (count := count_when_filled(counts[-1])) not in counts:
        counts.append(count)
    # To a criterion, the pattern of late starts looks like further factors, which then sustain
    # themselves. So it goes on down, as long as a fill with fewer finds no more.
    while descends and count > 1 and count_when_filled(count - 1) < count:
        count = count_when_filled(count - 1)
    return count


def _doubt(method: str, value: int, cap: int, asked: int, values: Floats) -> str | None:
    # Two or more eigenvalues below a gap are a floor of noise, not a last tiny one.
    leading = values[: min(asked + 1, max(cap + 1, len(values) - 1))]
    widest = 1 + int(np.argmax(leading[:-1] / leading[1:]))
    if widest <= cap:
        return _doubt_of_cap(method, value, cap, asked)
    return (
        f"{method} counts {counted(value, 'factor')} within its cap of {cap}, {_HALF_THE_SIDE}, "
        f"but the widest gap follows eigenvalue {widest}. If so many factors are plausible, set "
        f"max_factors={widest}."
    )


def _doubt_of_cap(method: str, value: int, cap: int, asked: int) -> str | None:
    if value < cap:
        return None
    answer = f"{method} counts {counted(value, 'factor')}, which is its cap"
    if cap < asked:
        return f"{answer}, {_HALF_THE_SIDE}; there may be more."
    return f"{answer}; there may be more. A larger max_factors would tell."
