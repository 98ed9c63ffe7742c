"""Random streams that depend on a seed and a path, and on nothing else."""

import hashlib
from functools import cache

import numpy as np

BIT_GENERATOR = np.random.PCG64
MAX_SEED = 2**63 - 1
# The last step in the path of a model's stream. Stored runs rest on the word.
MODELS_STREAM = "panel"
# In place of a replication's number, in the path of a stream that all replications of a cell share.
WHOLE_CELL = "cell"
# In the key of every cell, unless the cell draws from the built-in generator and that has changed.
FIRST_STREAM_VERSION = "0a7bc7e56a0b3abc2a0f"


def short_digest(*parts: object) -> str:
    return hashlib.sha256("\0".join(map(str, parts)).encode()).hexdigest()[:20]


def stream(seed: int, *path: object, n_spawned: int = 0) -> np.random.Generator:
    """A generator that depends on the seed and the path, and on nothing else.

    With `n_spawned`, it is as if so many children had been spawned from it.
    """
    entropy = int(short_digest(seed, *path), 16)
    seeds = np.random.SeedSequence(entropy, n_children_spawned=n_spawned)
    return np.random.Generator(BIT_GENERATOR(seeds))


@cache
def sampler_digest() -> str:
    """Of a draw from each of NumPy's usual samplers, which it does not promise to keep."""
    rng = stream(0)
    draws = rng.normal(), rng.standard_t(3), rng.gamma(0.5), rng.binomial(50, 0.3), rng.poisson(20)
    return short_digest(*(f"{draw:.6g}" for draw in draws))
