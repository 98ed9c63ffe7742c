"""One self-contained HTML page: pictures are embedded, and all text is escaped."""

import base64
import html
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import markupsafe
import pandas as pd

from simstudy.base.files import write_text
from simstudy.render.charts import Picture
from simstudy.render.maths import as_typed, formula_picture, has_formula, typeset
from simstudy.render.table import MINUS, Alignment, Entry, Row, Table

_MAX_ROWS = 2000
_MOST_COLUMNS = 8


@dataclass(frozen=True)
class Lead:
    """A finding, set large."""

    text: str


@dataclass(frozen=True)
class Caution:
    text: str


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Listing:
    """A plain table. With a `summary` it is folded away under that text.

    Without `digits`, numbers have four significant ones.
    """

    frame: pd.DataFrame
    digits: int | None = 3
    summary: str = ""
    has_header: bool = True

    def rows(self) -> list[list[str]]:
        shown = self.frame.head(_MAX_ROWS).itertuples(index=False)
        return [[self._text(value) for value in row] for row in shown]

    def is_numeric(self) -> list[bool]:
        return [dtype.kind in "fiu" for dtype in self.frame.dtypes]

    def n_left_out(self) -> int:
        return max(0, len(self.frame) - _MAX_ROWS)

    def _text(self, value: object) -> str:
        if value is None or value is pd.NA or value != value:
            return "–"
        form = ".4g" if self.digits is None else f".{self.digits}f"
        return f"{value:z{form}}".replace("-", MINUS) if isinstance(value, float) else str(value)


@dataclass(frozen=True)
class Folded:
    """Parts that are folded away under the `summary`."""

    summary: str
    parts: list["Part"]


Part = str | Folded | Lead | Caution | Code | Listing | Picture | Table


def write_page(
    path: Path, title: str, lead: Sequence[Part], sections: dict[str, list[Part]]
) -> None:
    """Sections without parts are left out."""
    filled = {heading: parts for heading, parts in sections.items() if parts}
    page = _environment().get_template("page.html").render(title=title, lead=lead, sections=filled)
    write_text(path, page)


def tables_html(tables: list[Table]) -> str:
    """For a notebook."""
    macros: Any = _environment().get_template("table.html").module
    return f"<style>{macros.table_style()}</style>" + "".join(map(macros.paper_table, tables))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("simstudy.render"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=_with_formulas,
    )
    environment.filters["as_typed"] = as_typed
    environment.filters["kind"] = lambda part: type(part).__name__
    environment.filters["base64"] = lambda file: base64.b64encode(file.read_bytes()).decode()
    environment.globals |= {"page_panels": _panels, "entries": _entries}
    return environment


def _panels(table: Table) -> list[Table]:
    return table.panels(lambda n_spans, columns: len(columns) <= _MOST_COLUMNS)


def _entries(row: Row, alignments: list[Alignment]) -> markupsafe.Markup:
    """Written here, since a template takes ten times as long over a large table."""
    return markupsafe.Markup("".join(map(_entry, row.flat(), alignments)))


def _entry(entry: Entry, alignment: Alignment) -> str:
    sides = zip(("before", "after"), alignment.padding(entry), strict=True)
    padding = "".join(f' data-{side}="{html.escape(text)}"' for side, text in sides if text)
    marks = f' <span class="flag">{html.escape(entry.marks)}</span>' if entry.marks else ""
    kind = "entry best" if entry.is_best else "entry"
    return f'<td class="{kind}"{padding}>{html.escape(entry.number)}{marks}</td>'


def _with_formulas(value: object) -> object:
    if type(value) is not str or not has_formula(value):
        return value
    return markupsafe.Markup(typeset(value, markupsafe.escape, _formula))


def _formula(source: str) -> str:
    svg, depth = formula_picture(source)
    tag = '<img class="formula" style="vertical-align:{:.1f}pt" alt="{}" src="data:{};base64,{}">'
    return markupsafe.Markup(tag).format(
        -depth, source, "image/svg+xml", base64.b64encode(svg).decode()
    )
