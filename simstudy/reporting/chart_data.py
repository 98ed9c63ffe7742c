"""Figures as plain data, so that workers can draw them and an unchanged one is not drawn again."""

import hashlib
import itertools
import json
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from simstudy.base.files import digest_of_files, write_text

_DRAWN = ".drawn.json"
_DRAWING_CODE = ("chart_drawing.py", "house_style.py", "ticks.py")
# In inches: a page's width, and a column's.
WIDTH = 7.0
COLUMN_WIDTH = 3.4

# Runs a function on each tuple of arguments.
Runner = Callable[[Callable[..., Any], list[tuple[Any, ...]]], object]


@dataclass(frozen=True)
class Picture:
    png: Path
    caption: str
    inches: float = WIDTH


@dataclass(frozen=True)
class Line:
    """`style` numbers the colour and marker; None is a black guide. `reach` is half a band.

    For "bars" and "steps", `x` has their edges, and so one entry more than `y`. `flagged` are
    the positions of the points that rest on failures or doubtful fits.
    """

    x: list[float]
    y: list[float]
    style: int | None
    reach: list[float] | None = None
    form: Literal["both", "line", "points", "dots", "bars", "steps"] = "both"
    label: str | None = None
    flagged: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class Intervals:
    """Level strokes from `low` to `high`, in a numbered style or else pale or dark."""

    low: list[float]
    high: list[float]
    y: list[float]
    tone: int | Literal["pale", "dark"]
    thickness: float = 1.0


@dataclass(frozen=True)
class Text:
    x: float
    y: float
    text: str


@dataclass(frozen=True)
class Box:
    """`levels` are the whiskers' ends, the quartiles and the median, ascending; or none."""

    place: float
    width: float
    style: int
    levels: list[float]
    beyond: list[float]
    flag: str = ""


@dataclass(frozen=True)
class Panel:
    """A `row_title` stands above the title, and runs on over the panels to the right."""

    title: str = ""
    x_label: str = ""
    y_label: str = ""
    lines: list[Line] = field(default_factory=list)
    boxes: list[Box] = field(default_factory=list)
    ticks: list[tuple[float, str]] | None = None
    log_x: bool = False
    log_y: bool = False
    intervals: list[Intervals] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)
    y_ticks: list[tuple[float, str]] | None = None
    x_limits: tuple[float, float] | None = None
    y_limits: tuple[float, float] | None = None
    has_y_numbers: bool = True
    row_title: str = ""


@dataclass(frozen=True)
class Chart:
    """`legend` names the styles in their order. `height` is a panel's, in inches, and `heights`
    scales it for each row. A `x_label` or `y_label` serves all the panels."""

    name: str
    caption: str
    panels: list[Panel]
    columns: int
    height: float
    legend: list[str] = field(default_factory=list)
    shares_y: bool = False
    shares_x: bool = False
    footnote: str = ""
    width: float = WIDTH
    heights: list[float] | None = None
    x_label: str = ""
    y_label: str = ""


def file_stem(*parts: str) -> str:
    """Users' labels as a safe file name. Those that had to change get a digest, to stay apart."""
    text = "_".join(parts)
    safe = re.sub(r"[^A-Za-z0-9_.]+", "_", text)[:80].replace(".", "-")
    return (
        safe
        if safe == text.replace(".", "-") and "-" not in text
        else f"{safe}_{hashlib.sha256(text.encode()).hexdigest()[:4]}"
    )


def with_distinct_names(charts: Sequence[Chart]) -> list[Chart]:
    """On macOS and Windows, two names that differ only by case are one file."""
    taken: set[str] = set()
    distinct = []
    for chart in charts:
        others = (f"{chart.name}_{number}" for number in itertools.count(2))
        name = next(
            own for own in itertools.chain([chart.name], others) if own.lower() not in taken
        )
        taken.add(name.lower())
        distinct.append(replace(chart, name=name))
    return distinct


def one_by_one(work: Callable[..., Any], calls: Iterable[tuple[Any, ...]]) -> None:
    for arguments in calls:
        work(*arguments)


def draw_charts(charts: Sequence[Chart], folder: Path, run: Runner = one_by_one) -> list[Picture]:
    """Draw those that have changed, and remove those of an earlier report."""
    charts = with_distinct_names(charts)
    before: dict[str, Any] = {}
    with suppress(OSError, ValueError, TypeError):
        before = dict(json.loads((folder / _DRAWN).read_bytes()))
    here = Path(__file__).parent
    pen = version("matplotlib"), *(digest_of_files(here / f) for f in _DRAWING_CODE)
    digests = {
        chart.name: hashlib.sha256(repr((chart, pen)).encode()).hexdigest() for chart in charts
    }
    kept = {
        name: digest
        for name, digest in digests.items()
        if before.get(name) == digest and all(path.exists() for path in _files(folder, name))
    }
    for name in filter(re.compile(r"[\w-]+").fullmatch, before.keys() - digests):
        for path in _files(folder, name):
            path.unlink(missing_ok=True)
    write_text(folder / _DRAWN, json.dumps(dict.fromkeys(digests, "") | kept))
    run(_draw, [(chart, folder.absolute()) for chart in charts if chart.name not in kept])
    write_text(folder / _DRAWN, json.dumps(digests))
    return [Picture(_files(folder, chart.name)[0], chart.caption, chart.width) for chart in charts]


def _files(folder: Path, name: str) -> list[Path]:
    return [folder / f"{name}.png", folder / f"{name}.pdf"]


def _draw(chart: Chart, folder: Path) -> None:
    from simstudy.reporting.chart_drawing import (
        draw,  # matplotlib takes longer to import than a reprint
    )

    draw(chart, folder)
