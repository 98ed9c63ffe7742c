"""`simstudy run`."""

from argparse import Namespace

from simstudy.running import plan, run_all
from simstudy.study.planning.describe import resolved_yaml


def command(options: Namespace) -> int:
    planned = plan(options.arguments, options.config_dir, {})
    if options.cfg:
        print("---\n".join(resolved_yaml(study) for study, _ in planned), end="")
        return 0
    return int(run_all(planned).always_failed)
