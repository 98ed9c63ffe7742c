"""What a worker finds out about the plugins, beside their results."""

from dataclasses import dataclass, field

from simstudy.plugins.watching.reads import Read


@dataclass
class Noticed:
    """Plugins go by their keys, and the model by `MODEL`: its key differs from cell to cell.

    Attributes
    ----------
    remarks : set of (tuple of str, str)
        The plugins that a remark is about, and its text.
    unsteady : set of (str, str)
        A plugin, and one of its outputs that differed between two equal calls.
    reads : set of Read
        What the plugins have read and written.
    notes : set of str
        Sentences to say once, now.
    """

    remarks: set[tuple[tuple[str, ...], str]] = field(default_factory=set)
    unsteady: set[tuple[str, str]] = field(default_factory=set)
    reads: set[Read] = field(default_factory=set)
    notes: set[str] = field(default_factory=set)

    def __or__(self, other: "Noticed") -> "Noticed":
        return Noticed(
            self.remarks | other.remarks,
            self.unsteady | other.unsteady,
            self.reads | other.reads,
            self.notes | other.notes,
        )


MODEL = "model"
