"""The keys that settle what a file leaves open."""

from dataclasses import dataclass

from simstudy.errors import InputError, check_choice, check_integer


@dataclass(frozen=True)
class Options:
    """The keys of `read_panel` that apply while parsing. None leaves the matter to the file."""

    sheet: str | int | None
    table: int | None
    field: str | None
    header: bool | int | None
    transpose: bool | None
    date_column: str | int | None
    series_column: str | int | None
    drop: tuple[str, ...]
    columns: tuple[str, ...]
    date_order: str | None
    decimal: str | None
    percent: bool
    delimiter: str | None
    encoding: str | None
    na_values: tuple[str, ...]
    duplicates: str

    def __post_init__(self) -> None:
        if self.table is not None:
            check_integer("table", self.table, 1)
        if self.date_order is not None:
            check_choice("date_order", self.date_order, ("dmy", "mdy", "ymd"))
        if self.decimal is not None:
            check_choice("decimal", self.decimal, ("point", "comma", ".", ","))
        if not isinstance(self.header, int | None):
            raise InputError(f"header={self.header} is not allowed: give true, false or a row.")
        check_choice("duplicates", self.duplicates, ("error", "first", "last"))

    @property
    def decimal_mark(self) -> str | None:
        return {"point": ".", "comma": ","}.get(self.decimal or "", self.decimal)

    @property
    def header_row(self) -> int | None:
        return None if isinstance(self.header, bool) else self.header

    @property
    def leaves_cells_to_file(self) -> bool:
        """Whether no key bears on how cells are parsed, or on which columns are read."""
        on_text = self.decimal, self.percent, self.delimiter, self.encoding, self.na_values
        return not any((*on_text, self.field, self.drop, self.columns, self.transpose))
