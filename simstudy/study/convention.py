"""How a study reads what its functions return. This is the convention for dicts and numbers."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from simstudy.base.arrays import Flags, Floats
from simstudy.base.streams import FIRST_STREAM_VERSION, sampler_digest, short_digest
from simstudy.base.text import some_of
from simstudy.errors import InputError
from simstudy.plugins.built_ins import FACTORS, NAMES_OF_FACTORS, PLAIN
from simstudy.plugins.call import Call, Stream
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.spec import Spec
from simstudy.study.draws import Answer, Draw, named_answer
from simstudy.study.model_form import ModelForm

if TYPE_CHECKING:
    from simstudy.study.cell import Cell


class Drawer:
    """A cell's model, ready to be called. `calls` are all that a draw makes."""

    def __init__(self, cell: "Cell", calls: list[Call]) -> None:
        self.cell, self.calls = cell, calls

    def draw(self, stream: Stream) -> Draw:
        return self.cell.convention.as_draw(self.calls[0](stream, (), {}), self.cell)


class Convention:
    """Turns what a model returns into a draw and what a method returns into an answer, and gives
    a cell its identity. What it does not recognise, it hands to the convention of factors."""

    def form(self, has_own_model: bool, has_sizes: bool) -> ModelForm:
        return ModelForm()

    def identity(self, cell: "Cell", identities: list[str]) -> str:
        """What seeds a cell's streams. `identities` are those of the plugins that draw."""
        return short_digest("no sizes", *identities)

    def version(self, cell: "Cell") -> str:
        """Of the built-in code that a cell draws from. It is part of the cell's key."""
        return FIRST_STREAM_VERSION

    def probe(self) -> str:
        """A digest of a few draws, which every worker must share with the parent."""
        return sampler_digest()

    def checked_methods(
        self, cells: list["Cell"], methods: list[Plugin], metrics: list[Plugin]
    ) -> list[Plugin]:
        """Refuse what could not be called. What a user's model offers, only a draw tells."""
        return methods

    def drawer(self, cell: "Cell", calls: list[Call]) -> Drawer:
        return Drawer(cell, calls)

    def as_draw(self, returned: Any, cell: "Cell") -> Draw:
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
