"""The command that a run records. It is somebody's text, and is never offered unchecked."""

import ast
import re
import shlex

from simstudy.base.console import command_line

_ARGUMENT = re.compile(r"\+*[A-Za-z_][^=]*=.*")
_HARMLESS = (
    ast.Constant,
    ast.List,
    ast.Dict,
    ast.Tuple,
    ast.Name,
    ast.Load,
    ast.keyword,
    ast.UnaryOp,
    ast.USub,
)


def checked_command(stored: str) -> str | None:
    """The command, quoted afresh, if it is one call of `simstudy run` and nothing else."""
    try:
        if stored.startswith("simstudy.run("):
            call = ast.parse(stored, mode="eval").body
            if not (isinstance(call, ast.Call) and ast.unparse(call.func) == "simstudy.run"):
                return None
            nodes = (node for part in (*call.args, *call.keywords) for node in ast.walk(part))
            return ast.unparse(call) if all(isinstance(n, _HARMLESS) for n in nodes) else None
        words = shlex.split(stored)
    except (SyntaxError, ValueError, RecursionError):
        return None
    keys = words[2:-2] if words[-2:-1] == ["--config-dir"] else words[2:]
    is_plain = words[:2] == ["simstudy", "run"] and all(map(_ARGUMENT.fullmatch, keys))
    return command_line(words) if is_plain else None


def with_keys(command: str, **keys: str | None) -> str:
    """A shell command with these keys set, or left out for None."""
    if not (checked_command(command) or "").startswith("simstudy run"):
        return command
    first, second, *rest = shlex.split(command)
    kept = [word for word in rest if word.partition("=")[0].lstrip("+") not in keys]
    at = kept.index("--config-dir") if "--config-dir" in kept else len(kept)
    kept[at:at] = [f"{key}={value}" for key, value in keys.items() if value is not None]
    return shlex.join([first, second, *kept])
