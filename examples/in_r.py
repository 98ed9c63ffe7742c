"""An estimator written in R. Each worker starts R once, and sends it every panel."""

import subprocess
from functools import cache
from pathlib import Path

import numpy as np


@cache
def session():
    command = ["Rscript", Path(__file__).with_name("spherical.R")]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def spherical_pca(panel, n_factors):
    """Spherical PCA, computed in R."""
    r = session()
    print(*panel.shape, n_factors, file=r.stdin)
    print(" ".join(map(repr, panel.ravel().tolist())), file=r.stdin, flush=True)
    reply = r.stdout.readline()
    if not reply:
        session.cache_clear()
        raise RuntimeError("R stopped; its message is on standard error")
    loadings = np.array(reply.split(), dtype=float).reshape(-1, n_factors)
    return loadings, panel @ loadings / panel.shape[1]
