"""The cells in which a test's null holds, and the critical p-values that they give."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np

from simstudy.base.arrays import Floats
from simstudy.base.text import short_number, some_of, with_setting
from simstudy.errors import InputError, check_choice
from simstudy.measures.arrays import N_RESAMPLES, Arrays, picks, take
from simstudy.store.description import StudyDescription

_KEY = "performance.null_cell"


def matching_null_cells(study: StudyDescription, null: Any) -> dict[int, int]:
    """For each cell that has one, the null cell with its other parameters. A null cell is its
    own."""
    if not null:
        return {}
    if not isinstance(null, dict):
        raise InputError(f"{_KEY}={null} is not allowed: give parameters, as in {_KEY}.delta=0.")
    cells = [study.parameters(cell) for cell in study.cells]
    for name in null:
        check_choice(_KEY, name, dict.fromkeys(name for cell in cells for name in cell))
    others = [
        repr([cell.distribution, *(item for item in cell.model.items() if item[0] not in null)])
        for cell in study.cells
    ]
    is_null = [all(_is_equal(cell.get(name), null[name]) for name in null) for cell in cells]
    if not any(is_null):
        choices = (with_setting("", {name: cell.get(name) for name in null}) for cell in cells)
        raise InputError(
            f"{_KEY}={null} is no cell of this study, which has {some_of(dict.fromkeys(choices))}. "
            "Add that cell, or name one of these."
        )
    nulls = {others[at]: at for at in range(len(cells)) if is_null[at]}
    return {
        at: at if is_null[at] else nulls[rest] for at, rest in enumerate(others) if rest in nulls
    }


def _is_equal(value: Any, wanted: Any) -> bool:
    return bool(value == wanted) or short_number(value) == short_number(wanted)


class CriticalValues:
    """What gives each test exactly its level in a null cell, and in each of its bootstrap
    samples."""

    def __init__(self, matches: dict[int, int], alphas: Collection[float]) -> None:
        self._null_of = {cell: null for cell, null in matches.items() if cell != null}
        self._nulls, self._alphas = set(self._null_of.values()), alphas
        self._found: dict[tuple[int, str, float], Floats] = {}

    def add(self, settings: Iterable[tuple[int, str]], data: Arrays) -> None:
        """Each setting is a cell and a term."""
        for at, (cell, term) in enumerate(settings):
            if cell in self._nulls:
                samples = _samples(np.where(data.counts[at], data["p_value"][at], np.nan))
                found = [[_critical(some, alpha) for alpha in self._alphas] for some in samples]
                for alpha, values in zip(self._alphas, np.concatenate(found, axis=-1), strict=True):
                    self._found[cell, term, alpha] = values

    def roles(
        self, settings: Iterable[tuple[int, str]], n_methods: int, alpha: float
    ) -> dict[str, Floats]:
        """They are NaN in a null cell, and in a cell that has none."""
        nothing = np.full((2, n_methods, 1 + N_RESAMPLES), np.nan)
        keys = ((self._null_of.get(cell, -1), term, alpha) for cell, term in settings)
        critical, chance = np.stack([self._found.get(key, nothing) for key in keys], axis=1)
        return {"critical": critical, "chance": chance}


def _samples(p_values: Floats) -> Iterator[Floats]:
    """Methods × samples × replications, sorted. The first sample is the replications themselves."""
    p_values = (
        p_values[:, ~np.isnan(p_values).all(axis=0)] if not np.isnan(p_values).all() else p_values
    )
    yield np.sort(p_values)[:, None]
    for samples in picks(p_values.shape[1]):
        yield np.sort(p_values[:, samples])


def _critical(ordered: Floats, alpha: float) -> Floats:
    """The ⌈αR⌉-th smallest p-value, and the chance of rejecting at it that makes the rate α."""
    n_rejections = np.round(alpha * np.count_nonzero(~np.isnan(ordered), axis=-1), 9)
    critical = take(ordered, np.maximum(0, np.ceil(n_rejections).astype(np.intp) - 1))
    n_below = np.count_nonzero(ordered < critical[..., None], axis=-1)
    n_equal = np.count_nonzero(ordered == critical[..., None], axis=-1)
    return np.stack([critical, (n_rejections - n_below) / n_equal])
