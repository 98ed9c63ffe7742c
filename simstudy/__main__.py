import sys

# `python -m` puts the working directory first, where a signal.py would hide Python's own.
if not sys.flags.safe_path:
    sys.path.append(sys.path.pop(0))

from simstudy.cli.main import main

sys.exit(main())
