"""`simstudy`: the subcommands, and the exit status of each kind of ending."""

import argparse
import signal
import sys
import textwrap
from collections.abc import Sequence
from importlib import import_module
from typing import NamedTuple, NoReturn

from simstudy import __version__
from simstudy.base.text import PLAIN_SPELLING, note, silence
from simstudy.config.key_help import keys_by_heading
from simstudy.errors import InputError, RunStoppedError, suggestion

BAD_INPUT = 2
STOPPED = 3
INTERRUPTED = 130

_STORED_IS_KEPT = "What is stored is kept; the same command carries on."
# The commands that read a panel from a file, and store nothing on the way.
_ANALYSES = ("explore", "fit", "empirical")
_INDENT = " " * 6


class _Command(NamedTuple):
    module: str
    usage: str
    summary: str
    examples: list[str]


_COMMANDS = {
    "new": _Command(
        "new",
        "NAME",
        "write NAME.py and NAME.yaml, a small study that runs as it is",
        ["my_study"],
    ),
    "run": _Command(
        "run",
        "[FILE.yaml] [KEY=VALUE ...]",
        "run a study, or compute what a stored one is missing",
        [
            "my_study.yaml",
            "my_study.yaml replications=5000 model.n=[20,50] report.width=470pt",
            "scenario=morris",
            "scenario=B replications=200 model.theta=[1,2,4]",
        ],
    ),
    "report": _Command(
        "report",
        "RUN [KEY=VALUE ...]",
        "write tables, figures and the page again, from stored results",
        ["runs/my_study report.width=16cm report.parentheses=false report.bold=true"],
    ),
    "performance": _Command(
        "performance",
        "FILE... [KEY=VALUE ...]",
        "give bias, coverage and the other measures of estimates made anywhere",
        [
            "estimates.csv estimate=b se=se truth=0.5 method=method by=[n] replication=dataset",
            "wide.rds 'estimate=b_*' 'se=se_*' truth=0.5",
        ],
    ),
    "verify": _Command(
        "verify",
        "RUN [KEY=VALUE ...]",
        "make stored replications again, and say whether they come out the same",
        ["runs/A", "runs/A all=true"],
    ),
    "replay": _Command(
        "replay",
        "RUN [KEY=VALUE ...]",
        "run one replication in this process, with its traceback",
        ["runs/A distribution=t1 p=150 n=100 replication=7 estimator=rts save=panel.csv"],
    ),
    "explore": _Command(
        "explore",
        "FILE [KEY=VALUE ...]",
        "find the factors in your own file, with the choices made and explained",
        ["prices.csv", "survey.xlsx drop=[age] rotate=promax"],
    ),
    "fit": _Command(
        "fit",
        "FILE [KEY=VALUE ...]",
        "fit your own file as told: its factors, how sure they are, and what to distrust",
        [
            "prices.csv transform=log-returns",
            "fred_md.csv transform=fred outliers=10 scale=sd n_factors=cv rotate=varimax",
        ],
    ),
    "empirical": _Command(
        "empirical",
        "[FILE] [KEY=VALUE ...]",
        "compare portfolios from a panel of prices, as He, Kong, Yu and Zhang do",
        ["prices.csv resample=weekly start=2018 end=2019"],
    ),
    "merge": _Command(
        "merge",
        "RUN... out=RUN",
        "join the shards of a study into one run",
        ["runs/A-shard-* out=runs/A"],
    ),
    "list": _Command(
        "listing",
        "[RUN]",
        "show the scenarios and plugins, or the studies that a run holds",
        ["", "runs/A"],
    ),
}

