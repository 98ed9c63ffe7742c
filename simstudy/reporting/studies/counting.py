"""Which replications enter the summaries: `report.exclude` and `report.common`."""

from collections.abc import Collection

import numpy as np

from simstudy.base.arrays import Flags, Floats
from simstudy.config.schema import ReportConfig, as_list
from simstudy.errors import check_choice
from simstudy.plugins.spec import Spec
from simstudy.store.blocks import Block

NON_FINITE, NOT_CONVERGED, WARNED = "non_finite", "not_converged", "warned"
EXCLUSIONS = (NON_FINITE, NOT_CONVERGED, WARNED)


def exclusions(options: ReportConfig) -> list[str]:
    names = as_list("report.exclude", options.exclude, may_be_empty=True)
    return [check_choice("report.exclude", name, EXCLUSIONS) for name in names]


class Counting:
    """Flags for a block. A method was *tried* if the model drew, and the cell is for it."""

    def __init__(self, block: Block, exclude: Collection[str]) -> None:
        self.block, self._exclude = block, exclude
        self.is_skipped = block.is_skipped()
        self.is_undrawn = block.failed_in_model()
        self.is_tried: Flags = block.is_stored & ~self.is_skipped & ~self.is_undrawn
        self.has_failed: Flags = block.has_failed & self.is_tried
        self.is_unconverged: Flags = block.numbers("converged") == 0
        self.n_warnings, self.first_warnings = block.warnings()
        # A metric's warning says nothing against the answer.
        self.has_warned: Flags = (block.numbers("warnings") > 0) & self.is_tried & ~self.has_failed
        self.is_excluded: Flags = np.zeros_like(self.is_tried)
        if NOT_CONVERGED in exclude:
            self.is_excluded |= self.is_unconverged
        if WARNED in exclude:
            self.is_excluded |= self.has_warned

    def is_missing(self, metric: Spec) -> Flags:
        """Where the metric is still to be computed."""
        block = self.block
        is_settled = block.is_measured(metric) | (block.metric_failures(metric) > 0)
        return ~(is_settled | block.has_failed | self.is_skipped)

    def is_excluded_from(self, metric: Spec) -> Flags:
        if NON_FINITE in self._exclude:
            return self.is_excluded | self.block.read_non_finite(metric)
        return self.is_excluded

    def is_doubtful(self, metric: Spec) -> Flags:
        return self.is_unconverged | self.block.read_non_finite(metric)

    def is_inapplicable(self, metric: Spec, values: Floats) -> Flags:
        """Where there is no value although nothing went wrong."""
        is_declined = self.block.is_measured(metric) & np.isnan(values)
        return (is_declined & ~self.block.read_non_finite(metric)) | self.is_skipped


def in_common(counts: Flags, takes_part: Flags) -> Flags:
    """The replications that count for every method that takes part in their cell.

    `counts` is cells × methods × replications, and `takes_part` is cells × methods.
    """
    is_common: Flags = counts & np.all(counts | ~takes_part[:, :, None], axis=1, keepdims=True)
    return is_common
