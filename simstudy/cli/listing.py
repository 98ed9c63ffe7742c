"""`simstudy list`."""

from argparse import Namespace
from importlib.metadata import entry_points

from simstudy.config.folders import ConfigFolders
from simstudy.estimators.factor_count import RULES
from simstudy.plugins.lookup import ENTRY_POINTS

_GROUPS = {
    "scenario": "Scenarios (scenario=NAME)",
    "distribution": "Distributions (distributions=[NAME,...])",
    "estimator": "Estimators (estimators=[NAME,file.py:function,...])",
}


def command(options: Namespace) -> int:
    folders = ConfigFolders(options.config_dir)
    for group, heading in _GROUPS.items():
        entries = {name: folders.description(group, name) for name in folders.names(group)}
        if group == "estimator":
            for point in entry_points(group=ENTRY_POINTS):
                entries.setdefault(point.name, f"Installed: {point.value}")
        lines = [f"  {name:<20} {description}".rstrip() for name, description in entries.items()]
        print(heading, *lines, "", sep="\n")
    print(f"Rules for the number of factors (factor_rules=[NAME,...])\n  {', '.join(RULES)}")
    return 0
