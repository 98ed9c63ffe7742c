"""The keys that fit a table's columns. They are offered in a message, and never used unasked."""

import re
from typing import Any

import pandas as pd

from simstudy.errors import InputError
from simstudy.measures.columns import COLUMN_KEYS, named_columns
from simstudy.measures.design_checks import pooled, telling_apart
from simstudy.measures.long_form import long_form

# The usual names of each role's column, the likeliest first.
_NAMES = {
    "truth": "truth true",
    "se": "se stderr std.error std_err std_error sd",
    "variance": "variance var",
    "lower": "lower conf.low ci_lower ci_low lcl lci low lo lb ll",
    "upper": "upper conf.high ci_upper ci_high ucl uci high hi ub ul",
    "p_value": "p_value p.value pvalue p_val pval p",
    "estimate": "estimate estimates est b theta beta coef coefficient effect",
    "converged": "converged conv",
}
_LABELS = {
    "replication": "replication rep repl idrep dataset sim iteration iter run",
    "method": "method estimator test model",
    "term": "term par param parameter estimand",
}


def fitting_keys(frame: pd.DataFrame, given: dict[str, Any]) -> dict[str, Any] | None:
    """Those of the given keys that can be right, and guesses for the others. None if none fit."""
    frame = frame.loc[:, ~frame.columns.duplicated()]
    names = [name for name in frame.columns if isinstance(name, str)]
    valid = {key: given[key] for key in COLUMN_KEYS if _is_there(given.get(key), names)}
    of_design = {key: value for key, value in valid.items() if key in (*_LABELS, "by", "truth")}
    for kept in (valid, of_design):
        try:
            return _with_factors(frame, _guessed(frame, names, kept))
        except InputError:
            continue
    return None


def _is_there(value: Any, names: list[str]) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and all(_is_there(item, names) for item in value)
    return bool(_fitting(value, names)) if isinstance(value, str) else value is not None


def _fitting(value: Any, names: list[str]) -> list[str]:
    if isinstance(value, list | tuple):
        return [name for item in value for name in _fitting(item, names)]
    pattern = ".+".join(map(re.escape, str(value).split("*")))
    return [name for name in names if re.fullmatch(pattern, name)]


def _guessed(frame: pd.DataFrame, names: list[str], kept: dict[str, Any]) -> dict[str, Any]:
    keys, used = dict(kept), _fitting(list(kept.values()), names)
    free = [name for name in names if name not in used]
    for key, words in _LABELS.items():
        found = [name for word in words.split() for name in free if name.lower() == word]
        if found and key not in keys:
            keys[key] = found[0]
            free.remove(found[0])
    for role, words in _NAMES.items():
        candidates = [name for name in free if _may_hold(role, frame[name])]
        if role not in keys and (guess := _named_so(words.split(), candidates)):
            keys[role] = guess
            free = [name for name in free if name not in _fitting(guess, free)]
    limits = [keys.pop(side, None) for side in ("lower", "upper")]
    if all(limits):
        keys.setdefault("interval", limits)
    if "se" in keys and "variance" in keys:
        del keys["se" if "variance" in kept else "variance"]
    if not keys.keys() & {"estimate", "p_value", "interval"}:
        keys["estimate"] = next((n for n in free if _may_hold("estimate", frame[n])), None)
    return keys


def _may_hold(role: str, column: "pd.Series[Any]") -> bool:
    """A column called p or beta may as well be a factor of the design."""
    if role == "converged":
        return True
    if column.dtype.kind not in "fiu":
        return False
    is_varied = column.nunique() > column.count() ** 0.5
    is_possible = role != "p_value" or column.dropna().between(0, 1).all()
    return bool(is_possible and (is_varied or role not in ("estimate", "p_value")))


def _named_so(words: list[str], names: list[str]) -> str | None:
    """The column with one of these words for a name, or a pattern for those that start or end
    with it."""
    if exact := [name for word in words for name in names if name.lower() == word]:
        return exact[0]
    for word in map(re.escape, words):
        for form in (rf"^({word}(?:[_. ]|(?=\d)))(.+)()$", rf"^()(.+)([_. ]{word})$"):
            found = [match for name in names if (match := re.match(form, name, re.IGNORECASE))]
            if len(found) == 1:
                return found[0][0]
            if found:
                parts = [match[2].split("_") for match in found]
                sizes = [len(set(side)) for side in zip(*parts, strict=False)]
                is_grid = all(len(part) == 2 for part in parts) and max(sizes) < len(parts)
                return f"{found[0][1]}{'*_*' if is_grid else '*'}{found[0][3]}"
    return None


def _with_factors(frame: pd.DataFrame, keys: dict[str, Any]) -> dict[str, Any]:
    for find in (telling_apart, pooled):
        columns = named_columns(**(dict.fromkeys(COLUMN_KEYS) | keys))
        table = long_form(frame, columns)
        if find is pooled or columns.replication is not None:
            keys["by"] = [*columns.by, *find(table.labels, table.columns)]
    if "replication" in keys and table.labels.duplicated(table.columns.labelling).any():
        raise InputError("no column tells its replications apart.")
    return {key: keys[key] for key in COLUMN_KEYS if keys.get(key) not in (None, [])}
