"""A study's results as one table, and its stored answers as another."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from simstudy.base.arrays import Flags, Floats, Indices
from simstudy.base.text import some_of, without_controls
from simstudy.errors import InputError
from simstudy.plugins.spec import Kind
from simstudy.store.answers import ABSENT, NO_TERM, NONE, NUMBER, AnswerEntry, entries_in
from simstudy.store.blocks import AnswerIndex, Block, StoredRun, damage_note, open_run
from simstudy.store.columns import Parameters, metric_column
from simstudy.store.manifest import Manifest
from simstudy.store.outcome import PART, TERM
from simstudy.store.studies import study_files

_OWN_COLUMNS = ("cell", "method", "replication", "term")
_WHY_NONE = (
    "Runs of formats 1 to 3, built-in estimators, factor fits and `store_outputs=0` store none."
)


def load_results(
    run: str | Path, *, factor_counts: bool = False, study: int | None = None
) -> pd.DataFrame:
    """Read the results of a stored run, replication by replication.

    No code that the run names is imported, so it is safe on a run that somebody sent you.

    Parameters
    ----------
    run : str or pathlib.Path
        The run's folder, such as "runs/A".
    factor_counts : bool, default False
        Give the rows of the rules for the number of factors in place of the estimators' rows.
    study : int, optional
        An earlier study of the run, counted from 0. By default it is the latest.

    Returns
    -------
    pandas.DataFrame
        A row for each cell, replication and method, with the cell's parameters and a column for
        each metric. A fit that failed has its message in the column `error`.

    Examples
    --------
    >>> import simstudy
    >>> summary = simstudy.run(  # doctest: +ELLIPSIS
    ...     name="tiny", replications=5, sizes=[40, 30], distributions=["t3"], n_jobs=1
    ... )
    <BLANKLINE>
    Study tiny, 5 replications...
    >>> results = simstudy.load_results("runs/tiny")
    >>> results.groupby("estimator")["cc_error"].count().to_dict()
    {'pca': 5, 'rts': 5}
    """
    stored = open_run(run, study)
    manifest = stored.manifest
    kind: Kind = "rule" if factor_counts else "estimator"
    tables, n_stored = [], 0
    for block in stored.blocks():
        tables.append(_rows(block, manifest, kind))
        n_stored += int(block.is_stored.sum())
    for path in sorted(stored.damaged):
        warnings.warn(damage_note(path), stacklevel=2)
    n_studies = len(study_files(stored.folder))
    if study is None and n_studies > 1 and n_stored < stored.n_expected():
        warnings.warn(
            f"The latest study in {stored.folder} has only {n_stored:,} of its "
            f"{stored.n_expected():,} results. The one before it is study={n_studies - 2}.",
            stacklevel=2,
        )
    table = pd.concat(tables, ignore_index=True)
    if factor_counts:  # the count stands where the metrics do, since they all follow from it
        table.insert(3, "factor_count", table.pop("factor_count"))
        table = table.drop(columns=["iterations", "converged"])
    return Parameters(manifest).spelled_out(table, [kind])


def _rows(block: Block, manifest: Manifest, kind: Kind) -> pd.DataFrame:
    methods = np.array(manifest.numbers(kind), dtype=np.intp)
    cell, replication, position = np.nonzero(block.is_stored[:, methods].transpose(0, 2, 1))
    at = cell, methods[position], replication
    n_warnings, first_warnings = block.warnings()
    texts = pd.Series(block.texts, dtype=pd.Series([""]).dtype).array
    columns: dict[str, Any] = {
        "cell": cell + block.cells.start,
        "method": at[1],
        "replication": replication,
    }
    failures = {}
    for metric in manifest.metrics_of(kind) if kind == "estimator" else []:
        for part, values in (block.parts(metric) or {"": block.numbers(metric.key)}).items():
            columns[
                metric_column(metric, manifest) + part.replace(TERM, PART, part.startswith(TERM))
            ] = values[at]
        if (codes := block.metric_failures(metric)).any():
            failures[f"error.{metric.full_label}"] = texts[codes[at]]
    columns |= {
        "seconds": block.numbers("seconds")[at],
        "error": texts[block.failures()[at]],
        "warnings": n_warnings[at].astype(int),
        "warning": texts[first_warnings[at]],
        "iterations": pd.Series(block.numbers("iterations")[at]).astype("Int64"),
        "converged": pd.Series(block.numbers("converged")[at]).astype("boolean"),
        "factor_count": pd.Series(block.numbers("factor_count")[at]).astype("Int64"),
    }
    return pd.DataFrame(columns | failures)


@dataclass
class _Found:
    """What the answers' layouts show. `absent` are the names that some answer lacks a value for."""

    terms: dict[str, int]
    flags: dict[str, bool]
    absent: set[str]


