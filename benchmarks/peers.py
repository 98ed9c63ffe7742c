"""What simstudy is measured against."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.base.arrays import Floats

_PAIRS_PER_BLOCK = 2048


def has_r_package(name: str) -> bool:
    return shutil.which("Rscript") is not None and _r(f"cat(requireNamespace('{name}'))") == "TRUE"


def describe_hdrfa() -> str:
    return _r("cat('HDRFA', format(packageVersion('HDRFA')), 'on', basename(sessionInfo()$BLAS))")


def hdrfa_seconds(call: str, panel: Floats) -> float:
    """The median of three calls on the matrix X, timed inside R."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "panel.csv")
        np.savetxt(path, panel, delimiter=",")
        read = f"X <- as.matrix(read.csv('{path.as_posix()}', header = FALSE))"
        return float(_r(f"{read}; cat(median(replicate(3, system.time(HDRFA::{call})[3])))"))


def rsimsum_seconds(frame: pd.DataFrame) -> float:
    """The median processor time of five calls of simsum, taken inside R."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "estimates.csv")
        frame.to_csv(path, index=False)
        call = (
            "rsimsum::simsum(d, 'estimate', se = 'se', true = 0.5, methodvar = 'method', "
            "ref = 'method 0', by = 'cell')"
        )
        read = f"d <- read.csv('{path.as_posix()}'); invisible({call})"
        return float(_r(f"{read}; cat(median(replicate(5, sum(system.time({call})[1:2]))))"))


def macro_pca(panels: list[Floats], n_factors: int) -> tuple[list[Floats | None], float]:
    """The loadings by cellWise's MacroPCA, and its median processor time.

    They are None where it fails, or drops series as too discrete.
    """
    with tempfile.TemporaryDirectory() as folder:
        for number, panel in enumerate(panels):
            np.savetxt(Path(folder, f"{number}.csv"), panel, delimiter=",")
        times = _r(
            f"setwd('{Path(folder).as_posix()}'); for (i in 0:{len(panels) - 1}) try({{"
            "X <- as.matrix(read.csv(paste0(i, '.csv'), header = FALSE, na.strings = 'nan'));"
            "loadNamespace('cellWise');"
            f"taken <- system.time(capture.output(fit <- cellWise::MacroPCA(X, {n_factors})));"
            "loadings <- fit$loadings * fit$scaleX;"  # back in the series' own units
            "write.table(loadings, paste0(i, '.out'), row.names = FALSE, col.names = FALSE);"
            "cat(taken[1] + taken[2], '')})"
        )
        paths = [Path(folder, f"{number}.out") for number in range(len(panels))]
        found = [np.loadtxt(path, ndmin=2) if path.exists() else None for path in paths]
    shape = panels[0].shape[1], n_factors
    loadings = [matrix if np.shape(matrix) == shape else None for matrix in found]
    return loadings, float(np.median([float(seconds) for seconds in times.split()] or [np.nan]))


def pairwise_rts(panel: Floats, n_factors: int) -> Floats:
    """The baseline: RTS from the sum over pairs, in blocks so that BLAS does the work."""
    first, second = np.triu_indices(len(panel), 1)
    total = np.zeros((panel.shape[1],) * 2)
    for start in range(0, len(first), _PAIRS_PER_BLOCK):
        block = slice(start, start + _PAIRS_PER_BLOCK)
        signs = panel[first[block]] - panel[second[block]]
        signs /= np.linalg.norm(signs, axis=1, keepdims=True)
        total += signs.T @ signs
    return panel @ np.linalg.eigh(total)[1][:, -n_factors:]


def _r(code: str) -> str:
    return subprocess.run(
        ["Rscript", "-e", code], capture_output=True, text=True, check=True
    ).stdout
