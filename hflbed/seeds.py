"""Every random stream derives from the scenario's seed and labels such as the round and node."""

import hashlib
import json

import numpy as np


def derive_seed(seed: int, *labels: str | int) -> int:
    """Return a 63-bit seed that is the same in every process and on every host."""
    digest = hashlib.sha256(json.dumps([seed, *labels]).encode()).digest()
    return int.from_bytes(digest[:8], "little") >> 1


def random_stream(seed: int, *labels: str | int) -> np.random.Generator:
    """Return the generator for one purpose, e.g. ``random_stream(seed, "fading", round, name)``."""
    return np.random.default_rng(derive_seed(seed, *labels))