def answer_frame(run: StoredRun) -> pd.DataFrame:
    """A row for each cell, replication, estimator and term. A fit that failed has NaN."""
    manifest, index = run.manifest, AnswerIndex(run)
    is_estimator = np.array([[method.kind == "estimator"] for method in manifest.methods])
    has_answer = (index.rows >= 0) & is_estimator & manifest.is_within(range(len(manifest.cells)))
    has_failed, is_unanswered = _without_answers(run, has_answer)
    if not has_answer.any():
        raise InputError(
            f"{run.folder} holds no answers of its methods, only their metrics' values, which are "
            f"in `results`. {_WHY_NONE} To get them, run the study under another name."
        )
    found = _Found({}, {}, set())
    table = _answered_rows(run, index, has_answer, found)
    failed = pd.DataFrame(np.argwhere(has_failed & is_estimator), columns=list(_OWN_COLUMNS[:3]))
    if len(failed):
        terms = table[["cell", "method", "term"]].drop_duplicates()
        failed = failed.merge(terms, how="left").fillna({"term": next(iter(found.terms))})
        table = pd.concat([table, failed], ignore_index=True)
    order = table["term"].map(found.terms), table["method"], table["replication"], table["cell"]
    table = table.iloc[np.lexsort(order)]
    _warn_of_gaps(found, int((is_unanswered & is_estimator).sum()))
    return _spelled_out(table, found, Parameters(manifest))


def answer_names(run: StoredRun) -> list[str]:
    """All the names in the stored answers."""
    layouts = AnswerIndex(run).table["answer_layout"].unique().to_pylist()
    return list({entry.name: None for layout in layouts for _, entry in entries_in(layout)})


def _without_answers(run: StoredRun, has_answer: Flags) -> tuple[Flags, Flags]:
    """The fits that failed, and those that succeeded and have no stored answer."""
    flags = [(b.has_failed, b.has_succeeded & ~b.is_skipped()) for b in run.blocks()]
    has_failed, has_succeeded = (np.concatenate(parts) for parts in zip(*flags, strict=True))
    return has_failed, has_succeeded & ~has_answer


def _answered_rows(
    run: StoredRun, index: AnswerIndex, has_answer: Flags, found: _Found
) -> pd.DataFrame:
    places, rows = np.argwhere(has_answer), index.rows[has_answer]
    layouts = index.table["answer_layout"].combine_chunks().dictionary_encode()
    answers = index.table["answer"].combine_chunks()
    numbers = answers.flatten().to_numpy(zero_copy_only=False)
    lengths = pc.list_value_length(answers).fill_null(0).to_numpy()
    starts = np.cumsum(lengths) - lengths
    estimate = run.manifest.performance and run.manifest.performance.keys.get("estimate")
    lots = []
    by_layout = pd.Series(rows).groupby(layouts.indices.to_numpy()[rows], sort=False).indices
    for code, at in by_layout.items():
        try:
            entries = entries_in(layouts.dictionary[code].as_py())
            terms = _terms(entries, estimate)
            columns = _columns(entries, terms, numbers, starts[rows[at]], found)
        except (ValueError, TypeError, IndexError) as error:
            raise InputError(f"{run.folder} has an answer that cannot be read ({error}).") from None
        for term in terms:
            found.terms.setdefault(without_controls(term), len(found.terms))
        keys: dict[str, Any] = dict(
            zip(_OWN_COLUMNS, np.repeat(places[at], len(terms), 0).T, strict=False)
        )
        keys["term"] = np.tile(np.array([*map(without_controls, terms)], dtype=object), len(at))
        lots.append(pd.DataFrame(keys | columns))
    return pd.concat(lots, ignore_index=True)


