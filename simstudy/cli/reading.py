"""What the commands that analyse a file share: reading it, and saying how it was read."""

import warnings
from pathlib import Path

import pandas as pd

from simstudy.base.files import check_writable_folder, user_path
from simstudy.base.text import counted, label_text, say, some_of
from simstudy.config.schema import ReadingConfig
from simstudy.data.reader import GapsRefusedError, ReadingWarning, read_panel
from simstudy.errors import InputError


def output_folder(out: str | None, default: str, source: Path, written: tuple[str, ...]) -> Path:
    """The folder for the files `written`, unless one of them would replace the source."""
    folder = user_path(out) if out else Path("reports", default)
    check_writable_folder("out", folder)
    if any((folder / name).resolve() == source.resolve() for name in written):
        raise InputError(f"out={folder} would overwrite {source}. Give another folder.")
    return folder


def read_and_tell(path: Path, config: ReadingConfig, name: str) -> tuple[pd.DataFrame, list[str]]:
    """Read the file and print how it was read. Return the panel and the printed lines."""
    panel = read_quietly(path, config, name)
    return panel, tell(panel, name)


def read_quietly(path: Path, config: ReadingConfig, name: str) -> pd.DataFrame:
    """Read the file. Its warnings stay in `attrs`, for the analysis to show with its own."""
    try:
        with warnings.catch_warnings(action="ignore", category=ReadingWarning):
            return read_panel(path, **config.reading_keys())
    except GapsRefusedError as error:
        tell(error.panel, name)
        raise


def tell(panel: pd.DataFrame, name: str) -> list[str]:
    """Print the panel's size, dates, first names and notes, and return those lines."""
    size = f"{counted(len(panel), 'row')} × {panel.shape[1]:,} series"
    rows = "without dates"
    if panel.attrs["has_time"]:
        rows = f"{label_text(panel.index[0])} to {label_text(panel.index[-1])}"
    headline = f"Read {name}: {size}, {rows}."
    names = some_of(f"'{series}'" for series in panel.columns)
    details = [f"Series: {names}.", *panel.attrs["notes"]]
    say(headline, *(f"  {line}" for line in details))
    return [headline, *details]
