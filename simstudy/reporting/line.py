"""`report.width`: the manuscript's line, which tables must fit and figures fill."""

import re

from simstudy.config.schema import ReportConfig
from simstudy.errors import InputError
from simstudy.render.latex.fitting import LINE_WIDTH
from simstudy.render.latex.floats import width_to_hold
from simstudy.render.table import Table

_POINTS_PER_INCH = 72.27  # as TeX has it
_POINTS = {
    "pt": 1.0,
    "in": _POINTS_PER_INCH,
    "cm": _POINTS_PER_INCH / 2.54,
    "mm": _POINTS_PER_INCH / 25.4,
}
_LENGTH = re.compile(rf"(\d+\.?\d*) ?({'|'.join(_POINTS)})")
# In points.
_NARROWEST, _WIDEST = 150, 3000
_LANDSCAPE_LINE = 700


def line_width(options: ReportConfig) -> float | None:
    """In points, or None if it is not given."""
    if options.width is None:
        return None
    length = _LENGTH.fullmatch(options.width.strip())
    points = float(length[1]) * _POINTS[length[2]] if length else 0
    if not _NARROWEST <= points <= _WIDEST:
        raise InputError(
            f"report.width={options.width} is not allowed: give a length from {_NARROWEST}pt to "
            f"{_WIDEST}pt with its unit, which is pt, cm, mm or in, as in 470pt or 16cm. In your "
            r"manuscript, \the\linewidth prints it."
        )
    return points


def figure_width(options: ReportConfig) -> float | None:
    """In inches, or None if it is not given."""
    points = line_width(options)
    return points and points / _POINTS_PER_INCH


def about_cut(tables: list[Table], options: ReportConfig) -> list[str]:
    """A line that says what width would hold the tables, if in LaTeX any of them is cut."""
    width = line_width(options)
    needed = width_to_hold(tables, width)
    if needed is None:
        return []
    holds = f"report.width={needed}pt would hold it whole"
    if needed > _LANDSCAPE_LINE:
        holds = f"Whole, it would need {needed}pt"
    keys = "report.columns"
    if any(entry.inside for table in tables for row in table.rows for entry in row.flat()):
        keys += " or report.parentheses=false"
    return [
        f"In LaTeX, the table is cut into panels for a line of {width or LINE_WIDTH:.0f}pt. "
        f"{holds}, and {keys} can make it narrower."
    ]
