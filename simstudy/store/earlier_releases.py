"""Manifests and result files of earlier formats, brought to today's as they are read."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.base.arrays import Flags, Floats
from simstudy.plugins.built_ins import COUNT_METRICS, PAPERS_MODEL
from simstudy.plugins.spec import Spec
from simstudy.plugins.watching.watch import SCRIPTS
from simstudy.store.outcome import WARNING, WARNINGS

Content = dict[str, Any]

_FIRST_METRICS = {"cc_error": "MEE-CC", "loading_error": "AVE-FL", "score_error": "AVE-FS"}
# The paper's model, which formats 1 and 2 did not describe.
_MODEL_DESCRIPTION = (
    "Panels of n rows and p series are F Lᵀ + √θ·u, with m factors and standard normal loadings. "
    "The errors u have serial correlation ρ, and take in J neighbours on each side with weight β."
)
_MODEL_DEFAULTS = {
    "n_factors": 3, "theta": 1.0, "rho": 0.0, "beta": 0.0, "J": 0, "snr": 1, "missing": 0.0,
    "missing_pattern": "random", "outliers": 0.0, "outlier_size": 10.0,
}  # fmt: skip
# Every result file of format 3 or later has this column.
_NEWER_COLUMN = "fit_check"
_OBSOLETE_FAILURE = re.compile(
    r"Return it, if only as NaN|number or a dict of numbers; got (ndarray|list|tuple|Series)"
)
_NOT_REPEATABLE = "is not repeatable"
_LIBRARIES = {"python": "Python", "numpy": "numpy", "scipy": "scipy"}
_OF_A_METRIC = r"(?s)^in (?P<label>.*?): (?P<text>\w+: .*)$"


def upgraded_manifest(content: Content) -> Content:
    if content["format_version"] <= 1:
        content = _from_format_1(content)
    if content["format_version"] <= 2:
        content = _from_format_2(content)
    if content["format_version"] <= 4:
        content = _from_format_4(content)
    return content


def is_of_earlier_format(table: pa.Table) -> bool:
    return _NEWER_COLUMN not in table.column_names


def upgraded_rows(
    table: pa.Table, metrics: list[Spec], true_counts: Floats, is_rule: Flags
) -> pa.Table:
    """A file of format 1 or 2. The arrays tell of each row's cell and method."""
    has_failed = _is_valid(table, "error")
    found = np.full(len(table), np.nan)
    if "factor_count" in table.column_names:
        found = table["factor_count"].cast(pa.float64()).to_numpy()
    # Format 1 fitted the model's number of factors, and did not say so.
    found = np.where(np.isnan(found), true_counts, found)
    table = _with_column(table, "factor_count", pa.array(found, mask=has_failed))
    # A rule's measures were no metrics, and followed from its count.
    miscount = found - true_counts
    measures = {"counted": found, "miscount": miscount}
    measures |= {"is_exact": miscount == 0, "is_under": miscount < 0, "is_over": miscount > 0}
    for name, measured in measures.items() if is_rule.any() else []:
        values = measured.astype(float)
        table = _with_column(table, name, pa.array(values, mask=has_failed | ~is_rule))
    return _with_metrics_own_warnings(table, metrics)


def _with_metrics_own_warnings(table: pa.Table, metrics: list[Spec]) -> pa.Table:
    """A metric's warnings stood among the fit's, as "in LABEL: ..." if the fit gave none."""
    if not _is_valid(table, "warning").any() or "warnings" not in table.column_names:
        return table
    parts = pc.extract_regex(table["warning"], _OF_A_METRIC)
    labels, texts = pc.struct_field(parts, "label"), pc.struct_field(parts, "text")
    for metric in {metric.key: metric for metric in metrics}.values():
        is_own = pc.equal(labels, metric.label)
        table = _with_column(table, metric.key + WARNING, pc.if_else(is_own, texts, None))
        table = _with_column(
            table, metric.key + WARNINGS, pc.if_else(is_own, table["warnings"], None)
        )
    for name in ("warning", "warnings"):
        table = _with_column(table, name, pc.if_else(labels.is_valid(), None, table[name]))
    return table


