"""A panel's eigenvalues, each set computed once however many rules ask for it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from simstudy.base.arrays import Floats
from simstudy.estimators.fitting.filling import Filler, fit_by_filling
from simstudy.estimators.fitting.observed import Observed, fittable
from simstudy.estimators.numerics.kendall import kendall_eigenvalues
from simstudy.estimators.numerics.panels import has_gaps
from simstudy.estimators.pca import components, covariance_eigenvalues
from simstudy.estimators.rts import two_steps

DEMEANINGS = ("none", "series", "both")
# Blocks of so many rows fill a long panel's gaps as well as all pairs would.
_FILLING_BLOCK = 1024
# A rough fill is enough for a count.
_FILLING_TOLERANCE = 1e-2
_FILLING_PASSES = 10


class Matrix(NamedTuple):
    """Kendall's or the second moments', of the panel less some means."""

    is_kendall: bool
    demean: str = "none"
    block_size: int | None = None


class Spectra:
    def __init__(self, panel: ArrayLike) -> None:
        self.given = panel
        self._values: dict[tuple[Matrix, int], Floats] = {}

    @cached_property
    def panel(self) -> Floats:
        return Observed(self.given, 1, spare_rows=1).y

    @cached_property
    def has_gaps(self) -> bool:
        return has_gaps(self.panel)

    def eigenvalues(self, matrix: Matrix, n_factors: int = 0) -> Floats:
        """The positive ones, descending. Any gaps are filled from so many factors."""
        key = matrix, n_factors if self.has_gaps else 0
        if key not in self._values:
            y = demeaned(self.filled(*key), matrix.demean)
            most = min(len(y) - (matrix.demean != "none"), y.shape[1] - (matrix.demean == "both"))
            self._values[key] = (
                kendall_eigenvalues(y, matrix.block_size)
                if matrix.is_kendall
                else covariance_eigenvalues(y, most)
            )
        return self._values[key]

    def distinct_side(self) -> int:
        """The smaller of the numbers of distinct rows and of distinct varying series."""
        y = self.filled(Matrix(True), 0)
        varying = y[:, (y != y[0]).any(axis=0)]
        return min(len(np.unique(varying, axis=0)), np.unique(varying, axis=1).shape[1])

    def filled(self, matrix: Matrix, n_factors: int) -> Floats:
        y, has_levels = self.panel, matrix.is_kendall or matrix.demean != "none"
        if not self.has_gaps:
            return y
        filled = Filler(y, has_levels=True).first_fill()
        rows, series = fittable(~np.isnan(y), n_factors)
        if n_factors == 0 or min(rows.sum() - 1, series.sum()) < n_factors:
            return filled
        y = y[rows][:, series]  # the rows and series that are too thin keep their medians
        by_rts = partial(two_steps, block_size=matrix.block_size or _FILLING_BLOCK)
        fit = fit_by_filling(
            by_rts if matrix.is_kendall else components,
            y,
            n_factors,
            has_levels=has_levels,
            tol=_FILLING_TOLERANCE,
            max_iter=_FILLING_PASSES,
        )
        filler, basis = Filler(y, has_levels), np.linalg.qr(fit.loadings)[0]
        filler.fill(basis)  # the first fill only finds the levels
        filled[np.ix_(rows, series)] = filler.fill(basis)
        return filled


_SHARED: ContextVar[Spectra | None] = ContextVar("shared spectra", default=None)


@contextmanager
def sharing(spectra: Spectra) -> Iterator[None]:
    """Meanwhile every rule takes that panel's eigenvalues from `spectra`. It must not change."""
    token = _SHARED.set(spectra)
    try:
        yield
    finally:
        _SHARED.reset(token)


def shared_spectra(panel: ArrayLike) -> Spectra | None:
    """The eigenvalues that are being shared for this very array, if any are."""
    spectra = _SHARED.get()
    return spectra if spectra is not None and spectra.given is panel else None


def demeaned(panel: Floats, demean: str) -> Floats:
    """The panel less the means of its series, and with "both" those of its rows too."""
    y = panel if demean == "none" else panel - panel.mean(axis=0)
    return y - y.mean(axis=1, keepdims=True) if demean == "both" else y
