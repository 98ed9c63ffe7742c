"""Random streams that depend on a seed and a path, and on nothing else."""

import hashlib

import numpy as np

BIT_GENERATOR = np.random.PCG64
MAX_SEED = 2**63 - 1


def short_digest(*parts: object) -> str:
    return hashlib.sha256("\0".join(map(str, parts)).encode()).hexdigest()[:20]


def stream(seed: int, *path: object, n_spawned: int = 0) -> np.random.Generator:
    """A generator that depends on the seed and the path, and on nothing else.

    With `n_spawned`, it is as if so many children had been spawned from it.
    """
    entropy = int(short_digest(seed, *path), 16)
    seeds = np.random.SeedSequence(entropy, n_children_spawned=n_spawned)
    return np.random.Generator(BIT_GENERATOR(seeds))
