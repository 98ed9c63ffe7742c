"""Taking over the results that an earlier release filed under other result keys.

A key of an earlier release covers less than today's. So it becomes the alias of one key only, the
first that claims it, and only if the run says that its numbers had the same types.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from simstudy.plugins.keys import edition_key
from simstudy.plugins.plugin import Plugin
from simstudy.plugins.spec import plain
from simstudy.store.manifest import Manifest
from simstudy.study.cell import Cell
from simstudy.study.study_code import StudyCode

# A user's function had one key in format 4, and another in formats 1 to 3.
_RELEASES = range(2)


class Aliases:
    """Today's result key for each one of an earlier release that the run's `studies` know."""

    def __init__(self, studies: list[Manifest]) -> None:
        self._old = [study for study in studies if study.has_earlier_keys]
        self._between_old = {k: v for study in self._old for k, v in study.aliases.items()}
        self._taken = {
            k: v for s in studies if not s.has_earlier_keys for k, v in s.aliases.items()
        }
        self._params: dict[str, list[dict[str, Any]]] = {}
        self._editions: dict[str, int] = {}
        for study in self._old:
            for spec in study.specs:
                key = spec.first_key or spec.key
                self._params.setdefault(key, []).append(spec.params)
                self._editions[key] = max(spec.edition, self._editions.get(key, 0))
            for cell in study.cells:
                self._params.setdefault(cell.key, []).append(cell.model)

    def found(self) -> dict[str, str]:
        chained = {k: self._taken.get(v, v) for k, v in self._between_old.items()}
        return chained | self._taken

    def claim_for_plugins(self, study: StudyCode) -> None:
        """Call this with the study at its first editions."""
        for plugin in study.plugins:
            if not plugin.runs_users_code:
                self._drop_wrong_aliases(plugin)
            if old := self._first_known(plugin.earlier_keys, plugin.spec.params):
                for edition in range(self._editions.get(old, 0) + 1):
                    self._claim(edition_key(old, edition), edition_key(plugin.key, edition))

    def claim_for_cells(self, study: StudyCode) -> None:
        """Call this with the study at its current editions."""
        for cell in study.cells if self._old else ():
            if old := self._first_known(_earlier_keys(cell), plain(cell.parameters)):
                self._claim(old, cell.key)

    def _first_known(self, keys: Iterable[str], params: dict[str, Any]) -> str | None:
        for key in keys:
            if key in self._taken or key in self._between_old:
                return None
            if key in self._params:
                return key if all(_same_types(old, params) for old in self._params[key]) else None
        return None

    def _claim(self, old: str, key: str) -> None:
        if old != key:
            self._taken.setdefault(old, key)

    def _drop_wrong_aliases(self, built_in: Plugin) -> None:
        """A rule's first results hold at some sizes, and not at those of this study."""
        for aliases in (self._taken, self._between_old):
            wrong = [k for k, v in aliases.items() if v == built_in.key]
            for old in set(wrong) - set(built_in.earlier_keys):
                del aliases[old]


def _earlier_keys(cell: Cell) -> Iterator[str]:
    for release in _RELEASES if cell.runs_users_code else ():
        yield cell.key_with(
            [
                edition_key(plugin.earlier_keys[release], plugin.spec.edition)
                if plugin.runs_users_code
                else plugin.key
                for plugin in cell.keyed
            ]
        )


def _same_types(old: dict[str, Any], new: dict[str, Any]) -> bool:
    return all(type(old[name]) is type(new[name]) for name in old.keys() & new.keys())
