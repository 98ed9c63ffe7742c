"""The statements at the top of a user's module: what each defines, uses and may change."""

import ast
import re
import symtable
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import resolve_name
from typing import NamedTuple

from simstudy.base.streams import short_digest
from simstudy.plugins.source.sources import SourceFile, words_in

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)
_RUN_AS_A_SCRIPT = "__name__ == '__main__'"
# Format 4 followed only the words of texts with one of these.
_SIGN_OF_A_FORMULA = re.compile(r"[~@(+*<>=]")
# A path that is made of nothing else can be shared, since nobody can change it.
_OF_A_PATH = {"Path", "pathlib", "__file__"}


class Import(NamedTuple):
    """One name that a statement imports.

    It stands for `from module import name`, or with no name for `import module`. The importing
    module knows it as `alias`.
    """

    module: str
    name: str | None
    alias: str


@dataclass(frozen=True, eq=False)
class Statement:
    """One statement, or one name of an import.

    Attributes
    ----------
    text : str
        Its code, without comments, docstrings or layout.
    in_keys : str
        The same, in a form that is alike in every version of Python.
    binds : frozenset of str
        The module's names that it gives a value.
    uses : frozenset of (str, str or None)
        The module's names that it reads, each with the attribute that it takes, or None. A word in
        a text counts, since a formula such as "y ~ helper(x)" is evaluated among those names.
    acts_on : frozenset of str
        The names through which it makes a call for its effect, or sets an item or attribute.
    called_on_import : frozenset of str
        The names in the calls that are made when the module is imported.
    is_action : bool
        On import it does more than to define names, so that it may change anything.
    is_constant : bool
        What it defines cannot be changed by a call.
    """

    module: str
    lines: range
    text: str
    in_keys: str
    binds: frozenset[str]
    uses: frozenset[tuple[str, str | None]]
    imports: tuple[Import, ...]
    words: frozenset[str]
    acts_on: frozenset[str]
    called_on_import: frozenset[str]
    is_action: bool
    is_constant: bool


@lru_cache(maxsize=256)
def statements_of(file: SourceFile, as_in_format_4: bool = False) -> tuple[Statement, ...]:
    """Raises SyntaxError or ValueError if the file is not Python."""
    is_package = file.path.endswith("__init__.py")
    package = file.module if is_package else file.module.rpartition(".")[0]
    statements = []
    for node in without_docstrings(ast.parse(file.content)).body:
        is_script = isinstance(node, ast.If) and ast.unparse(node.test) == _RUN_AS_A_SCRIPT
        for part in node.orelse if is_script else _one_name_each(node):  # type: ignore[attr-defined]
            statements.append(_statement(part, file.module, package, as_in_format_4))
    return tuple(statements)


def without_docstrings(tree: ast.Module) -> ast.Module:
    """Any text that stands alone as a statement is a comment, and is dropped too."""
    for node in ast.walk(tree):
        if isinstance(body := getattr(node, "body", None), list):
            body[:] = [child for child in body if not _is_lone_constant(child)]
            if not body and node is not tree:
                body.append(ast.Pass())
    return tree


def digest_without_comments(content: bytes) -> str:
    """A digest of a module's code, which is blind to comments, docstrings and layout."""
    try:
        return short_digest(ascii(_shape(without_docstrings(ast.parse(content)))))
    except (SyntaxError, ValueError, RecursionError):
        return short_digest(content)


def _shape(node: object) -> object:
    """A syntax tree as lists. Its empty fields are left out, since each Python adds some."""
    if isinstance(node, list):
        return [_shape(item) for item in node]
    if isinstance(node, ast.Constant | ast.MatchSingleton):
        return repr(node.value)
    if not isinstance(node, ast.AST):
        return node
    filled = [(name, _shape(value)) for name, value in ast.iter_fields(node) if value]
    return [type(node).__name__, *filled]


