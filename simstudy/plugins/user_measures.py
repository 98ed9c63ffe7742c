"""A user's own performance measures and summaries, from their entries to their functions."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from simstudy.base.text import is_visible_line, with_setting
from simstudy.config.overrides import grid_values
from simstudy.config.schema import as_list
from simstudy.errors import InputError
from simstudy.plugins.metric_options import checked_best
from simstudy.plugins.references import Found, find_code
from simstudy.plugins.source.callables import digest_of_value
from simstudy.plugins.source.code import Function
from simstudy.plugins.source.sources import words_in_values
from simstudy.plugins.spec import plain

# The arrays for which a measure may ask.
ARRAYS = ("estimate", "se", "lower", "upper", "p_value", "truth", "reference")
VALUES = "values"
MEASURES = "performance.measures"


@dataclass(frozen=True)
class UserMeasure:
    """A user's function of many replications, as plain data.

    Attributes
    ----------
    stem, setting
        Its label, and its point in a grid.
    key : str
        A digest of its code and its parameters.
    reads : list of str
        The arrays that it asks for. A metric's summary reads "values".
    required, optional : list of str
        Its other parameters, without and with a default. Those of a cell fill them.
    options : dict
        It may have `best`.
    """

    stem: str
    setting: dict[str, Any]
    key: str
    reads: list[str]
    required: list[str]
    optional: list[str]
    options: dict[str, Any]

    @property
    def label(self) -> str:
        return with_setting(self.stem, self.setting)


@dataclass
class UserMeasures:
    """Finds users' measures, and gathers them. `functions` has each one's by its key."""

    folders: Sequence[Path] = ()
    found: dict[str, UserMeasure] = field(default_factory=dict)
    functions: dict[str, Function] = field(default_factory=dict)

    def labels(self, key: str, entries: Any, is_summary: bool = False) -> list[str]:
        """The names among the entries, with a label in the place of each function."""
        labels = []
        for entry in as_list(key, entries, may_be_empty=not is_summary):
            names_code = isinstance(entry, str) and (":" in entry or entry.endswith(".py"))
            if names_code or callable(entry) or isinstance(entry, Mapping):
                labels += self._add(key, entry, is_summary)
            else:
                labels.append(str(entry))
        return labels

    def _add(self, key: str, entry: Any, is_summary: bool) -> list[str]:
        params = dict(entry) if isinstance(entry, Mapping) else {"function": entry}
        target = params.pop("function", None)
        if not (callable(target) or (isinstance(target, str) and ":" in target)):
            raise InputError(f"{key}={entry} names no function. Give it as file.py:function.")
        found = find_code(target, self.folders).mentioning(words_in_values(params))
        stem = str(params.pop("label", found.name))
        if not is_visible_line(stem):
            raise InputError(f"label={stem!r} is not allowed: give one line of visible text.")
        best = params.pop("best", None)
        options = {} if best is None else {"best": checked_best(f"{key}: best", best)}
        grid = {name: axis for name, value in params.items() if (axis := grid_values(name, value))}
        labels = []
        for point in itertools.product(*grid.values()):
            setting = dict(zip(grid, point, strict=True))
            given = params | setting
            digest = digest_of_value([found.fingerprint.in_keys, found.name, given, is_summary])
            names = _parameters(key, found, given, is_summary)
            measure = UserMeasure(stem, plain(setting), digest, *names, options)
            if self.found.setdefault(measure.label, measure) != measure:
                raise InputError(
                    f"{key} has two functions called '{stem}'. Give one a label, as in "
                    "{function:FILE.py:NAME,label:other}."
                )
            self.functions[digest] = _with_parameters(found.function, given)
            labels.append(measure.label)
        return labels


def _parameters(
    key: str, found: Found, given: dict[str, Any], is_summary: bool
) -> tuple[list[str], list[str], list[str]]:
    """The arrays that the function reads, and its other required and optional parameters."""
    signature = found.signature
    for name in given:
        if name not in signature.names and not signature.takes_any_name:
            raise InputError(f"{key}: {found.name} has no parameter '{name}'. Leave it out.")
    names = [name for name in signature.names[is_summary:] if name not in given]
    reads = [VALUES] if is_summary else [name for name in names if name in ARRAYS]
    if not reads:
        raise InputError(
            f"{key}: {found.name} asks for no array. Name its parameters after those that it "
            f"needs: {', '.join(ARRAYS)}."
        )
    others = [name for name in names if name not in reads]
    required = [name for name in others if name in signature.required]
    # A library's `axis` or `bias` has nothing to do with a cell's parameter of that name.
    optional = [] if found.code.installed else [name for name in others if name not in required]
    return reads, required, optional


def _with_parameters(function: Function, given: dict[str, Any]) -> Function:
    def call(**arguments: Any) -> Any:
        first = [arguments.pop(VALUES)] if VALUES in arguments else []
        return function(*first, **arguments, **given)

    return call
