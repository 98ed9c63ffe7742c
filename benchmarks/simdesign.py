"""A tiny regression study, per replication, beside R's SimDesign."""

import subprocess

import numpy as np

from benchmarks.measuring import show_ratio
from benchmarks.study import study_seconds

KEYS = [
    f"model.function={__file__}:line",
    f"estimators=[{__file__}:least_squares]",
    f"metrics=[{__file__}:covers]",
    "sizes=null",
    "n_jobs=1",
]
_REPLICATIONS = 10_000
_ROUNDS = 5
# The same three steps. A run of one replication is subtracted, as our start-up is left out too.
_IN_R = f"""
suppressMessages(library(SimDesign))
line <- function(condition, fixed_objects) {{
  x <- rnorm(30)
  list(x = x, y = 2 * x + rnorm(30))
}}
least_squares <- function(condition, dat, fixed_objects) {{
  squares <- sum(dat$x^2)
  slope <- sum(dat$x * dat$y) / squares
  c(estimate = slope, se = sqrt(sum((dat$y - slope * dat$x)^2) / 29 / squares))
}}
covers <- function(condition, results, fixed_objects) {{
  c(covers = mean(abs(results$estimate - 2) < 1.96 * results$se))
}}
seconds <- function(n) system.time(runSimulation(
  createDesign(size = 30), n, line, least_squares, covers, verbose = FALSE, save = FALSE
))[["elapsed"]]
invisible(seconds(2))
cat(seconds({_REPLICATIONS} + 2) - seconds(2))
"""


def line(rng):
    x = rng.standard_normal(30)
    return {"x": x, "y": 2 * x + rng.standard_normal(30), "slope": 2.0}


def least_squares(x, y):
    squares = x @ x
    slope = x @ y / squares
    residuals = y - slope * x
    return {"estimate": slope, "se": (residuals @ residuals / 29 / squares) ** 0.5}


def covers(fit, truth):
    return abs(fit.estimate - truth.slope) < 1.96 * fit.se


def our_seconds(*keys):
    return study_seconds(*KEYS, f"replications={_REPLICATIONS + 1}", *keys)


def their_seconds():
    done = subprocess.run(["Rscript", "-e", _IN_R], capture_output=True, text=True, check=True)
    return float(done.stdout.split()[-1])


def run() -> None:
    try:
        pairs = [(their_seconds(), our_seconds()) for _ in range(_ROUNDS)]
    except (OSError, subprocess.CalledProcessError):
        print("  R or its package SimDesign is not installed, so it is left out.")
        return
    theirs, ours = np.median(pairs, axis=0) / _REPLICATIONS
    show_ratio("a replication of ours / of SimDesign's", ours, theirs, at_most=1)
