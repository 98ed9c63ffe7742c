"""Run the benchmarks named on the command line, or else all but the slowest."""

import os
import platform
import sys
from importlib import import_module

# Before NumPy loads, and for R and the workers too.
os.environ |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")

USUAL = (
    "fits gaps robust_speed hidden study own_study typical_studies simdesign answers command "
    "large start_up reading scaling waiting "
).split()
ALL = (
    USUAL
    + ("performance limits refined real_panels contamination intervals counts exploring ").split()
)


def main(names: list[str]) -> int:
    if unknown := set(names) - set(ALL):
        print(f"Unknown benchmark {unknown.pop()}. Choose from: {', '.join(ALL)}.", file=sys.stderr)
        return 2
    print(f"Python {platform.python_version()}, {os.cpu_count()} cores, one BLAS thread.")
    for name in names or USUAL:
        benchmark = import_module(f"benchmarks.{name}")
        print(f"\n{benchmark.__doc__}", flush=True)
        benchmark.run()
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
