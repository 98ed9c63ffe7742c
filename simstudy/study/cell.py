"""A cell, what is drawn and answered in it, and the convention by which those are read.

A cell is a model with all its parameters. The convention here is the one for dicts and numbers,
and `factor_study` extends it.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import cache, cached_property
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np

from simstudy.base.arrays import Flags, Floats
from simstudy.base.frames import is_frame, is_series, through_pandas
from simstudy.base.streams import (
    FIRST_STREAM_VERSION,
    MODELS_STREAM,
    WHOLE_CELL,
    sampler_digest,
    short_digest,
    stream,
)
from simstudy.base.text import some_of
from simstudy.base.values import Values, as_scalar, copied, entries_of, is_number, noting
from simstudy.errors import InputError
from simstudy.plugins.built_ins import FACTORS, NAMES_OF_FACTORS, PLAIN
from simstudy.plugins.call import Call, CellStream, Stream
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.spec import Spec

_MOST_AHEAD = 64

# A float holds every whole number up to this one.
MOST_ITERATIONS = 2**53
# In a frame with a row for each term, this column names them, if the index does not.
_TERM = "term"

ModelParameters = dict[str, Any]


@dataclass(frozen=True)
class Cell:
    """A model with all its parameters, from which replications are drawn.

    `size` is empty in a study without sizes. `setting` holds the parameters that tell this cell
    from the others, as they were configured.
    """

    model: Plugin
    size: dict[str, int]
    distribution: Plugin | None
    seed: int
    setting: dict[str, Any]
    convention: "Convention"

    @property
    def plugins(self) -> list[Plugin]:
        return [plugin for plugin in (self.model, self.distribution) if plugin]

    @cached_property
    def runs_users_code(self) -> bool:
        return any(plugin.runs_users_code for plugin in self.plugins)

    @cached_property
    def parameters(self) -> dict[str, Any]:
        return self.size | self.model.params

    @cached_property
    def identity(self) -> str:
        return self.convention.identity(self, [plugin.identity for plugin in self.keyed])

    @cached_property
    def key(self) -> str:
        return self.key_with([plugin.key for plugin in self.keyed])

    def key_with(self, keys: list[str]) -> str:
        """The cell's result key, computed from the given plugin keys."""
        return short_digest(self.identity, self.seed, *keys, self.convention.version(self))

    @property
    def keyed(self) -> list[Plugin]:
        # The built-in model is in the result keys through its parameters and its trial draws.
        return self.plugins if self.model.runs_users_code else self.plugins[1:]

    def stream(self, replication: int, purpose: str = MODELS_STREAM) -> Stream:
        return lambda n_spawned: stream(
            self.seed, self.identity, replication, purpose, n_spawned=n_spawned
        )

    def streams(self, replications: Sequence[int]) -> Iterator[tuple[int, Stream]]:
        """The model's streams. Their generators are made ahead, which is twice as fast."""
        n_spawned = int(self.model.runs_users_code)  # as most calls ask for them
        start, size = 0, 1
        while some := replications[start : start + size]:
            yield from [(number, _made_ahead(self.stream(number), n_spawned)) for number in some]
            start, size = start + size, min(2 * size, _MOST_AHEAD)

    def whole_stream(self, purpose: str = MODELS_STREAM) -> CellStream:
        """What a function gets as `cell_rng`."""
        return lambda: stream(self.seed, self.identity, WHOLE_CELL, purpose)


def _made_ahead(make_generator: Stream, n_spawned: int) -> Stream:
    ready = {n_spawned: make_generator(n_spawned)}
    return lambda wanted: ready.pop(wanted, None) or make_generator(wanted)


class Draw:
    """One replication's values, and the `convention` that knows what to do with them.

    `offered` is all that a function can ask for by name. `digest_source` is what would be the same
    in every replication if a user's code ignored its `rng`.
    """

    def __init__(
        self, values: Mapping[str, Any], params: dict[str, Any], convention: "Convention"
    ) -> None:
        self.values, self.params, self.convention = values, params, convention
        self.offered = {**params, **values}
        self.digest_source: Any = values

    @cached_property
    def truth(self) -> Any:
        """What a user's metric gets as `truth`."""
        return Values(self.values, "the model", self.derived())

    def derived(self) -> dict[str, Callable[[Values], Any]]:
        """The attributes that `truth` has beside the model's values."""
        return {"params": lambda _: copied(self.params)}


