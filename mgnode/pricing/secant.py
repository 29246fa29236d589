"""Secant probes: prices that are worth trying before the ellipsoid's center.

Cuts gain about two bits a round, and a price needs 20 to 40. But near the optimum each site's correction is linear in
the prices, so N + 1 rounds determine the point where all corrections vanish. This is Anderson acceleration. A probe
yields a valid cut wherever it lies, so a bad one costs a round and nothing else.
"""

import math

import numpy as np

from mgnode.pricing.arithmetic import Array, row_sums

INDEPENDENT = 1e-6  # the share of a difference that must be new for it to be used


@np.errstate(all="ignore")
def extrapolate(prices: Array, corrections: Array) -> Array:
    """The affine combination of past rounds, newest first, with the least corrections, moved by those corrections.

    The least-squares problem is solved by modified Gram-Schmidt. It skips an older round that adds nothing new.
    """
    n = prices.shape[1]
    rounds = np.concatenate((corrections, prices + corrections), axis=1)
    rows = np.concatenate((rounds[1:] - rounds[0], rounds[:1]))  # the differences, then the row to be reduced
    for size in np.sqrt(row_sums(rows[:-1, :n] * rows[:-1, :n])).tolist():
        products = row_sums(rows[:, :n] * rows[0, :n])
        if math.sqrt(products[0]) > INDEPENDENT * size:
            rows = rows - (products / products[0])[:, None] * rows[0]
        rows = rows[1:]
    return rows[0, n:]
