"""The summariser: one pass over a source's batches, which keeps only what a report shows."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from simstudy.base.arrays import Indices
from simstudy.base.text import counted
from simstudy.measures.arrays import Arrays
from simstudy.measures.counting import Batch, Counting, is_given, tally
from simstudy.measures.evaluating import Comparison, Evaluation
from simstudy.measures.measure import DisplayName, Measure, no_display_name, with_term
from simstudy.measures.performance_keys import PerformanceKeys, performance_keys
from simstudy.measures.samples import Samples, Sampling
from simstudy.measures.summary import TALLIES, Incidents, Source, Summary, in_order
from simstudy.plugins.spec import METHOD_KINDS, Kind
from simstudy.store.description import StudyDescription

Columns = dict[str, Any]
# Each column of a summary's table beside its cell, method and measure, with its value in a row
# that says nothing of it.
_EMPTY_ROW: Columns = {
    **dict.fromkeys(("value", "spread", "mcse", "difference", "difference_mcse"), np.nan),
    **dict.fromkeys(("seconds", "factor_count"), np.nan),
    **dict.fromkeys(("replications", "doubtful", "n_pairs", *TALLIES), 0),
    "is_unpaired": False,
}
_WHAT_IS_LACKING = {"model_se": "standard errors", "power": "intervals", "bias": "true value"}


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
    """

    counting: Counting = field(default_factory=Counting)
    baseline: int | None = None
    sampling: Sampling = field(default_factory=Sampling)
    display_name: DisplayName = no_display_name


def summarise(source: Source, request: Request) -> Summary:
    study, display_name = source.study, request.display_name
    keys = performance_keys(study, display_name)
    reading = source.read(keys, request.counting, display_name)
    samples = Samples(request.sampling)
    rows: dict[Kind, list[Columns]] = {kind: [] for kind in METHOD_KINDS}
    for batch in reading.batches():
        samples.add(batch, keys)
        # An empty group divides by zero, and a wild estimate may overflow.
        with np.errstate(all="ignore"):
            for measure in batch.measures:
                found = _measured(measure, batch, request.baseline, keys, reading.is_paired)
                rows[measure.kind].append(_flattened(found, measure, batch))
        del batch  # before the next one is read
    terms = reading.terms()
    of_terms = [
        own.of_term(t, display_name) for own in (keys.measures if keys else []) for t in terms
    ]
    series = [own.of_term(t, display_name) for own in (keys.series if keys else []) for t in terms]
    every = [*of_terms, *reading.measures_of_metrics()]
    measures = {kind: [own for own in every if own.kind == kind] for kind in METHOD_KINDS}
    tables = {kind: _table(rows.pop(kind), measures[kind]) for kind in METHOD_KINDS}
    incidents = reading.incidents()
    _add_incidents(incidents, study, tables, of_terms)
    return Summary(
        study, keys, measures, tables, terms, series, samples, incidents, request.baseline,
        reading.is_paired, reading.run(), reading.own_columns,
    )  # fmt: skip


def _measured(
    measure: Measure,
    batch: Batch,
    baseline: int | None,
    keys: PerformanceKeys | None,
    is_paired: bool,
) -> Columns:
    """A measure's columns, each as settings × methods."""
    data, partner = _arrays_for(measure, batch, keys)
    found, definition = Evaluation(measure, data), measure.definition
    is_ratio, n_counting = measure.relative_to is not None, batch.data.size
    is_void = np.isnan(found.value) & (data.size != 1) & (not is_ratio)
    is_doubtful = (
        batch.is_doubtful
        if partner is None
        else batch.is_doubtful | batch.is_doubtful[:, [partner]]
    )
    columns = dict(batch.tallies) | {
        "value": found.value,
        "mcse": found.error if is_paired or partner is None else np.nan,
        "replications": np.where(is_void, 0, data.size),
        "doubtful": tally(batch.data.counts & is_doubtful & (data.counts | (not is_ratio))),
        "inapplicable": batch.tallies.get("inapplicable", 0) + n_counting * is_void,
    }
    if is_ratio and partner is not None:
        n_either = np.maximum(n_counting, n_counting[:, [partner]])
        columns["is_unpaired"] = (data.size > 0) & (data.size < n_either)
    elif definition.spread:
        columns["spread"] = np.where(data.size > 1, definition.spread.compute(data), np.nan)
    if baseline in batch.places.methods and len(batch.places.methods) > 1:
        position = batch.places.methods.index(baseline)
        pair = Comparison(measure, data, found, position).beside(position)
        difference = pair.value - pair.other_value
        has_error = is_paired & (pair.replications > 1) & np.isfinite(difference)
        columns["difference"] = difference
        columns["difference_mcse"] = np.where(has_error, pair.error_of_difference, np.nan)
        columns["n_pairs"] = np.where(
            np.isnan(difference) & (pair.replications > 1), 0, pair.replications
        )
    return columns


def _arrays_for(
    measure: Measure, batch: Batch, keys: PerformanceKeys | None
) -> tuple[Arrays, int | None]:
    """The batch's arrays with the replications that count in this measure, and the position of
    any other method on whose fits it rests too."""
    data, reads, methods = batch.data, measure.definition.reads, batch.places.methods
    if measure.relative_to is not None:
        base = methods.index(measure.relative_to)
        roles = {"values": data["values"], "base_values": data["values"][:, [base]]}
        return replace(data, roles=roles).only(data.counts[:, [base]]), base
    if "has_failed" in reads and batch.is_tried is not None:
        return replace(data, counts=batch.is_tried), None
    has_all = np.all(np.broadcast_arrays(*(is_given(data[role]) for role in reads)), axis=0)
    has_reference = keys and any(role.startswith("reference") for role in reads)
    partner = methods.index(keys.reference) if keys and has_reference else None
    return data if has_all.all() else data.only(has_all), partner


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
    return {name: values[is_listed] for name, values in columns.items()}


def _table(parts: list[Columns], measures: list[Measure]) -> pd.DataFrame:
    def joined(name: str, empty: Any, kind: type) -> Indices:
        arrays: list[Any] = [
            p[name] if name in p else np.full(len(p["cell"]), empty, kind) for p in parts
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
    n_values = sum((own["replications"] + own["excluded"]).sum() for own in values)
    if not n_values and any((own["failures"] + own["non_finite"]).any() for own in values):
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
            "its interval or the truth is missing, infinite or impossible."
        )
    for name, what in _WHAT_IS_LACKING.items():
        lacking = table[(titles == name) & (table["inapplicable"] > 0)]
        for method, n_cells in lacking.groupby("method")["cell"].nunique().items():
            yield (
                f"{study.methods[int(str(method))].full_label} has estimates with no {what} in "
                f"{counted(n_cells, 'cell')}, so some of its measures are a dash."
            )
