"""One self-contained HTML page: pictures are embedded, and all text is escaped."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
import markupsafe
import pandas as pd

from simstudy.base.files import write_text
from simstudy.reporting.chart_data import Picture
from simstudy.reporting.maths import as_typed, formula_picture, has_formula, typeset
from simstudy.reporting.table import Table

_MAX_ROWS = 2000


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
        return f"{value:z{form}}" if isinstance(value, float) else str(value)


Part = str | Lead | Caution | Code | Listing | Picture | Table


def write_page(
    path: Path, title: str, lead: Sequence[Part], sections: dict[str, list[Part]]
) -> None:
    """Sections without parts are left out."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("simstudy.reporting"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=_with_formulas,
    )
    environment.filters["as_typed"] = as_typed
    environment.filters["kind"] = lambda part: type(part).__name__
    environment.filters["base64"] = lambda file: base64.b64encode(file.read_bytes()).decode()
    filled = {heading: parts for heading, parts in sections.items() if parts}
    page = environment.get_template("page.html").render(title=title, lead=lead, sections=filled)
    write_text(path, page)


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
