"""The look of all figures, and saving them. No pyplot, so a caller's own figures are untouched."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from simstudy.base.files import replacing
from simstudy.render.charts import WIDTH as WIDTH
from simstudy.render.charts import Picture

# Okabe and Ito's palette. Markers and dashes repeat what colours say.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#555555")
_MARKERS = "os^DvPX*"
_DASHES = ("-", "--", "-.", ":")
_NOTEBOOK_DPI = 140
# A narrow figure gets more dots to the inch, as the page enlarges it.
_LEAST_DPI, _LEAST_PIXELS = 200, 1100
_LEGEND_CHARACTERS_PER_INCH = 100 / WIDTH
_STYLE = {
    "text.parse_math": False,  # a $ in a user's label is a $
    "text.hinting": "no_hinting",  # so that text is as wide in every file as it was in the layout
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "grid.color": "#E4E4E4",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "date.converter": "concise",
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


class _NotebookFigure(Figure):
    """A figure that shows in a notebook even where pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png", dpi=_NOTEBOOK_DPI)
        return stream.getvalue()


def series_style(position: int, **changes: Any) -> dict[str, Any]:
    return {
        "color": _COLOURS[position % len(_COLOURS)],
        "marker": _MARKERS[position % len(_MARKERS)],
        "linestyle": _DASHES[position % len(_DASHES)],
        **changes,
    }


@contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", UserWarning
        )  # missing glyphs, or labels too long to lay out
        yield


def panels(
    count: int,
    columns: int,
    height: float,
    share_y: bool = False,
    share_x: bool = False,
    width: float = WIDTH,
    heights: list[float] | None = None,
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, `height` inches each, or that times their rows' `heights`."""
    columns = min(columns, count)
    rows = -(-count // columns)
    heights = heights or [1.0] * rows
    figure = _NotebookFigure(figsize=(width, sum(heights) * height + 0.4), layout="constrained")
    grid = figure.subplots(
        rows, columns, sharex=share_x, sharey=share_y, squeeze=False, height_ratios=heights
    )
    axes = list(grid.flat)
    for unused in axes[count:]:
        unused.remove()
    for ax in axes[max(0, count - columns) : count]:  # no panel stands below these
        ax.tick_params(labelbottom=True)
    return figure, axes[:count]


def add_legend(figure: Figure, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    across = round(_LEGEND_CHARACTERS_PER_INCH * figure.get_figwidth())
    rows = math.ceil(len(labels) / max(1, across // (max(map(len, labels)) + 6)))
    columns = math.ceil(len(labels) / rows)
    legend = figure.legend(
        handles, ["-" * len(label) for label in labels], loc="outside upper center", ncols=columns
    )
    # Set afterwards: matplotlib would drop a label that starts with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def plain_log_ticks(axis: Axis) -> None:
    """0.01 rather than 10⁻², and steps of 1, 2 and 5 where the range is short."""
    low, high = axis.get_view_interval()
    steps = (1.0,) if high > 300 * low else (1.0, 2.0, 5.0) if high > 5 * low else range(1, 10)
    axis.set_major_locator(LogLocator(subs=steps, numticks=9))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−")))
    axis.set_minor_formatter(NullFormatter())
    axis.set_minor_locator(LogLocator(subs=[]))


def save(figure: Figure, folder: Path, name: str, caption: str) -> Picture:
    # Laid out once for both files; each `savefig` would draw the figure twice to do it.
    if layout := figure.get_layout_engine():
        layout.execute(figure)
    figure.set_layout_engine(None)
    with replacing(folder / f"{name}.png") as stream:
        dpi = max(_LEAST_DPI, round(_LEAST_PIXELS / figure.get_figwidth()))
        figure.savefig(stream, format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
    with replacing(folder / f"{name}.pdf") as stream:
        figure.savefig(stream, format="pdf", metadata={"CreationDate": None})
    return Picture(folder / f"{name}.png", caption)


def can_draw(text: str) -> bool:
    """Whether the font has every character. It has no Chinese, for one."""
    font = font_manager.get_font(font_manager.findfont("DejaVu Sans"))
    return all(font.get_char_index(ord(character)) for character in text)
