"""What the reader has to say about a file."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Remarks:
    """Sentences for the user. A note says what was done, and a warning what may be wrong."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def copy(self) -> "Remarks":
        return Remarks(list(self.notes), list(self.warnings))

    def clear(self) -> None:
        self.notes.clear()
        self.warnings.clear()