def _is_valid(table: pa.Table, name: str) -> Flags:
    if name not in table.column_names:
        return np.zeros(len(table), dtype=bool)
    return np.asarray(table[name].is_valid().to_numpy(), dtype=bool)


def _with_column(table: pa.Table, name: str, values: Any) -> pa.Table:
    others = table.drop_columns([name]) if name in table.column_names else table
    return others.append_column(name, values)


def _from_format_1(content: Content) -> Content:
    """Format 1 always measured the paper's three errors, and judged them against its tables."""
    metrics = [
        _built_in("metric", name, f"simstudy.metrics.errors:{name}")
        | {"options": {"summary": "median" if name == "cc_error" else "mean", "title": title}}
        for name, title in _FIRST_METRICS.items()
    ]
    return content | {"metrics": metrics, "published": {"name": "he_2022.csv"}}


def _from_format_2(content: Content) -> Content:
    """Format 2 named no built-in model, had no metrics of rules, and no input but `n_factors`."""
    papers_model = _built_in("model", "paper", PAPERS_MODEL) | {
        "description": _MODEL_DESCRIPTION,
        "options": {"unset": _MODEL_DEFAULTS},
    }
    count_metrics = [
        _built_in("metric", entry["label"], entry["function"]) | {"options": entry["options"]}
        for entry in COUNT_METRICS
    ]
    has_rules = any(method["kind"] == "rule" for method in content["methods"])
    return content | {
        "model": content.get("model") or papers_model,
        "methods": [_with_inputs(method) for method in content["methods"]],
        "metrics": content["metrics"] + (count_metrics if has_rules else []),
        # The cells took turns in which shard got the remainder of the replications.
        "cells": [
            cell | {"turn": number * content["replications"]}
            for number, cell in enumerate(content["cells"])
        ],
    }


def _from_format_4(content: Content) -> Content:
    """Format 4 had a former key beside each key, and named no library but in its history."""
    specs = [content["model"], *content["distributions"], *content["methods"], *content["metrics"]]
    keyed = [*specs, *content["cells"]]
    remarks, outputs = content.get("remarks", []), dict(content.get("unsteady", {}))
    for remark in remarks:
        if remark["text"].startswith(_NOT_REPEATABLE):
            outputs.setdefault(remark["keys"][0], ["*"])
    latest = content["history"][-1] if content["history"] else {}
    pins = [f"{name}=={latest[key]}" for key, name in _LIBRARIES.items() if key in latest]
    return content | {
        "has_earlier_keys": True,
        "aliases": {item["former_key"]: item["key"] for item in keyed if item.get("former_key")},
        "remarks": [remark for remark in remarks if not remark["text"].startswith(_NOT_REPEATABLE)],
        "reads": _with_scripts_as_inputs(content.get("reads", [])),
        "unrepeatable": [
            {"key": key, "outputs": names, "cause": "chance"} for key, names in outputs.items()
        ],
        "libraries": [
            {"model": content["model"]["key"], "method": method["key"], "versions": pins}
            for method in content["methods"]
        ],
    }


def _with_scripts_as_inputs(reads: list[Content]) -> list[Content]:
    """Format 4 took a script for a log if it was saved while the study ran."""
    read = {entry["name"] for entry in reads if entry["kind"] != "written"}
    scripts = {name for name in read if name.lower().endswith(SCRIPTS)}
    return [e for e in reads if e["kind"] != "written" or e["name"] not in scripts]


def _with_inputs(method: Content) -> Content:
    n_factors = method.get("n_factors")
    return method | {"inputs": {} if n_factors is None else {"n_factors": n_factors}}


def _built_in(kind: str, label: str, reference: str) -> Content:
    function = reference.rpartition(":")[2]
    return {
        "kind": kind,
        "label": label,
        "function": function,
        "key": function,
        "params": {},
        "reference": reference,
        "root": None,
        "is_built_in": True,
        "has_own_label": False,
    }


def is_obsolete_failure(message: str | None) -> bool:
    """Whether a metric failed for what is allowed today, so that it should be tried again."""
    return bool(message and _OBSOLETE_FAILURE.search(message))
