"""From a curve of marginal prices to a few straight pieces."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mgnode.market.outlook import Array

PIECES = 4


class Piece(NamedTuple):
    width: float
    start: float  # the price at one end
    end: float  # and at the other


def pieces(amounts: Array, prices: Array, most: float, least: float) -> list[Piece]:
    """A few straight pieces that follow the curve from amount 0 to `most`, each wider than `least`.

    `amounts` never fall along the curve.
    """
    most = min(most, amounts[-1])
    if most <= least:
        return []
    first, last = np.searchsorted(amounts, 0, "right") - 1, np.searchsorted(amounts, most)
    amounts, prices = amounts[first : last + 1], prices[first : last + 1].copy()
    prices[[0, -1]] = np.interp(0, amounts[:2], prices[:2]), np.interp(most, amounts[-2:], prices[-2:])
    amounts = np.clip(amounts, 0, most)
    knots = [0, len(amounts) - 1]
    for _ in range(2 * PIECES):
        finer = sorted({*knots, _farthest(amounts, prices, knots)})
        if np.count_nonzero(np.diff(amounts[finer]) > least) > PIECES:
            break
        knots = finer
    return [
        Piece(float(amounts[b] - amounts[a]), float(prices[a]), float(prices[b]))
        for a, b in pairwise(knots)
        if amounts[b] - amounts[a] > least
    ]


def _farthest(amounts: Array, prices: Array, knots: list[int]) -> int:
    """The point that spans the largest triangle with the knots on either side of it."""
    piece = np.searchsorted(knots[1:], np.arange(len(amounts)))
    a, b = np.array(knots)[[piece, piece + 1]]
    area = (amounts - amounts[a]) * (prices[b] - prices[a]) - (prices - prices[a]) * (amounts[b] - amounts[a])
    return int(np.abs(area).argmax())
