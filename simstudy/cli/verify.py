"""`simstudy verify`."""

import math
from argparse import Namespace

from simstudy.base.text import say
from simstudy.cli.arguments import required_path
from simstudy.config.compose import single_values
from simstudy.config.schema import VerifyConfig
from simstudy.errors import InputError
from simstudy.render.progress import Heartbeat
from simstudy.store.blocks import open_run
from simstudy.study.checking.verify import verify

_USUAL_SECONDS = 60


def command(options: Namespace) -> int:
    folder, settings = required_path(options.arguments, "verify runs/A")
    given = single_values(VerifyConfig, settings)
    if not isinstance(given.get("all", False), bool):
        raise InputError(f"all={given['all']} is not allowed: give true or false.")
    seconds = math.inf if given.get("all") else given.get("seconds", _USUAL_SECONDS)
    run = open_run(folder, given.get("study"))
    with Heartbeat("making stored replications again"):
        found = verify(run, {}, seconds)
    say(repr(found))
    return 0 if found.agrees else 1
