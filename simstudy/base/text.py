"""Small pieces of wording shared by messages and reports."""

from collections.abc import Iterable, Mapping, Sequence


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def some_of(items: Iterable[object], limit: int = 5) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def short_number(value: object) -> str:
    """3 rather than 3.0, and every digit of anything else."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def byte_size(size: float) -> str:
    for unit in ("MB", "GB"):
        size /= 1e6 if unit == "MB" else 1e3
        if size < 1e3:
            return f"{size:.3g} {unit}"
    return f"{size / 1e3:,.1f} TB"


def label_text(label: object) -> str:
    """A row's or a series' label; a date without its midnight."""
    if isinstance(label, tuple):
        return " ".join(map(label_text, label))
    return str(label).removesuffix(" 00:00:00")


def with_setting(label: str, setting: Mapping[str, object]) -> str:
    values = ",".join(f"{name}={short_number(value)}" for name, value in setting.items())
    return f"{label}({values})" if values else label


def listed(items: Sequence[str]) -> str:
    """a, b and c."""
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


class ShownAsIs(str):
    """Text that a notebook or Python's prompt shows without quotes, and with its line breaks."""

    def __repr__(self) -> str:
        return str(self)
