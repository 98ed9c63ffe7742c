"""A file that has been parsed, from which a panel can be made under any transform."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import pandas as pd

from simstudy.data.gaps import handle_gaps
from simstudy.data.raw import RawPanel
from simstudy.data.remarks import Remarks
from simstudy.data.span import Span
from simstudy.data.transforms import transform_panel
from simstudy.errors import InputError


class GapsRefusedError(InputError):
    """The key `missing` refuses this panel. How it was read often explains its gaps."""

    panel: pd.DataFrame


@dataclass(frozen=True)
class Reading:
    """A file's values, what was said in parsing it, and the keys that apply after parsing."""

    raw: RawPanel
    remarks: Remarks
    file: Path | None = None
    span: Span = field(default_factory=Span)
    missing: str = "keep"

    def panel(self, transform: str) -> pd.DataFrame:
        """The panel under this transform, with the `attrs` that `read_panel` describes."""
        remarks = self.remarks.copy()
        if self.raw.codes and transform != "fred":
            remarks.notes.append(
                "The file has FRED's transform codes; transform=fred applies them."
            )
        try:
            with_gaps = transform_panel(self.raw, transform, self.span, remarks)
        except InputError as error:
            raise InputError(self._about_file(error)) from None
        try:
            panel = handle_gaps(with_gaps, self.missing, remarks.notes)
        except InputError as error:
            refusal = GapsRefusedError(self._about_file(error))
            refusal.panel = self._described(with_gaps, transform, remarks)
            raise refusal from None
        return self._described(panel, transform, remarks)

    def gave(self, panel: pd.DataFrame) -> bool:
        """Whether this is the untransformed panel, with nothing changed since."""
        return panel.equals(self.panel("none"))

    def _about_file(self, error: InputError) -> str:
        return f"{self.file}: {error}" if self.file else str(error)

    def _described(self, frame: pd.DataFrame, transform: str, remarks: Remarks) -> pd.DataFrame:
        panel = frame.copy(deep=False)
        panel.attrs = {
            "notes": remarks.notes,
            "warnings": remarks.warnings,
            "transform": transform,
            "has_time": self.raw.has_time,
            "has_fred_codes": bool(self.raw.codes),
        }
        if transform == "none" and self.file:
            panel.attrs["source"] = Source.of(self)
        return panel


class Source(str):
    """The file's name in a panel's `attrs`, which carries the reading along.

    It is a string because pandas compares `attrs` in `concat`, and writes them as JSON in
    `to_parquet`.
    """

    reading: Reading

    @classmethod
    def of(cls, reading: Reading) -> Self:
        source = cls(reading.file)
        source.reading = reading
        return source

    def __deepcopy__(self, memo: object) -> Self:
        """pandas copies `attrs` at every operation, which must not copy the file's values."""
        return self

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        """A pickled panel keeps only the name, so that it loads without this package."""
        return str, (str(self),)