class Answer(NamedTuple):
    """What a method returned in one replication.

    `fit` is what the metrics get. The rest is stored beside their values.
    """

    fit: Any
    factor_count: int | None = None
    iterations: int | None = None
    converged: bool | None = None
    is_skipped: bool = False

    def noting(self, read: set[str]) -> "Answer":
        """For a metric: the names of the entries that it reads are added to `read`."""
        return Answer(noting(self.fit, read)) if type(self.fit) is Values else self

    def essence(self) -> Any:
        """The numbers of which formats 3 and 4 stored one checksum."""
        return entries_of(self.fit)

    def outputs(self) -> Mapping[str, Any]:
        """Its parts by name, of which some may repeat and others not."""
        return entries_of(self.fit)


# The answer of a method that raised `DoesNotApply`.
SKIPPED = Answer(Values({}, "the method"), is_skipped=True)


def named_answer(returned: Any) -> Answer | None:
    """The answer, if it is a number or names its parts."""
    entries = None if type(returned) is tuple else _entries(returned)
    if entries is None:
        return None
    iterations, converged = entries.get("iterations"), entries.get("converged")
    return Answer(
        Values(entries, "the method"),
        iterations=checked_iterations(iterations)
        if iterations is not None and is_number(iterations)
        else None,
        converged=None if converged is None else _has_converged(converged),
    )


def checked_iterations(iterations: Any) -> int | None:
    """None for NaN and infinity, which a fit that went wrong may well report."""
    if not math.isfinite(count := as_scalar(iterations)):
        return None
    if abs(count) > MOST_ITERATIONS:
        raise InputError(f"iterations={iterations} cannot be a number of iterations. Mend it.")
    return int(count)


def _entries(returned: Any) -> dict[str, Any] | None:
    if isinstance(returned, (dict, Mapping)):
        return dict(returned)
    if is_number(returned):
        return {"value": as_scalar(returned)}
    if isinstance(returned, np.ndarray) and returned.ndim == 1:
        return {"value": returned}
    if is_series(returned):
        is_named = returned.index.is_unique and all(isinstance(n, str) for n in returned.index)
        return dict(returned.items()) if is_named else {"value": returned}
    if is_frame(frame := through_pandas(returned)):
        frame = frame.set_index(_TERM) if _TERM in frame.columns else frame
        return {str(name): column for name, column in frame.items()}
    names = getattr(returned, "_fields", None) if isinstance(returned, tuple) else None
    if is_dataclass(returned):
        names = [field.name for field in fields(returned)]
    return None if names is None else {name: getattr(returned, name) for name in names}


def _has_converged(flag: Any) -> bool | None:
    """With a flag for each term, all must hold. NaN does not. None if it is no flag at all."""
    if type(flag) is bool:
        return flag
    if isinstance(flag, str):
        return None
    try:
        flags: Any = np.ma.filled(np.ma.asarray(flag, dtype=float), np.nan)
    except (TypeError, ValueError):  # pandas' NA has no number, and is no success either
        return False if is_series(flag) or type(flag).__name__ == "NAType" else None
    return bool((np.nan_to_num(flags) != 0).all())


class ModelForm:
    """A model without sizes. All of its parameters are its own."""

    leading: tuple[str, ...] = ()
    size_names: tuple[str, ...] = ()

    def chosen(self, configured: ModelParameters, typed: ModelParameters) -> ModelParameters:
        """The parameters to start from. The built-in model's defaults are not the function's."""
        return typed

    def checked(self, name: str, value: Any) -> Any:
        return value

    def with_sizes_joined(self, entry: ModelParameters) -> ModelParameters:
        """An entry of `cells`, with any other way to give a size written as `sizes`."""
        return entry

    def taken_sizes(self, entry: ModelParameters, usual: Any) -> list[dict[str, int]]:
        """Remove the sizes from an entry of `cells`, and return them or else the usual ones."""
        return [{}]

    def settled(self, point: ModelParameters) -> ModelParameters:
        """A cell's size and parameters, as the function gets them."""
        return point

    def columns(self, cells: Sequence[ModelParameters]) -> list[ModelParameters]:
        """The cells' parameters as the results list them."""
        return list(cells)

    def unset(self) -> ModelParameters:
        """What a parameter stands for where it is null, or is not listed."""
        return {}

    def departures(self, cell: ModelParameters) -> list[str]:
        """The parameters that a built-in model has beyond its paper's, and that matter here."""
        return []

    def always_shown(self, axes: dict[str, list[Any]]) -> list[str]:
        """The parameters that tables show even if they take one value only."""
        return []

    def n_entries(self, cell: ModelParameters) -> int:
        """How many numbers a replication draws, if that is known."""
        return 0

    def size_in_words(self, cell: ModelParameters) -> str:
        return "a draw"

    def idle(self, cells: Sequence[ModelParameters]) -> Iterator[tuple[str, str]]:
        """The parameters that have no effect in any cell, each with the reason."""
        return iter(())


