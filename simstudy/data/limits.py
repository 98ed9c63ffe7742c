"""The limits on a file's size, which keep a reading within a laptop's memory."""

from simstudy.base.text import byte_size, counted
from simstudy.errors import InputError

MAX_BYTES = 2 * 10**9
MAX_CELLS = 10**8
WAY_OUT = (
    "Keep only the series and dates that you need, or pass an array to simstudy.rts from Python."
)


def check_bytes(size: int, what: str = "the file") -> None:
    """Refuse too many bytes. `what` is the message's subject."""
    if size > MAX_BYTES:
        raise InputError(
            f"{what} has {byte_size(size)}, and the limit is {byte_size(MAX_BYTES)}. {WAY_OUT}"
        )


def check_cells(n_rows: int, n_columns: int, is_partial: bool = False) -> None:
    """Refuse too many cells. `is_partial` says that the rows are only those counted so far."""
    if n_rows * n_columns > MAX_CELLS:
        size = f"{counted(n_rows, 'row')} × {counted(n_columns, 'column')}"
        if is_partial:
            size = f"a table of at least {size}"
        raise InputError(f"{size} is past the limit of {MAX_CELLS:,} cells. {WAY_OUT}")
