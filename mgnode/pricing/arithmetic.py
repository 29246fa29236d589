"""Arithmetic that gives equal bits on every machine, for the state of which each site keeps a copy.

Element-wise operations and `sqrt` are exactly rounded everywhere. Matrix products and `numpy.sum` are not.
"""

import hashlib

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def row_sums(terms: Array) -> Array:
    """Each row is summed strictly from left to right."""
    return np.add.accumulate(terms, axis=1)[:, -1]


def digest_of(state: bytes) -> float:
    """48 bits, so that it travels exactly among a report's other numbers."""
    return float(int.from_bytes(hashlib.blake2b(state, digest_size=6).digest()))
