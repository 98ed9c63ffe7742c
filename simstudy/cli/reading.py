"""What `fit` and `empirical` share: reading the file, and saying how."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from simstudy.config.analysis_keys import ReadingConfig
from simstudy.console import say
from simstudy.data.gaps import CHOICES, handle_gaps
from simstudy.data.reader import read_panel
from simstudy.errors import InputError, check_choice
from simstudy.files import check_writable_folder, user_path
from simstudy.text import counted, label_text


def output_folder(out: str | None, default: str, source: Path, written: tuple[str, ...]) -> Path:
    folder = user_path(out) if out else Path("reports", default)
    check_writable_folder("out", folder)
    if any((folder / name).resolve() == source.resolve() for name in written):
        raise InputError(f"out={folder} would overwrite {source}. Give another folder.")
    return folder


def read_and_tell(path: Path, config: ReadingConfig, name: str) -> tuple[pd.DataFrame, list[str]]:
    """The panel, and the lines that were printed about it."""
    check_choice("missing", config.missing, CHOICES)
    panel = read_panel(path, **replace(config, missing="keep").reading_keys())
    notes = panel.attrs["notes"]
    try:
        panel = handle_gaps(panel, config.missing, notes)
    finally:  # how the file was read helps most when its gaps are refused
        first, last = (label_text(panel.index[end]) for end in (0, -1))
        span = "" if isinstance(panel.index, pd.RangeIndex) else f", {first} to {last}"
        line = f"Read {name}: {counted(len(panel), 'row')} × {panel.shape[1]:,} series{span}."
        say(line, *(f"  {note}" for note in notes))
    return panel, [line, *notes]
