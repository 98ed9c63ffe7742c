"""The fingerprint of a function in a file: the statements that it can reach, followed through.

Wherever that is in doubt it takes in more, since a needless refit is better than a stale number.
"""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from simstudy.plugins.source.sources import (
    Fingerprint,
    SourceFile,
    SourceLine,
    fingerprint_of_sources,
)
from simstudy.plugins.source.statements import Import, Statement, statements_of

# With these, code can reach what it does not name.
_REACH_ANYTHING = {"globals", "eval", "exec", "vars", "__import__", "__doc__", "__builtins__"}
_LOOK_INSIDE = {"modules", "import_module", "__globals__", "f_globals", "__doc__", "getsource"}
_LOOK_INSIDE |= {"getdoc", "getmodule", "currentframe", "_getframe"}
# A pickle names the classes that it needs.
_UNPICKLE = {"pickle", "read_pickle", "allow_pickle", "dill", "cloudpickle", "joblib"}
# As in `old = np.seterr(...)`.
_CHANGES_A_LIBRARY = re.compile(r"set\w+|\w*seed|chdir|simplefilter|filterwarnings")
# A draw on import changes what every later one gets.
_DRAWS = re.compile(r"\w*(random|rng|rvs|sample|shuffle|permut)\w*", re.IGNORECASE)
_GLOBAL_GENERATORS = ("", "the global generators")
# A package as large as this is taken whole, since following it through would be slow.
_MOST_STATEMENTS = 2000

# A module, and one of its names.
Name = tuple[str, str]


class Reach(NamedTuple):
    """A function's fingerprint, and the lines of its files that have no bearing on it."""

    fingerprint: Fingerprint
    unreached: frozenset[SourceLine] = frozenset()


@lru_cache(maxsize=256)
def reach_of(
    files: tuple[SourceFile, ...],
    attribute: str,
    mentioned: frozenset[str] = frozenset(),
    as_in_format_4: bool = False,
) -> Reach:
    """Follow a function of the first file. `mentioned` are the words in its parameters."""
    try:
        statements = {file.module: statements_of(file, as_in_format_4) for file in files}
    except (SyntaxError, ValueError, RecursionError):  # reported when the file is imported
        return Reach(fingerprint_of_sources(files))
    is_small = sum(map(len, statements.values())) <= _MOST_STATEMENTS
    modules = _Modules(statements if is_small else {})
    reached = modules.needed_by((files[0].module, attribute.partition(".")[0]), mentioned)
    if not reached or any(map(_may_reach_anything, reached)):
        return Reach(fingerprint_of_sources(files))
    lines = [
        f"{statement.module}\0{statement.in_keys}"
        for statement in modules.statements
        if statement in reached
    ]
    if _are_in_any_order(reached):
        lines.sort()
    words = frozenset().union(*(statement.words for statement in reached))
    digest = hashlib.sha256("\0".join(lines).encode(errors="backslashreplace")).hexdigest()
    unreached = frozenset(
        (file.path, line)
        for file in files
        for line in modules.unreached_lines(file.module, reached)
    )
    return Reach(Fingerprint(digest, words if "simstudy" in words else frozenset()), unreached)