def _is_lone_constant(node: ast.AST) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _one_name_each(node: ast.stmt) -> list[ast.stmt]:
    if isinstance(node, ast.Import):
        return [ast.copy_location(ast.Import([alias]), node) for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        parts = (ast.ImportFrom(node.module, [alias], node.level) for alias in node.names)
        return [ast.copy_location(part, node) for part in parts]
    return [node]


def _statement(node: ast.stmt, module: str, package: str, as_in_format_4: bool) -> Statement:
    text = ast.unparse(node)
    binds, reads = _global_names(_symbols(text, module))
    # Python adds names of its own to the table, and other ones in each version.
    binds = {name for name in binds if name in text}
    if isinstance(node, ast.With):  # many statements may call their file `f`
        reads -= {ast.unparse(item.optional_vars) for item in node.items if item.optional_vars}
    imports = tuple(_imports(node, package))
    mentioned = _words_in_formulas(node) if as_in_format_4 else _words_in_texts(node)
    on_import = list(_run_on_import(node))
    is_special = any(found.name == "*" or found.module == "__future__" for found in imports)
    first_line = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
    return Statement(
        module=module,
        lines=range(first_line, (node.end_lineno or first_line) + 1),
        text=text,
        in_keys=text if as_in_format_4 else repr(_shape(node)),
        binds=frozenset(binds),
        uses=frozenset([*_uses(node, reads), *((word, None) for word in mentioned)]),
        imports=imports,
        words=words_in(text),
        acts_on=frozenset(reads & {_root(inner) for inner in ast.walk(node) if _is_effect(inner)}),
        called_on_import=frozenset(_called_names(on_import)),
        is_action=is_special or any(_is_effect(inner) or _rebinds(inner) for inner in on_import),
        is_constant=len(binds) == 1 and _is_constant(node, reads),
    )


def _symbols(text: str, module: str) -> symtable.SymbolTable:
    """From Python 3.12 on, the table of a comprehension is merged into that of its function, and
    some reads are lost in that. A generator expression still has a table of its own."""
    tree = _AsGenerators().visit(ast.parse(text))
    return symtable.symtable(ast.unparse(tree), module, "exec")


class _AsGenerators(ast.NodeTransformer):
    def generic_visit(self, node: ast.AST) -> ast.AST:
        node = super().generic_visit(node)
        if isinstance(node, ast.ListComp | ast.SetComp):
            return ast.GeneratorExp(node.elt, node.generators)
        if isinstance(node, ast.DictComp):
            pair = ast.Tuple([part for part in (node.key, node.value) if part], ast.Load())
            return ast.GeneratorExp(pair, node.generators)
        return node


def _global_names(table: symtable.SymbolTable, is_top: bool = True) -> tuple[set[str], set[str]]:
    """The module's names that are bound and that are read, in a scope and in those inside it."""
    binds, reads = set(), set()
    for symbol in table.get_symbols():
        is_global = is_top or symbol.is_global()
        if is_global and (symbol.is_assigned() or symbol.is_imported()):
            binds.add(symbol.get_name())
            if not is_top:  # declared global, and perhaps only added to
                reads.add(symbol.get_name())
        # A class reads the module's `x` in `x = x`.
        if symbol.is_referenced() and (is_global or isinstance(table, symtable.Class)):
            reads.add(symbol.get_name())
    for child in table.get_children():
        inner_binds, inner_reads = _global_names(child, is_top=False)
        binds, reads = binds | inner_binds, reads | inner_reads
    return binds, reads


def _uses(node: ast.stmt, reads: set[str]) -> Iterator[tuple[str, str | None]]:
    nodes = list(ast.walk(node))
    attributes = {
        id(inner.value): inner.attr for inner in nodes if isinstance(inner, ast.Attribute)
    }
    for inner in nodes:
        if isinstance(inner, ast.Name) and inner.id in reads:
            yield inner.id, attributes.get(id(inner))


def _texts(node: ast.stmt) -> list[ast.Constant]:
    """The strings in a statement, but for the messages of its errors."""
    raising = (inner for inner in ast.walk(node) if isinstance(inner, ast.Raise))
    messages = {id(part) for statement in raising for part in ast.walk(statement)}
    constants = (inner for inner in ast.walk(node) if isinstance(inner, ast.Constant))
    return [text for text in constants if isinstance(text.value, str) and id(text) not in messages]


def _words_in_texts(node: ast.stmt) -> set[str]:
    """A one-word key of a dict, as in {"estimate": b}, names a value and not a thing to use."""
    keys = {
        id(key) for inner in ast.walk(node) if isinstance(inner, ast.Dict) for key in inner.keys
    }
    words = _words_in_formulas(node)
    for text in _texts(node):
        if not (id(text) in keys and str(text.value).isidentifier()):
            words |= words_in(str(text.value))
    return words


def _words_in_formulas(node: ast.stmt) -> set[str]:
    texts = [str(text.value) for text in _texts(node)]
    is_put_together = any("~" in text for text in texts)  # of pieces that are single names
    formulas = (text for text in texts if is_put_together or _SIGN_OF_A_FORMULA.search(text))
    return {word for formula in formulas for word in words_in(formula)}


def _imports(node: ast.stmt, package: str) -> Iterator[Import]:
    for inner in ast.walk(node):
        if isinstance(inner, ast.Import):
            for alias in inner.names:
                yield Import(alias.name, None, alias.asname or alias.name.partition(".")[0])
        elif isinstance(inner, ast.ImportFrom):
            with suppress(ImportError):
                module = resolve_name("." * inner.level + (inner.module or ""), package)
                yield from (Import(module, a.name, a.asname or a.name) for a in inner.names)


def _run_on_import(node: ast.AST) -> Iterator[ast.AST]:
    """The node and all inside it, but for the bodies of the functions that it defines."""
    yield node
    if isinstance(node, _FUNCTIONS):
        children: list[ast.AST] = [*node.decorator_list, node.args]
    else:
        children = list(ast.iter_child_nodes(node))
    for child in children:
        yield from _run_on_import(child)


def _called_names(nodes: list[ast.AST]) -> Iterator[str]:
    """Decorators and base classes are called too. So is whatever a loop or a `with` goes over."""
    for node in nodes:
        parts = [*getattr(node, "decorator_list", ()), *getattr(node, "bases", ())]
        if isinstance(node, ast.Call | ast.For | ast.comprehension | ast.withitem | ast.keyword):
            parts.append(node)
        for part in parts:
            yield from (inner.id for inner in ast.walk(part) if isinstance(inner, ast.Name))


def _is_effect(node: ast.AST) -> bool:
    if isinstance(node, ast.Attribute | ast.Subscript):
        return not isinstance(node.ctx, ast.Load)
    return isinstance(node, ast.Expr)


def _rebinds(node: ast.AST) -> bool:
    return isinstance(node, ast.AugAssign | ast.Delete)


def _root(node: ast.AST) -> str:
    """`a` of `a.b[0].c()`."""
    while isinstance(node, ast.Expr | ast.Attribute | ast.Subscript | ast.Call):
        node = node.func if isinstance(node, ast.Call) else node.value
    return node.id if isinstance(node, ast.Name) else ""


def _is_constant(node: ast.stmt, reads: set[str]) -> bool:
    if isinstance(node, _FUNCTIONS):
        defaults = [*node.args.defaults, *filter(None, node.args.kw_defaults)]
        return not node.decorator_list and all(map(_is_literal, defaults))
    if isinstance(node, ast.Assign | ast.AnnAssign) and node.value is not None:
        return _is_literal(node.value) or ("__file__" in reads and reads <= _OF_A_PATH)
    return isinstance(node, ast.Import | ast.ImportFrom)


def _is_literal(node: ast.expr) -> bool:
    kinds = ast.Constant | ast.Tuple | ast.UnaryOp | ast.BinOp | ast.operator | ast.unaryop
    return all(isinstance(inner, kinds | ast.Load) for inner in ast.walk(node))