class Drawer:
    """A cell's model, ready to be called. `calls` are all that a draw makes."""

    def __init__(self, cell: Cell, calls: list[Call]) -> None:
        self.cell, self.calls = cell, calls

    def draw(self, stream: Stream) -> Draw:
        return self.cell.convention.as_draw(self.calls[0](stream, (), {}), self.cell)


class Convention:
    """Turns what a model returns into a draw and what a method returns into an answer, and gives
    a cell its identity. What it does not recognise, it hands to the convention of factors."""

    def form(self, has_own_model: bool, has_sizes: bool) -> ModelForm:
        return ModelForm()

    def identity(self, cell: Cell, identities: list[str]) -> str:
        """What seeds a cell's streams. `identities` are those of the plugins that draw."""
        return short_digest("no sizes", *identities)

    def version(self, cell: Cell) -> str:
        """Of the built-in code that a cell draws from. It is part of the cell's result key."""
        return FIRST_STREAM_VERSION

    def probe(self) -> str:
        """A digest of a few draws, which every worker must share with the parent."""
        return sampler_digest()

    def checked_methods(
        self, cells: list[Cell], methods: list[Plugin], metrics: list[Plugin]
    ) -> list[Plugin]:
        """Refuse what could not be called. What a user's model offers, only a draw tells."""
        return methods

    def drawer(self, cell: Cell, calls: list[Call]) -> Drawer:
        return Drawer(cell, calls)

    def as_draw(self, returned: Any, cell: Cell) -> Draw:
        is_plain = isinstance(returned, (dict, Mapping)) and NAMES_OF_FACTORS.isdisjoint(returned)
        if is_plain and NAMES_OF_FACTORS.isdisjoint(cell.parameters):
            return Draw(checked_names(returned), cell.parameters, self)
        return find_convention(FACTORS).as_draw(returned, cell)

    def answer(self, method: Call, stream: Stream, draw: Draw, inputs: dict[str, int]) -> Answer:
        """Call a method, and check what it returns."""
        return self.as_answer(method(stream, (), draw.offered, inputs), draw)

    def as_answer(self, returned: Any, draw: Draw) -> Answer:
        is_plain = type(returned) is dict or not any(hasattr(returned, n) for n in NAMES_OF_FACTORS)
        answer = named_answer(returned) if is_plain else None
        return answer or find_convention(FACTORS).as_answer(returned, draw)

    def metric_arguments(self, metric: Call, answer: Answer, draw: Draw) -> dict[str, Any]:
        return {"fit": answer.fit, "truth": draw.truth}

    def notable_counts(
        self, method: Spec, cells: list[dict[str, Any]], found: Floats
    ) -> Iterator[tuple[str, Flags]]:
        """Phrases about the numbers of factors that a method found, cells × replications."""
        return iter(())


@cache
def find_convention(name: str) -> Convention:
    convention: Convention = resolve_name(name)()
    return convention


def convention_for(specs: Iterable[Spec], model_needs_factors: bool) -> Convention:
    """The one that a study of these plugins needs from the start."""
    is_plain = not model_needs_factors and all(spec.convention == PLAIN for spec in specs)
    return find_convention(PLAIN if is_plain else FACTORS)


def checked_names(values: Mapping[Any, Any]) -> Mapping[str, Any]:
    for name in values:
        if not isinstance(name, str):
            raise InputError(f"expected a dict whose keys are names; got {some_of(values)}.")
    return values