# For each kind of user, the commands as the overview shows them: how each is called, and what it
# then does, if its summary does not say.
_OVERVIEW = {
    "For a simulation study of your own": {
        "new NAME": "",
        "run NAME.yaml": "",
        "report RUN": "",
        "performance FILE": "",
        "replay RUN": "",
        "merge RUN...": "",
    },
    "To check a published paper": {
        "list": "",
        "run scenario=A": "rerun a paper's study, and say which of its values hold",
        "verify RUN": "",
    },
    "To find the factors in your data": {"explore FILE": "", "fit FILE": "", "empirical FILE": ""},
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console that lacks α must not end the command
            stream.reconfigure(errors=PLAIN_SPELLING)
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return _dispatch(arguments)
    except InputError as error:
        return _fail(f"error: {error}", BAD_INPUT)
    except RunStoppedError as error:
        return _fail(f"stopped: {error} {_STORED_IS_KEPT}", STOPPED)
    except KeyboardInterrupt:
        if arguments and arguments[0] in (*_ANALYSES, "new", "performance", "verify"):
            return _fail("interrupted.", INTERRUPTED)
        return _fail(f"interrupted. {_STORED_IS_KEPT}", INTERRUPTED)
    except BrokenPipeError:  # as under `| head`
        silence(sys.stdout)
        return STOPPED
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(
            f"stopped: {place}{error.strerror or error}. Mend that and run again.", STOPPED
        )
    except MemoryError:
        return _fail("stopped: out of memory. Use a smaller panel or study.", STOPPED)
    finally:
        signal.signal(signal.SIGTERM, previous)


def _dispatch(arguments: list[str]) -> int:
    name = arguments[0] if arguments else "--help"
    if name in ("-h", "--help", "help", "--version"):
        print(f"simstudy {__version__}" if name == "--version" else _overview())
        return 0
    if name not in _COMMANDS:
        is_for_run = "=" in name or name.endswith((".yaml", ".yml"))
        hint = f"Try: simstudy run {name}" if is_for_run else suggestion(name, _COMMANDS)
        raise InputError(f"unknown command '{name}'. {hint}")
    options = _parser(name).parse_intermixed_args(arguments[1:])
    if getattr(options, "cfg", None) not in (None, "job", "all"):  # --cfg took the next word
        options.arguments.insert(0, options.cfg)
    # Imported only now, so that --help is instant.
    status: int = import_module(f"simstudy.cli.{_COMMANDS[name].module}").command(options)
    return status


def _overview() -> str:
    lines = ["usage: simstudy COMMAND [ARGUMENTS]", ""]
    lines.append("Simulation studies, from plain Python functions to a paper's tables and figures.")
    for heading, calls in _OVERVIEW.items():
        lines += ["", f"{heading}:"]
        for call, summary in calls.items():
            lines.append(f"  {call:<18}{summary or _COMMANDS[call.split()[0]].summary}")
    lines += ["", "Start with 'simstudy new my_study'."]
    return "\n".join([*lines, "'simstudy COMMAND --help' lists its keys, and has examples."])


def _parser(name: str) -> argparse.ArgumentParser:
    _, usage, summary, examples = _COMMANDS[name]
    parser = _Parser(
        prog=f"simstudy {name}",
        usage=f"simstudy {name} {usage}",
        description=summary[0].upper() + summary[1:] + ".",
        epilog=_epilog(name, examples),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("arguments", nargs="*", help=argparse.SUPPRESS)
    if name not in ("new", "report", "performance", "replay", "merge", "verify"):
        parser.add_argument(
            "--config-dir", "-cd", metavar="DIR", help="a folder of your YAML files"
        )
    if name in ("run", *_ANALYSES):
        parser.add_argument(
            "--cfg", "-c", nargs="?", const="job", metavar="job", help="print every key and stop"
        )
    if name == "run":
        parser.add_argument(
            "--multirun", "-m", action="store_true", help="sweeps work without it too"
        )
        parser.add_argument("--resolve", action="store_true", help=argparse.SUPPRESS)
    return parser


def _epilog(name: str, examples: list[str]) -> str:
    lines = ["examples:", *(f"  simstudy {name} {example}" for example in examples)]
    for heading, keys in keys_by_heading(name).items():
        lines += ["", f"{heading}:"] if keys else []
        for key in keys:
            lines.append(f"  {key.name}={key.default.replace(', ', ',')}")
            lines += textwrap.wrap(
                key.meaning, 80, initial_indent=_INDENT, subsequent_indent=_INDENT
            )
    return "\n".join(lines)


def _fail(message: str, status: int) -> int:
    note(f"simstudy: {message}")
    return status
