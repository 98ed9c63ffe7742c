"""Signs in the standard errors of a fit that went wrong, or of a key that is wrong."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from simstudy.base.text import counted
from simstudy.measures.counting import Batch, tally
from simstudy.store.description import StudyDescription

_TIMES_THE_MEDIAN = 1000
# The scatter of fewer estimates is too uncertain to judge a key by.
_FEWEST_REPLICATIONS = 20
# A key is suspect if the standard errors are off by more than this factor, and the other key would
# leave less than a third of that.
_FAR_OFF = 1.5
_MUCH_NEARER = 3


class StandardErrorCheck:
    """Marks the fits with odd standard errors in each batch, and then words the warnings."""

    def __init__(self, study: StudyDescription) -> None:
        self._study = study
        self._is_variance = bool(study.performance and "variance" in study.performance.roles)
        self._counts: defaultdict[int, Counter[str]] = defaultdict(Counter)

    def marked(self, batch: Batch) -> Batch:
        """The batch, in which those fits are doubtful too. None is left out."""
        if "se" not in batch.data.roles:
            return batch
        data, se = batch.data, batch.data["se"]
        with np.errstate(all="ignore"):
            positive = data.only(se > 0)
            median = positive.quantile(positive.ordered(se), 0.5)
            is_zero = data.counts & (se == 0)
            is_huge = data.counts & (se > _TIMES_THE_MEDIAN * median[..., None])
            found = {"zero": tally(is_zero), "huge": tally(is_huge)}
            if "scatter" in data.roles:
                scatter = np.log(data.variance(data["scatter"])) / 2
                off = np.abs(np.log(median) - scatter)
                otherwise = np.abs(np.log(median) * (2 if self._is_variance else 0.5) - scatter)
                is_judged = (positive.size >= _FEWEST_REPLICATIONS) & (off > np.log(_FAR_OFF))
                is_swapped = is_judged & (otherwise * _MUCH_NEARER < off)
                is_against = (otherwise > np.log(_FAR_OFF)) & ~is_swapped
                found["swapped"] = is_swapped.astype(np.intp) - is_against
        for position, method in enumerate(batch.places.methods):
            self._counts[method].update({k: int(n[:, position].sum()) for k, n in found.items()})
        return replace(batch, is_doubtful=batch.is_doubtful | is_zero | is_huge)

    def warnings(self) -> Iterator[str]:
        given, meant = ("variance", "se") if self._is_variance else ("se", "variance")
        odd = {"zero": "of 0", "huge": f"of over {_TIMES_THE_MEDIAN:,} times their cell's median"}
        for method, counts in self._counts.items():
            label = self._study.methods[method].full_label
            for words, count in ((odd[kind], counts[kind]) for kind in odd if counts[kind]):
                yield (
                    f"Warning: {label} has {counted(count, 'standard error')} {words}, which still "
                    "count. If those fits failed, let `converged` be false for them, and set "
                    "report.exclude=[not_converged]."
                )
            if counts["swapped"] > 0:
                kind = "standard errors" if self._is_variance else "variances"
                yield (
                    f"Warning: by the scatter of the estimates of {label}, what is given as "
                    f"{given} looks like {kind}. If it is, give it as {meant}= instead."
                )