def _terms(entries: list[tuple[int, AnswerEntry]], estimate: object) -> list[str]:
    """Those of the estimate, if the study names one; otherwise those of all the vectors."""
    named = [entry for _, entry in entries if entry.name == estimate]
    vectors = [
        vector for vector in named or [entry for _, entry in entries] if vector.form != NUMBER
    ]
    labelled = [vector for vector in vectors if not isinstance(vector.labels, int)]
    vectors = [
        vector
        for vector in vectors
        if vector in labelled or vector.size not in {e.size for e in labelled}
    ]
    return list(dict.fromkeys(term for vector in vectors for term in vector.terms)) or [NO_TERM]


def _columns(
    entries: list[tuple[int, AnswerEntry]],
    terms: list[str],
    numbers: Floats,
    starts: Indices,
    found: _Found,
) -> dict[str, Floats]:
    """For each name, its value in each answer and term. A number stands beside every term."""
    columns = {}
    for offset, entry in entries:
        name = _column_name(entry.name)
        positions = _positions(entry, terms)
        if entry.form == ABSENT or (entry.size and (positions < 0).all()):
            found.absent.add(entry.name)
        elif entry.form != NONE and entry.size:
            values = numbers[starts[:, None] + offset + positions.clip(0)]
            columns[name] = np.where(positions >= 0, values, np.nan).ravel()
            is_flag = all(kind.endswith("bool") for kind in entry.kinds)
            found.flags[name] = found.flags.get(name, True) and is_flag
    return columns


def _positions(entry: AnswerEntry, terms: list[str]) -> Indices:
    """Of each term among the entry's numbers, or -1. Without labels, they match by position."""
    if entry.form == NUMBER:
        return np.zeros(len(terms), dtype=np.intp)
    if entry.labels == len(terms) and terms != [NO_TERM]:
        return np.arange(len(terms))
    positions = {term: position for position, term in enumerate(entry.terms)}
    is_longer = not positions.keys() <= set(terms) and isinstance(entry.labels, int)
    return np.array([-1 if is_longer else positions.get(term, -1) for term in terms])


def _column_name(name: str) -> str:
    return f"answer.{without_controls(name)}"


def _spelled_out(table: pd.DataFrame, found: _Found, parameters: Parameters) -> pd.DataFrame:
    """A column has its name in the answer, or answer.NAME where that name is taken."""
    table = table.astype({name: "boolean" for name, is_flag in found.flags.items() if is_flag})
    table = parameters.spelled_out(table.astype({"term": str}), ["estimator"])
    bare = {name: name.removeprefix("answer.") for name in found.flags}
    return table.rename(columns={name: short for name, short in bare.items() if short not in table})


def _warn_of_gaps(found: _Found, n_unanswered: int) -> None:
    if found.absent:
        warnings.warn(
            f"The estimates leave out {some_of(sorted(found.absent))}. They hold only numbers, and "
            "vectors with the estimate's terms that were within `store_outputs` when they were "
            "fitted. After raising that, run the study under another name.",
            stacklevel=5,
        )
    if n_unanswered:
        warnings.warn(
            f"{n_unanswered:,} fits have no stored answer, and no rows. {_WHY_NONE}", stacklevel=5
        )
