"""Where the shipped YAML files and papers lie."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# Inside the package in a wheel, beside it in a clone.
OWN_FOLDER = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
PAPERS_FOLDER = OWN_FOLDER.with_name("papers")
