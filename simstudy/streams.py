"""Random streams that depend on a seed and a path, and on nothing else."""

import hashlib

import numpy as np

BIT_GENERATOR = np.random.PCG64
MAX_SEED = 2**63 - 1


def short_digest(*parts: object) -> str:
    return hashlib.sha256("\0".join(map(str, parts)).encode()).hexdigest()[:20]


def stream(seed: int, *path: object) -> np.random.Generator:
    """A generator that depends on the seed and the path, and on nothing else."""
    entropy = int(short_digest(seed, *path), 16)
    return np.random.Generator(BIT_GENERATOR(np.random.SeedSequence(entropy)))
