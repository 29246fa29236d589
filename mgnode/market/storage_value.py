"""The value of stored energy, by dynamic programming on its margin.

The plan is held as the charge worth keeping at each value of energy. Going back a step then only adds what the battery
would give in that step at that value, and clips the sum to what the battery holds.
"""

import math

import numpy as np

from mgnode.market.outlook import Array

STATES = 5  # of the market, from cheap to dear
DEPARTURES = np.linspace(-1, 1, STATES) * math.sqrt(STATES - 1)  # of each state, in standard deviations
LEVELS = 65  # of charge, at which the states' values are averaged


def _transitions(persistence: float) -> Array:
    """The chance of going from one state to another in a step (Rouwenhorst's chain for an autoregression)."""
    stay = (1 + persistence) / 2
    rows = []
    for state in range(STATES):
        row = np.ones(1)
        for coin in range(STATES - 1):
            row = np.convolve(row, [1 - stay, stay] if coin < state else [stay, 1 - stay])
        rows.append(row)
    return np.array(rows)


def worth_keeping(values: Array, drains: Array, last: Array, persistence: float) -> Array:
    """The share of the usable charge worth holding before the first step, at each of the rising `values`.

    `drains` is the share that the battery would give, by step, state and value. `last` is worth holding at the end.
    The market starts in its middle state; a future that is known has only that one.
    """
    states, chances = drains.shape[1], _transitions(persistence)
    levels = np.linspace(1 - 1e-9, 1e-9, LEVELS)
    keep = np.tile(last, (states, 1))
    for drain in drains[::-1]:
        keep = np.minimum(np.maximum(keep + drain, 0.0), 1.0)
        keep[:, 0], keep[:, -1] = 1.0, 0.0  # spilling and shedding bound the value
        if states > 1:
            expected = chances @ [np.interp(-levels, row, values) for row in -keep]
            keep = np.array([np.interp(values, row, levels, 1.0, 0.0) for row in expected])
    return np.concatenate([[1.0], keep[states // 2, 1:-1], [0.0]])
