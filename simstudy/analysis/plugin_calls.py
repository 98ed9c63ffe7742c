"""Calling an estimator or a rule, built in or the user's, on a panel outside any study."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.base.streams import stream
from simstudy.errors import InputError, describe_exception
from simstudy.estimators.fitting.factor_fit import FactorFit, checked_fit
from simstudy.estimators.fitting.filling import with_gaps
from simstudy.estimators.fitting.observed import fittable
from simstudy.estimators.numerics.panels import as_matrix, has_gaps
from simstudy.factor_study.answers import checked_count
from simstudy.plugins.built_ins import LEADING
from simstudy.plugins.call import Call, Stream, process_state_kept
from simstudy.plugins.plugin import Plugin


def fit_with(
    plugin: Plugin, panel: Any, n_factors: int, *stream_path: object, seed: int
) -> FactorFit:
    """One fit, by a built-in or a user's function, whose failure is the user's to mend."""
    if plugin.inputs:
        raise InputError(f"{plugin.label} has n_factors of its own. Here, set that key itself.")
    if n_factors > min(panel.shape):
        raise InputError(
            f"n_factors={n_factors} is more than {panel.shape[0]} rows × {panel.shape[1]} "
            "series allow."
        )
    try:
        estimator = partial(_fit, Call(plugin), _stream(plugin, seed, *stream_path))
        if plugin.traits.is_trusted:  # it gets the labels, and names the series in its messages
            return estimator(panel, n_factors)
        with process_state_kept():
            return _users_fit(estimator, panel, n_factors)
    except InputError as error:
        raise InputError(f"{plugin.label}: {error}") from None
    except (Exception, SystemExit) as error:
        raise InputError(
            f"the estimator {plugin.label} failed: {describe_exception(error)}"
        ) from error


def count_with(rule: Plugin, panel: Any, *, seed: int) -> int:
    """The number of factors by any rule, whose failure is the user's to mend."""
    y = as_matrix(panel, gaps=True)
    try:
        with process_state_kept():
            return checked_count(Call(rule)(_stream(rule, seed), LEADING["rule"], {"panel": y}), y)
    except (Exception, SystemExit) as error:
        raise InputError(f"the rule {rule.label} failed: {describe_exception(error)}") from error


def _stream(plugin: Plugin, seed: int, *path: object) -> Stream:
    return lambda n_spawned: stream(seed, plugin.identity, *path, n_spawned=n_spawned)


def _fit(estimator: Call, fit_stream: Stream, panel: Any, n_factors: int) -> FactorFit:
    n, p = panel.shape
    if n_factors == 0:
        return FactorFit(np.empty((p, 0)), np.empty((n, 0)))
    fit = estimator(fit_stream, LEADING["estimator"], {"panel": panel, "n_factors": n_factors})
    if estimator.traits.is_trusted:
        assert isinstance(fit, FactorFit)
        return fit
    return checked_fit(fit, n, p, gaps=has_gaps(panel))


def _users_fit(
    estimator: Callable[[Floats, int], FactorFit], panel: Any, n_factors: int
) -> FactorFit:
    """An estimator that cannot take the panel's gaps gets them filled."""
    y = as_matrix(panel, gaps=True)
    if not has_gaps(y):
        return estimator(y, n_factors).labelled_like(panel)
    rows, series = fittable(~np.isnan(y), n_factors)
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        fit = estimator(y, n_factors)
        if not (has_gaps(fit.scores[rows]) or has_gaps(fit.loadings[series])):
            return fit.labelled_like(panel)
    return with_gaps(estimator)(panel, n_factors)
