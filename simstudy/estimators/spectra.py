"""A panel's eigenvalues, each set computed once however many rules ask for it."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from simstudy.arrays import Floats
from simstudy.estimators.kendall import kendall_eigenvalues
from simstudy.estimators.panels import as_panel
from simstudy.estimators.pca import covariance_eigenvalues

DEMEANINGS = ("none", "series", "both")


class Spectra:
    def __init__(self, panel: ArrayLike) -> None:
        self._given = panel
        self._kendall: dict[bool, Floats] = {}
        self._covariance: dict[str, Floats] = {}

    @cached_property
    def panel(self) -> Floats:
        return as_panel(self._given, 1, spare_rows=1)

    def demeaned(self, demean: str) -> Floats:
        """The panel less the means of its series, and with "both" those of its rows too."""
        y = self.panel if demean == "none" else self.panel - self.panel.mean(axis=0)
        return y - y.mean(axis=1, keepdims=True) if demean == "both" else y

    def kendall(self, demean: str = "none") -> Floats:
        by_rows = demean == "both"  # the means of the series make no difference to it
        if by_rows not in self._kendall:
            self._kendall[by_rows] = kendall_eigenvalues(
                self.demeaned("both" if by_rows else "none")
            )
        return self._kendall[by_rows]

    def covariance(self, demean: str = "none") -> Floats:
        if demean not in self._covariance:
            n, p = self.panel.shape
            rank = min(n - (demean != "none"), p - (demean == "both"))
            self._covariance[demean] = covariance_eigenvalues(self.demeaned(demean), rank)
        return self._covariance[demean]

    def distinct_side(self) -> int:
        """The smaller of the numbers of distinct rows and of distinct varying series."""
        varying = self.panel[:, (self.panel != self.panel[0]).any(axis=0)]
        return min(len(np.unique(varying, axis=0)), np.unique(varying, axis=1).shape[1])
