"""What a metric measures a fit against."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from simstudy.base.arrays import Floats
from simstudy.estimators.numerics.panels import safely_scaled
from simstudy.metrics.distance import column_basis


@dataclass(eq=False)
class Truth:
    """A panel (n × p) with the loadings (p × m) and factors (n × m) behind it.

    `params` are the cell's parameters, and `extras` is what a user's model returned besides.
    """

    panel: Floats
    loadings: Floats
    factors: Floats
    params: dict[str, Any] = field(default_factory=dict)
    extras: dict[str, Any] = field(default_factory=dict)

    @property
    def common_component(self) -> Floats:
        return self.factors @ self.loadings.T

    @property
    def n_factors(self) -> int:
        return len(self.loadings.T)

    @cached_property
    def loading_basis(self) -> Floats:
        return column_basis(self.loadings)

    @cached_property
    def factor_basis(self) -> Floats:
        return column_basis(self.factors)

    @cached_property
    def common_in_basis(self) -> tuple[Floats, int]:
        """The common component in the loadings' basis (n × m), over 2 to the power returned."""
        return safely_scaled(self.factors.dot(self.loadings.T.dot(self.loading_basis)))
