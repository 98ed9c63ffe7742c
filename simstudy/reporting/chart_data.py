"""Figures as plain data, so that workers can draw them and an unchanged one is not drawn again."""

import hashlib
import json
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from simstudy.base.files import digest_of_files, write_text

_DRAWN = ".drawn.json"
_DRAWING_CODE = ("chart_drawing.py", "house_style.py")

# Runs a function on each tuple of arguments.
Runner = Callable[[Callable[..., Any], list[tuple[Any, ...]]], object]


@dataclass(frozen=True)
class Picture:
    png: Path
    caption: str


@dataclass(frozen=True)
class Line:
    """`style` numbers the colour and marker; None is a dotted guide. `reach` is half a band.

    For "bars", `x` has their edges, and so one entry more than `y`.
    """

    x: list[float]
    y: list[float]
    style: int | None
    reach: list[float] | None = None
    form: Literal["both", "line", "points", "dots", "bars"] = "both"
    label: str | None = None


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
    title: str = ""
    x_label: str = ""
    y_label: str = ""
    lines: list[Line] = field(default_factory=list)
    boxes: list[Box] = field(default_factory=list)
    ticks: list[tuple[float, str]] | None = None
    log_x: bool = False
    log_y: bool = False


@dataclass(frozen=True)
class Chart:
    """`legend` names the styles in their order. `height` is a panel's, in inches."""

    name: str
    caption: str
    panels: list[Panel]
    columns: int
    height: float
    legend: list[str] = field(default_factory=list)
    shares_y: bool = False
    shares_x: bool = False
    footnote: str = ""


def file_stem(*parts: str) -> str:
    """Users' labels as a safe file name. Those that had to change get a digest, to stay apart."""
    text = "_".join(parts)
    safe = re.sub(r"[^A-Za-z0-9_.]+", "_", text)[:80].replace(".", "-")
    return (
        safe
        if safe == text.replace(".", "-") and "-" not in text
        else f"{safe}_{hashlib.sha256(text.encode()).hexdigest()[:4]}"
    )


def one_by_one(work: Callable[..., Any], calls: Iterable[tuple[Any, ...]]) -> None:
    for arguments in calls:
        work(*arguments)


def draw_charts(charts: Sequence[Chart], folder: Path, run: Runner = one_by_one) -> list[Picture]:
    """Draw those that have changed, and remove those of an earlier report."""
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
    return [Picture(_files(folder, chart.name)[0], chart.caption) for chart in charts]


def _files(folder: Path, name: str) -> list[Path]:
    return [folder / f"{name}.png", folder / f"{name}.pdf"]


def _draw(chart: Chart, folder: Path) -> None:
    from simstudy.reporting.chart_drawing import (
        draw,  # matplotlib takes longer to import than a reprint
    )

    draw(chart, folder)
