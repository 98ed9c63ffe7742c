"""The keys of a metric's entry that say how it is shown."""

from typing import Any

from simstudy.errors import check_number
from simstudy.plugins.built_ins import OUTPUT

OPTIONS = ("summary", "relative_to", "best", "title")
_DIRECTIONS = ("low", "high", "none")


def spelled_out(entry: dict[str, Any]) -> dict[str, Any]:
    """`{output: NAME}` as an entry of the built-in function that it stands for."""
    if "function" in entry or "output" not in entry:
        return entry
    rest = dict(entry)
    name = str(rest.pop("output"))
    return {"function": OUTPUT, "name": name, "label": name} | rest


def taken_options(label: str, params: dict[str, Any], settable: list[str]) -> dict[str, Any]:
    """Remove the options from `params`, and return them checked."""
    key = f"metric.{label}"
    names = params.pop("summary")  # the report knows which there are
    options: dict[str, Any] = {
        "summary": list(dict.fromkeys(names)) if len(names) > 1 else names[0],
        "title": str(params.pop("title", label)),
    }
    if (best := params.pop("best", None)) is not None:
        options["best"] = checked_best(f"{key}.best", best)
    if "relative_to" not in settable and (base := params.pop("relative_to", None)) is not None:
        options["relative_to"] = str(base)
    return options


def checked_best(key: str, best: Any) -> str | float:
    if best in _DIRECTIONS:
        return str(best)
    return check_number(key, best, allowed="to aim at, or low, high or none")
