"""What a study must know of its model's parameters before any draw."""

from collections.abc import Iterator, Sequence
from typing import Any

Parameters = dict[str, Any]


class ModelForm:
    """A model without sizes. All of its parameters are its own."""

    leading: tuple[str, ...] = ()
    size_names: tuple[str, ...] = ()

    def chosen(self, configured: Parameters, typed: Parameters) -> Parameters:
        """The parameters to start from. The built-in model's defaults are not the function's."""
        return typed

    def checked(self, name: str, value: Any) -> Any:
        return value

    def with_sizes_joined(self, entry: Parameters) -> Parameters:
        """An entry of `cells`, with any other way to give a size written as `sizes`."""
        return entry

    def taken_sizes(self, entry: Parameters, usual: Any) -> list[dict[str, int]]:
        """Remove the sizes from an entry of `cells`, and return them or else the usual ones."""
        return [{}]

    def settled(self, point: Parameters) -> Parameters:
        """A cell's size and parameters, as the function gets them."""
        return point

    def columns(self, cells: Sequence[Parameters]) -> list[Parameters]:
        """The cells' parameters as the results list them."""
        return list(cells)

    def unset(self) -> Parameters:
        """What a parameter stands for where it is null, or is not listed."""
        return {}

    def departures(self, cell: Parameters) -> list[str]:
        """The parameters that a built-in model has beyond its paper's, and that matter here."""
        return []

    def always_shown(self, axes: dict[str, list[Any]]) -> list[str]:
        """The parameters that tables show even if they take one value only."""
        return []

    def n_entries(self, cell: Parameters) -> int:
        """How many numbers a replication draws, if that is known."""
        return 0

    def size_in_words(self, cell: Parameters) -> str:
        return "a draw"

    def idle(self, cells: Sequence[Parameters]) -> Iterator[tuple[str, str]]:
        """The parameters that have no effect in any cell, each with the reason."""
        return iter(())
