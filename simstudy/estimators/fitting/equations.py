"""An estimator as the equations that it solves, from which its standard errors follow."""

from typing import NamedTuple

import numpy as np

from simstudy.base.arrays import Floats


class Prior(NamedTuple):
    """A prior, as further entries with a `design` (m × q) that all k regressions share.

    `pulls` (k) is the standard deviation of these entries' pull in each regression.
    """

    design: Floats
    pulls: Floats


class Equations(NamedTuple):
    """For each of k units, Σ_j instruments_j · pulls_j = 0 over its N entries.

    `instruments` and `regressors` are N × q, with the m coefficients of interest first. `pulls`
    (k × N) are the weighted residuals, and `slopes` their derivatives; both are 0 at gaps.
    `widening` (q × q) multiplies the coefficients' errors, to allow for correlated entries.
    With `allows_for_few`, the errors of a regression with few entries grow as Student's t does.
    """

    instruments: Floats
    regressors: Floats
    pulls: Floats
    slopes: Floats
    prior: Prior | None = None
    widening: Floats | None = None
    allows_for_few: bool = False


def linear_equations(instruments: Floats, regressors: Floats, residuals: Floats) -> Equations:
    is_gap = np.isnan(residuals)
    return Equations(instruments, regressors, np.where(is_gap, 0.0, residuals), 1.0 - is_gap)


def with_ones(columns: Floats) -> Floats:
    return np.column_stack([columns, np.ones(len(columns))])
