"""The files of charts: their names, and drawing only those that have changed."""

import hashlib
import itertools
import json
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from simstudy.base.files import digest_of_files, write_text
from simstudy.render.charts import Chart, Picture

_DRAWN = ".drawn.json"
_DRAWING_CODE = ("drawing.py", "house_style.py", "ticks.py")
# Runs a function on each tuple of arguments.
RunEach = Callable[[Callable[..., Any], list[tuple[Any, ...]]], object]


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
            candidate
            for candidate in itertools.chain([chart.name], others)
            if candidate.lower() not in taken
        )
        taken.add(name.lower())
        distinct.append(replace(chart, name=name))
    return distinct


def one_by_one(work: Callable[..., Any], calls: Iterable[tuple[Any, ...]]) -> None:
    for arguments in calls:
        work(*arguments)


def draw_charts(charts: Sequence[Chart], folder: Path, run: RunEach = one_by_one) -> list[Picture]:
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
    from simstudy.render.drawing import (
        draw,  # matplotlib takes longer to import than a reprint
    )

    draw(chart, folder)