class _Modules:
    """A user's files, as statements."""

    def __init__(self, statements: dict[str, tuple[Statement, ...]]) -> None:
        self._modules = dict(sorted(statements.items()))
        self.statements = [statement for module in self._modules.values() for statement in module]
        self._binding: dict[Name, list[Statement]] = {}
        for statement in self.statements:
            for name in statement.binds:
                self._binding.setdefault((statement.module, name), []).append(statement)
        self._starred = {
            module: [found.module for s in statements for found in s.imports if found.name == "*"]
            for module, statements in self._modules.items()
        }
        self._calling = {
            statement: self._run_by(statement)
            for statement in self.statements
            if statement.called_on_import
        }
        # A function whose attributes are used can hold state as a variable can.
        self._with_attributes = {
            name for statement in self.statements for name, attribute in statement.uses if attribute
        }

    def needed_by(self, name: Name, mentioned: frozenset[str]) -> set[Statement]:
        """The statements that define a name, and those that may change what these use."""
        needed = self._follow([(name, None)])
        if not needed:
            return needed
        needed |= self._follow([((module, w), None) for module in self._modules for w in mentioned])
        if any(statement.words & _UNPICKLE for statement in needed):
            needed |= self._with_uses(s for s in self.statements if s.text.count("class "))
        needed |= self._with_uses(statement for statement in self.statements if statement.is_action)
        while True:
            state = self._state(needed)
            meddling = [
                statement
                for statement, runs in self._calling.items()
                if statement not in needed
                and (
                    self._reaches_beyond_its_names(runs)
                    or state & self._state(runs - {statement}, statement)
                )
            ]
            if not meddling:
                return needed
            needed |= self._with_uses(meddling)

    def unreached_lines(self, module: str, reached: set[Statement]) -> frozenset[int]:
        """A module is loaded by the first statement that imports it, so that one counts too."""
        packages = {found.module.partition(".")[0] for s in reached for found in s.imports}
        counted, others = set[int](), set[int]()
        for statement in self._modules[module]:
            imported = {found.module.partition(".")[0] for found in statement.imports}
            (counted if statement in reached or imported & packages else others).update(
                statement.lines
            )
        return frozenset(others - counted)

    def _run_by(self, statement: Statement) -> set[Statement]:
        """The statement, and those that its calls on import can reach."""
        called = [use for use in statement.uses if use[0] in statement.called_on_import]
        return {statement} | self._follow([((statement.module, n), at) for n, at in called])

    def _state(self, statements: set[Statement], caller: Statement | None = None) -> set[Name]:
        """The names among those that the statements bind whose values a call could change."""
        state = set()
        for statement in statements:
            is_function = statement.text.startswith("def ")
            if not statement.is_constant or (
                is_function and statement.binds & self._with_attributes
            ):
                state |= {(statement.module, name) for name in statement.binds}
        callers = (
            [caller]
            if caller
            else [statement for statement in statements if statement.called_on_import]
        )
        drawing = (
            word for calling in callers for run in self._calling[calling] for word in run.words
        )
        return state | ({_GLOBAL_GENERATORS} if any(map(_DRAWS.fullmatch, drawing)) else set())

    def _reaches_beyond_its_names(self, statements: set[Statement]) -> bool:
        for statement in statements:
            if _may_reach_anything(statement):
                return True
            binding = (
                self._binding.get((statement.module, name), []) for name in statement.acts_on
            )
            if any(found.imports for same in binding for found in same):
                return True
            if any(map(_CHANGES_A_LIBRARY.fullmatch, re.findall(r"(\w+)\(", statement.text))):
                return True
        return False

    def _with_uses(self, statements: Iterable[Statement]) -> set[Statement]:
        return self._follow([], list(statements))

    def _follow(
        self, wanted: list[tuple[Name, str | None]], statements: Sequence[Statement] = ()
    ) -> set[Statement]:
        """The statements behind these names, each with the attribute that is taken of it."""
        found, waiting = set(statements), list(wanted)
        for statement in statements:
            waiting += self._wanted_by(statement, None)
        seen = set()
        while waiting:
            (module, name), attribute = use = waiting.pop()
            if use in seen:
                continue
            seen.add(use)
            waiting += self._through_module(module, name, attribute)
            for statement in self._statements_named(module, name):
                found.add(statement)
                waiting += self._wanted_by(
                    statement, attribute if name in statement.binds else None
                )
        return found

    def _statements_named(self, module: str, name: str) -> Sequence[Statement]:
        if name == "*":
            return self._modules.get(module, ())
        return self._binding.get((module, name)) or self._binding.get((module, "__getattr__"), ())

    def _through_module(
        self, module: str, name: str, attribute: str | None
    ) -> list[tuple[Name, str | None]]:
        """The name may be a submodule, or come from `from other import *`."""
        wanted = [((other, name), attribute) for other in self._starred.get(module, ())]
        if name == "*":
            wanted += [
                ((inner, "*"), None) for inner in self._modules if inner.startswith(f"{module}.")
            ]
        elif f"{module}.{name}" in self._modules:
            wanted.append(((f"{module}.{name}", attribute or "*"), None))
        return wanted

    def _wanted_by(
        self, statement: Statement, attribute: str | None
    ) -> list[tuple[Name, str | None]]:
        """`attribute` is the one that is taken of what the statement binds, if that is known."""
        wanted = [((statement.module, name), taken) for name, taken in statement.uses]
        is_import = statement.text.startswith(("import ", "from "))
        for found in statement.imports:
            if found.name != "*":
                wanted.append(_imported(found, attribute if is_import else None))
        return wanted


def _imported(found: Import, attribute: str | None) -> tuple[Name, str | None]:
    if found.name is not None:
        return (found.module, found.name), attribute
    is_top = found.alias == found.module.partition(".")[0]
    return (found.alias if is_top else found.module, attribute or "*"), None


def _may_reach_anything(statement: Statement) -> bool:
    names = {name for name, _ in statement.uses}
    if "locals" in statement.called_on_import:  # at the top of a module, they are its globals
        return True
    return bool(names & _REACH_ANYTHING or statement.words & _LOOK_INSIDE)


def _are_in_any_order(statements: set[Statement]) -> bool:
    """Whether each name is bound once, and nothing is called on import."""
    counts = Counter(
        (statement.module, name) for statement in statements for name in statement.binds
    )
    is_plain = not any(
        statement.is_action or statement.called_on_import for statement in statements
    )
    return is_plain and max(counts.values(), default=1) == 1
