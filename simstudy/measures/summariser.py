"""The summariser: one pass over a source's batches, which keeps only what a report shows."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from simstudy.base.arrays import Indices
from simstudy.base.text import counted
from simstudy.measures.arrays import Arrays
from simstudy.measures.counting import Batch, Counting, Places, is_given, tally
from simstudy.measures.evaluating import Comparison, Evaluation
from simstudy.measures.measure import DisplayName, Measure, no_display_name, with_term
from simstudy.measures.null_cells import CriticalValues
from simstudy.measures.performance_keys import PerformanceKeys, performance_keys
from simstudy.measures.samples import Samples, Sampling
from simstudy.measures.standard_errors import StandardErrorCheck
from simstudy.measures.summary import TALLIES, Incidents, Source, Summary, in_order
from simstudy.measures.user_values import UserValues
from simstudy.plugins.spec import METHOD_KINDS, Kind
from simstudy.store.description import StudyDescription
from simstudy.store.manifest import checked_command

Columns = dict[str, Any]
# Each column of a summary's table beside its cell, method and measure, with its value in a row
# that says nothing of it.
_EMPTY_ROW: Columns = {
    **dict.fromkeys(("value", "spread", "mcse", "difference", "difference_mcse"), np.nan),
    **dict.fromkeys(("seconds", "factor_count", "ties_for_best", "ties_among_shown"), np.nan),
    **dict.fromkeys(("replications", "doubtful", "n_pairs", *TALLIES), 0),
    "is_unpaired": False,
    "is_eligible": True,
}
# What a method has if a measure of these does not apply to it.
_WHAT_IS_LACKING = {
    "empirical_se": "no estimates",
    "model_se": "estimates with no standard errors",
    "power": "estimates with no intervals",
    "bias": "estimates with no true value",
    "rejection": "no p-values",
}
# The survivors of more failures than this are a chosen few, and may look better than they are.
MOST_FAILURES = 0.05
# The chance that the truly best method is not among those that tie for best.
_CHANCE_OF_LOSING_BEST = 0.05


@dataclass(frozen=True)
class Request:
    """How to summarise.

    Attributes
    ----------
    baseline : int or None
        The number of the estimator from which differences are taken. Without it there are none.
    sampling : Sampling
        The single replications to keep for figures.
    display_name : callable
        It gives the names in `report.names`.
    user_values : UserValues
        It computes users' own measures, or looks them up.
    only : collection of str or None
        The names of the only measures to take, without comparing the methods.
    """

    counting: Counting = field(default_factory=Counting)
    baseline: int | None = None
    sampling: Sampling = field(default_factory=Sampling)
    display_name: DisplayName = no_display_name
    user_values: UserValues = field(default_factory=UserValues)
    only: Collection[str] | None = None


def summarise(source: Source, request: Request) -> Summary:
    study, display_name = source.study, request.display_name
    keys = performance_keys(study, display_name)
    reading = source.read(keys, request.counting, display_name)
    samples = Samples(request.sampling)
    measurer = _Measurer(source, request, keys, reading.is_paired)
    rows: dict[Kind, list[Columns]] = {kind: [] for kind in METHOD_KINDS}
    standard_errors = StandardErrorCheck(study)
    for batch in map(standard_errors.marked, reading.batches()):
        samples.add(batch, keys)
        # An empty group divides by zero, and a wild estimate may overflow.
        with np.errstate(all="ignore"):
            for measure in batch.measures:
                if request.only is None or not set(request.only).isdisjoint(measure.names):
                    rows[measure.kind].append(
                        _flattened(measurer.columns(measure, batch), measure, batch)
                    )
        del batch  # before the next one is read
    terms = reading.terms()
    of_terms = [
        measure.of_term(t, display_name)
        for measure in (keys.measures if keys else [])
        for t in terms
    ]
    series = [
        measure.of_term(t, display_name) for measure in (keys.series if keys else []) for t in terms
    ]
    every = [*of_terms, *reading.measures_of_metrics()]
    measures = {kind: [m for m in every if m.kind == kind] for kind in METHOD_KINDS}
    tables = {kind: _table(rows.pop(kind), measures[kind]) for kind in METHOD_KINDS}
    incidents = reading.incidents()
    incidents.lines += standard_errors.warnings()
    _add_incidents(incidents, study, tables, of_terms)
    incidents.lines += request.user_values.remarks(checked_command(study.command))
    incidents.lines += _about_null_cells(study, keys)
    return Summary(
        study, keys, measures, tables, terms, series, samples, incidents, request.baseline,
        reading.is_paired, reading.run(), reading.own_columns,
    )  # fmt: skip


class _Measurer:
    """Takes any measure of any batch of one source."""

    def __init__(
        self, source: Source, request: Request, keys: PerformanceKeys | None, is_paired: bool
    ) -> None:
        self._study, self._request, self._keys = source.study, request, keys
        self._is_paired = is_paired
        self._critical = CriticalValues(
            keys.null_cells if keys else {}, keys.alphas if keys else []
        )
        # A null cell may come after those that it serves, so it is read beforehand.
        if keys and any("critical" in measure.definition.reads for measure in keys.measures):
            for batch in source.read(keys, request.counting, request.display_name).batches():
                if "p_value" in batch.data.roles:
                    with np.errstate(all="ignore"):
                        self._critical.add(batch.places.settings(), batch.data)

    def columns(self, measure: Measure, batch: Batch) -> Columns:
        """Each is settings × methods."""
        data, partner = self._arrays(measure, batch)
        found, definition = Evaluation(measure, data), measure.definition
        is_ratio, n_counting = measure.relative_to is not None, batch.data.size
        is_void = np.isnan(found.value) & (data.size != 1) & (not is_ratio)
        is_doubtful = batch.is_doubtful
        if partner is not None:
            is_doubtful = is_doubtful | is_doubtful[:, [partner]]
        columns = dict(batch.tallies) | {
            "value": found.value,
            "mcse": found.error if self._is_paired or partner is None else np.nan,
            "replications": np.where(is_void, 0, data.size),
            "doubtful": tally(batch.data.counts & is_doubtful & (data.counts | (not is_ratio))),
            "inapplicable": batch.tallies.get("inapplicable", 0) + n_counting * is_void,
        }
        n_tried = columns["failures"] + columns["excluded"] + columns["replications"]
        columns["is_eligible"] = (
            columns["failures"] + columns["discarded"] <= MOST_FAILURES * n_tried
        )
        if is_ratio and partner is not None:
            n_either = np.maximum(n_counting, n_counting[:, [partner]])
            columns["is_unpaired"] = (data.size > 0) & (data.size < n_either)
        elif definition.spread:
            columns["spread"] = np.where(data.size > 1, definition.spread.compute(data), np.nan)
        methods, baseline = batch.places.methods, self._request.baseline
        position = methods.index(baseline) if baseline in methods else None
        has_differences = position is not None and len(methods) > 1
        if self._request.only is None and (has_differences or measure.best != "none"):
            comparison = Comparison(measure, data, found, position or 0)
            columns |= self._differences(comparison, position or 0) if has_differences else {}
            if measure.best != "none":
                columns |= self._ties(measure, comparison, batch.places, columns)
        return columns

    def _differences(self, comparison: Comparison, baseline: int) -> Columns:
        pair = comparison.beside(baseline)
        difference, n_pairs = pair.value - pair.other_value, pair.replications
        has_error = self._is_paired & (n_pairs > 1) & np.isfinite(difference)
        return {
            "difference": difference,
            "difference_mcse": np.where(has_error, pair.error_of_difference, np.nan),
            "n_pairs": np.where(np.isnan(difference) & (n_pairs > 1), 0, n_pairs),
        }

    def _ties(
        self, measure: Measure, comparison: Comparison, places: Places, columns: Columns
    ) -> Columns:
        """A method ties for best unless another is better by more than chance allows."""
        is_judged = ~np.isnan(columns["value"]) & (columns["replications"] > 1)
        if measure.judged_cells is not None:
            is_judged &= np.isin(places.cells, list(measure.judged_cells))[:, None]
        competes, shown = is_judged & columns["is_eligible"], self._request.sampling.methods
        is_shown = np.isin(places.methods, list(shown) or places.methods)
        fields = {"ties_for_best": competes, "ties_among_shown": competes & is_shown}
        leads = {name: np.zeros(competes.shape) for name in fields}
        for other in range(len(places.methods) if len(places.methods) > 1 else 0):
            lead = comparison.lead_of(other, self._is_paired)
            for name, rivals in fields.items():
                leads[name] = np.fmax(leads[name], np.where(rivals[:, [other]], lead, 0))
        found = {}
        for name, rivals in fields.items():
            n_rivals = np.maximum(1, rivals.sum(axis=1) - 1).tolist()
            limits = np.array([_limit_of_chance(count) for count in n_rivals])[:, None]
            found[name] = np.where(is_judged, rivals & (leads[name] <= limits), np.nan)
        return found

    def _arrays(self, measure: Measure, batch: Batch) -> tuple[Arrays, int | None]:
        """The batch's arrays with the replications that count in this measure, and the position of
        any other method on whose fits it rests too."""
        data, reads, methods = batch.data, measure.definition.reads, batch.places.methods
        if self._study.user_measures:
            cells = [self._study.parameters(self._study.cells[at]) for at in batch.places.cells]
            data = replace(data, parameters=cells, compute_users=self._request.user_values.compute)
        if measure.relative_to is not None:
            base = methods.index(measure.relative_to)
            roles = {"values": data["values"], "base_values": data["values"][:, [base]]}
            return replace(data, roles=roles).only(data.counts[:, [base]]), base
        if "has_failed" in reads and batch.is_tried is not None:
            return replace(data, counts=batch.is_tried), None
        if measure.alpha is not None:
            data = replace(data, alpha=measure.alpha)
        if "critical" in reads:
            critical = self._critical.roles(batch.places.settings(), len(methods), data.alpha)
            data = replace(data, roles={**data.roles, **critical})
        if "reference" in reads:
            data = data.only(~np.isnan(data["reference"]))
        has_all = np.all(np.broadcast_arrays(*(is_given(data[role]) for role in reads)), axis=0)
        has_reference = self._keys and any(role.startswith("reference") for role in reads)
        partner = methods.index(self._keys.reference) if self._keys and has_reference else None
        return data if has_all.all() else data.only(has_all), partner


@cache
def _limit_of_chance(n_rivals: int) -> float:
    return NormalDist().inv_cdf(1 - _CHANCE_OF_LOSING_BEST / n_rivals)


def _about_null_cells(study: StudyDescription, keys: PerformanceKeys | None) -> Iterator[str]:
    if keys and 0 < len(keys.null_cells) < len(study.cells):
        yield (
            f"There is no null cell with the other parameters of "
            f"{counted(len(study.cells) - len(keys.null_cells), 'cell')}, so there is no adjusted "
            "power there."
        )


def _flattened(found: Columns, measure: Measure, batch: Batch) -> Columns:
    """With a row for each setting and method that is listed."""
    cells, terms, methods = batch.places
    shape = len(cells), len(methods)
    names = {term: with_term(measure.name, term) for term in set(terms)}
    places = {
        "cell": cells[:, None],
        "method": np.array(methods),
        "measure": np.array([names[term] for term in terms], dtype=object)[:, None],
    }
    is_listed = np.ones(shape, bool) if batch.is_listed is None else batch.is_listed
    columns = {name: np.broadcast_to(values, shape) for name, values in (places | found).items()}
    return {
        name: values[is_listed] for name, values in columns.items() if _says_something(name, values)
    }


def _says_something(name: str, values: Any) -> bool:
    """Most tallies are 0 throughout, and need no memory before the table is made."""
    return name not in TALLIES or bool(values.any())


def _table(parts: list[Columns], measures: list[Measure]) -> pd.DataFrame:
    sizes = [len(part["cell"]) for part in parts]

    def joined(name: str, empty: Any, kind: type) -> Indices:
        arrays: list[Any] = [
            part.pop(name) if name in part else np.full(size, empty, kind)
            for part, size in zip(parts, sizes, strict=True)
        ]
        return np.concatenate([np.empty(0, kind), *arrays], dtype=kind, casting="unsafe")

    columns = {"cell": joined("cell", 0, int), "method": joined("method", 0, int)}
    columns["measure"] = joined("measure", "", object)
    columns |= {name: joined(name, empty, type(empty)) for name, empty in _EMPTY_ROW.items()}
    table = pd.DataFrame(columns, copy=False).astype({"measure": str})
    return in_order(table, measures).reset_index(drop=True)


def _add_incidents(
    incidents: Incidents,
    study: StudyDescription,
    tables: dict[Kind, pd.DataFrame],
    of_estimates: list[Measure],
) -> None:
    """Add what the tables show of estimates that do not count, and of a study without any value."""
    table = tables["estimator"]
    titles = table["measure"].map({measure.name: measure.title for measure in of_estimates})
    tried = table[titles == "failed"]
    sums = tried.groupby(["cell", "method"])[["failures", "replications"]].sum()
    incidents.always_failed |= bool(
        ((sums["failures"] == sums["replications"]) & (sums["failures"] > 0)).any()
    )
    values = [table[titles != "failed"], tables["rule"]]
    n_values = sum((rows["replications"] + rows["excluded"]).sum() for rows in values)
    if not n_values and any((rows["failures"] + rows["non_finite"]).any() for rows in values):
        incidents.always_failed = True
        incidents.lines.append("Warning: every value of this study failed.")
    incidents.lines += _about_estimates(study, table, titles)


def _about_estimates(
    study: StudyDescription, table: pd.DataFrame, titles: "pd.Series[Any]"
) -> Iterator[str]:
    """What kept estimates out of the measures, and measures from being made."""
    tried = table[titles == "failed"].groupby("method")[["no_number", "replications"]].sum()
    for method, n_bad, n_tried in tried[tried["no_number"] > 0].itertuples():
        yield (
            f"{n_bad:,} of the {counted(n_tried, 'estimate')} of "
            f"{study.methods[method].full_label} do not count: the estimate, its standard error, "
            "its interval, its p-value or the truth is missing, infinite or impossible."
        )
    is_void = table["inapplicable"] > 0
    without_estimates = table.loc[is_void & (titles == "empirical_se"), "method"]
    for name, what in _WHAT_IS_LACKING.items():
        is_named = titles.isin([t for t in titles.dropna().unique() if t.partition("(")[0] == name])
        lacking = table[is_named & is_void]
        if what.startswith("estimates"):
            lacking = lacking[~lacking["method"].isin(without_estimates)]
        for method, n_cells in lacking.groupby("method")["cell"].nunique().items():
            yield (
                f"{study.methods[int(str(method))].full_label} has {what} in "
                f"{counted(n_cells, 'cell')}, so some of its measures are a dash."
            )
